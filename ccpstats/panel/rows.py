"""The rows of a panel, and their deviations from the dates' and units' effects."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints, by_series
from ccpstats.engines.absorb import Effects, regress
from ccpstats.engines.algebra import group_sums, running_products
from ccpstats.engines.glm import GAUSSIAN
from ccpstats.intervals import Interval
from ccpstats.model.calendar import Calendar
from ccpstats.model.outliers import despike
from ccpstats.panel.columns import Columns, Response, date_means
from ccpstats.panel.noise import (
    FACTOR,
    LINE,
    WAVE,
    Loading,
    Stack,
    UnitModel,
    Whitener,
    choose_unit_model,
    shrunk_scales,
)
from ccpstats.time.clock import Clock

# A unit's own seasonal pattern has at most this many harmonics of each cycle.
MOST_HARMONICS = 6
# Sums of squares keep about half of the digits of the response's deviations.
ROUNDING = 1e-7


class Noise(NamedTuple):
    """The units' pooled `model`, and the size of each row's noise."""

    model: UnitModel
    scale: Floats


class Deviations(NamedTuple):
    """The `variables` on some dates, net of both effects, with independent noise of one size.

    Rows that hold no information are left out, and `rows` are the others. `edges` counts them by
    date. A date's shock would lie along the unit vector that it has in `shares`.
    """

    variables: Floats
    rows: Ints
    edges: Ints
    shares: Floats
    units: Ints | None
    levels: Floats  # the variables, net of the units' levels alone

    @property
    def dates(self) -> Ints:
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    def running(self, left: Floats, right: Floats, dates: Ints) -> Floats:
        """The cross-products of the rows before each of the sorted `dates`, on the first axis."""
        bounds, places = np.unique(np.append(0, self.edges[dates]), return_inverse=True)
        return running_products(left, right, bounds)[..., places[1:]].transpose(2, 0, 1)


class Panel:
    """`variables` has the columns that vary within a date as rows, and then the response.

    Intervals and points count dates here.
    """

    def __init__(
        self,
        columns: Columns,
        response: Response,
        adjust: Collection[str],
        season: Sequence[float] | None = None,
    ) -> None:
        self.design, self.response, self.adjust = columns.design, response, adjust
        design = self.design
        self.inside = columns.inside
        self.owners = design.term_of_column[self.inside]
        self.variables = np.vstack([design.exog.T[self.inside], response.values])
        self.edges, self.whole = design.edges, Interval(0, design.periods)
        self.dates = design.date_numbers
        self.calendar = Calendar(Clock.of(columns.series), season, None)
        self.gross = np.zeros(design.nobs, dtype=bool)
        if "outliers" in adjust and columns.within is not None and response.family == GAUSSIAN:
            order = np.arange(design.nobs) if design.units is None else self.stack.order
            self.variables[:, order], self.gross[order] = despike(self.variables[:, order])
        self.plain = Noise(UnitModel(), replace(design, weights=response.weights).scale)
        # What is left of the response below this size is no noise, but an error of arithmetic.
        deviations = self.effects(self.plain).residuals(self.variables[-1])
        self.rounding = ROUNDING * float(np.abs(deviations).max())

    @property
    def y(self) -> int:
        """The response's place among the variables."""
        return len(self.owners)

    @cached_property
    def stack(self) -> Stack:
        assert self.design.units is not None
        return Stack(self.dates, self.design.units, self.calendar.clock.ticks)

    def columns_of(self, subset: Bools) -> Ints:
        """The variables that a mask of optional terms stands for, with the kept ones."""
        return np.flatnonzero(np.append(subset, True)[self.owners])

    def variable_name(self, variable: int) -> str:
        """The name of one of the columns that vary within a date, or of the response."""
        design = self.design
        return [*compress(design.column_names, self.inside), design.response_name][variable]

    def means(self, values: Floats, noise: Noise) -> Floats:
        return date_means(self.design, values, noise.scale**-2)

    def effects(self, noise: Noise) -> Effects:
        return Effects(self.dates, self.design.units, noise.scale**-2)

    def by_regime(self, columns: Ints, points: Sequence[int]) -> Floats:
        """These variables, then each of them from each point on, and then the response."""
        regressors = self.variables[columns]
        later = [np.where(self.dates >= point, regressors, 0) for point in points]
        return np.vstack([regressors, *later, self.variables[-1]])

    def deviations(
        self, interval: Interval, noise: Noise, variables: Floats | None = None
    ) -> Deviations:
        """The rows of `interval`, net of both effects and whitened under the `noise`.

        The units' levels start afresh, so that nothing is carried over from another regime.
        """
        rows = np.arange(self.edges[interval.start], self.edges[interval.stop])
        dates = self.dates[rows]
        scale = noise.scale[rows]
        variables = self.variables if variables is None else variables
        in_interval = variables[:, rows[0] : rows[-1] + 1]
        units = None if self.design.units is None else self.design.units[rows]
        effects, is_kept = Effects(dates, units, scale**-2), np.ones(len(rows), dtype=bool)
        rest = effects.residuals(in_interval)
        if np.abs(rest[-1]).max() <= self.rounding:
            rest[-1] = 0
        if units is None:
            rest /= scale
        else:
            stack = Stack(dates, units, self.calendar.clock.ticks)
            sizes = stack.spread(np.exp(stack.means(np.log(scale[stack.order]))))
            whiten = Whitener(stack, noise.model, scale[stack.order] / sizes)
            rest = by_series(
                lambda series: stack.unstacked(whiten(series[:, stack.order]) / sizes), rest, True
            )
            is_kept[stack.order[stack.starts]] = False
        dates = dates - interval.start
        is_kept &= np.bincount(dates, is_kept)[dates] > 1
        dates, rest, shares = dates[is_kept], rest.compress(is_kept, axis=1), 1 / scale[is_kept]
        shares /= np.sqrt(np.bincount(dates, shares**2))[dates]
        # Units that are whitened differently leave a trace of the shocks.
        for values in rest:
            values -= np.bincount(dates, values * shares)[dates] * shares
        levels = by_series(
            lambda values: (values - effects.of_units(values))[:, is_kept], in_interval
        )
        edges = np.searchsorted(dates, np.arange(len(interval) + 1))
        return Deviations(
            rest, rows[is_kept], edges, shares, None if units is None else units[is_kept], levels
        )

    def fit_noise(self, variables: Floats, start: Noise, by_date: bool = False) -> Noise:
        """Choose the units' model for the regression of the last of the `variables` on the others.

        Each unit gets a size of its own, and if `by_date` each date too.
        """
        if self.design.units is None or not self.adjust:
            return self.plain
        stack, effects = self.stack, self.effects(start)
        rest, base = effects.residuals(variables)[:, stack.order], self.plain.scale[stack.order]
        relative = self.relative_scale(start)
        whitened = (
            Whitener(stack, start.model, relative)(rest) * relative / start.scale[stack.order]
        )
        slopes = np.append(-regress(whitened[:-1], whitened[-1]), 1)
        if np.abs(residuals := slopes @ rest).max() <= self.rounding:
            return self.plain
        candidates = self._candidates(effects.split(slopes @ variables)[0])
        model = choose_unit_model(stack, residuals, relative, candidates, self.adjust)
        if "spread" not in self.adjust:
            return Noise(model, self.plain.scale)
        squares = (Whitener(stack, model, relative)(residuals) * relative / base) ** 2
        sizes = shrunk_scales(stack.sums(squares), stack.df)[stack.units]
        if by_date:
            entering = np.bincount(stack.dates[stack.starts], minlength=stack.periods)
            df = np.bincount(stack.dates) - entering
            by_dates = shrunk_scales(group_sums(stack.dates, squares / sizes**2), df)
            by_dates = np.interp(stack.dates, np.flatnonzero(df), by_dates[df > 0])
            sizes = (
                by_dates * shrunk_scales(stack.sums(squares / by_dates**2), stack.df)[stack.units]
            )
        return Noise(model, stack.unstacked(base * sizes))

    def relative_scale(self, noise: Noise) -> Floats:
        """The size of each row's noise as a share of its unit's usual one, stacked."""
        stack, logs = self.stack, np.log(noise.scale[self.stack.order])
        return np.exp(logs - stack.means(logs)[stack.units])

    def _candidates(self, shocks: Floats) -> list[Loading]:
        cycles = [
            c._replace(harmonics=min(c.harmonics, MOST_HARMONICS))
            for c in self.calendar.candidates()
        ]
        candidates = {
            "calendar": [Loading(WAVE, wave) for wave in self.calendar.all_columns(cycles)],
            "dynamics": [Loading(FACTOR, shocks)],
            "trend": [Loading(LINE, self.calendar.clock.line)],
        }
        return [
            candidate
            for name, loadings in candidates.items()
            if name in self.adjust
            for candidate in loadings
        ]
