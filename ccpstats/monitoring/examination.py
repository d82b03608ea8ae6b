"""The test of `ccp` on the latest rows, for one subset and a change that lasts up to the last row.

The subset's model is chosen with the change in it. The likelihood ratio then fits the noise afresh
with the change and without, so a trend or a memory that could account for the rows has its say.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from ccpstats import tuning
from ccpstats.adjust import Model, ModelOptions, Shift
from ccpstats.adjust.choice import has_a_choice
from ccpstats.adjust.criterion import penalty
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.noise import NoiseLikelihood
from ccpstats.adjust.outliers import SHORTEST_EPISODE
from ccpstats.adjust.paths import is_outlier
from ccpstats.adjust.profile import Profile
from ccpstats.adjust.refit import variables_of
from ccpstats.adjust.selection import sizes_fit
from ccpstats.adjust.shapes import LEVEL
from ccpstats.adjust.space import ModelSpace
from ccpstats.adjust.spread import capped, clustering
from ccpstats.arrays import Bools, Floats
from ccpstats.engines.glm import OffsetWeights, fit_glm
from ccpstats.forecast.carried import Carried
from ccpstats.formula import Design
from ccpstats.inference.tails import chi2_log_sf
from ccpstats.intervals import rows_to_trust

# The kind of a shift in the size of the noise.
NOISE = "noise"
# The length of a gradual change that is still building up.
UNFINISHED = 1024


class Window:
    """The rows before number `stop`, less any gross errors, and the parts that a model may have.

    A shift's row is one of the `numbers` outside this class, and a place among them inside.
    """

    def __init__(self, rows: Design, stop: int, model: Model, options: ModelOptions) -> None:
        scale = {name: getattr(model, name) for name in ("family", "on_logs", "log_offset")}
        blank = replace(Model.blank(np.zeros(0, dtype=bool)), **scale)
        self.numbers = np.arange(stop - rows.nobs, stop)
        while (is_gross := _gross_errors(rows, blank)).any():
            rows, self.numbers = rows.take(np.flatnonzero(~is_gross)), self.numbers[~is_gross]
        if not has_a_choice(rows, blank, options):
            options = options._replace(allowed=())
        self.rows, self.space = rows, ModelSpace(rows, blank, options)
        self.shortest = rows_to_trust(int(np.sum(~self.space.wide)))

    def inside(self, shift: Shift) -> Shift:
        row = int(self.numbers.searchsorted(shift.row))
        return shift._replace(row=min(row, self.rows.nobs - 1))


class Examination:
    """One `subset`'s `fit` to a `window`, with the `earlier` changes and the `suspected` one."""

    def __init__(
        self, window: Window, subset: int, earlier: Sequence[Shift], suspected: Shift | None
    ) -> None:
        space, self.window = window.space, window
        columns = np.flatnonzero(window.rows.masks[subset])
        selection = space.selection(columns, space.options.allowed)
        self.earlier = sorted({shift for shift in map(window.inside, earlier) if shift.row})
        self.suspected = [window.inside(suspected)] if suspected else []
        fit = selection.holding({*self.earlier, *self.suspected})
        self.carried = Carried(space, selection, fit.with_shifts(self.earlier))
        self.fit = self.carried.fit.with_shifts(list(fit.parts.shifts))

    def test(self, shift: Shift) -> tuple[float, float]:
        """The log p-value against a `shift` at its own row, and its mean on the later rows."""
        shift = self.window.inside(shift)
        if shift.kind == NOISE:
            return self._log_p_of_noise(shift.row), np.nan
        fit = self.fit.with_shifts([*self.earlier, shift])
        height = float(self.carried.selection.unit * fit.part(shift)[shift.row :].mean())
        ratio = self._ratio(self._scales, self.earlier, shift, tuning.MEMORY_PRIOR)
        start = max(other.row for other in (shift, *self.suspected))
        if self.window.space.blank.glm:
            ratio *= self._skew_factor(fit)
        elif np.sum(~fit.parts.outliers[start:]) < SHORTEST_EPISODE or _is_outlier(fit, shift):
            ratio = 0
        else:
            ratio *= self._local_factor(fit, shift)
        return float(chi2_log_sf(ratio, fit.data.width(shift))), height

    def _ratio(self, fits: list[Fit], held: list[Shift], shift: Shift, prior: float) -> float:
        """The likelihood ratio for a `shift`, beside the shifts that are `held`.

        Each hypothesis takes the best of the `fits`' scales. A memory or a trend can mimic any one
        change at the end, so it costs as much as `prior` parameters more than white noise does.
        """
        costs = {(): 0.0, tuple(self.carried.selection.allowed): penalty(self.fit.data.n, prior)}
        deviances, hypotheses = [], (held, [*held, shift])
        for fit, allowed in product(fits, costs):
            likelihood = NoiseLikelihood(fit, allowed, hypotheses[1])
            used = np.array([*map(likelihood.columns_with, hypotheses)])
            deviances.append(likelihood.deviances(used)[0] + costs[allowed])
        without, with_shift = np.min(deviances, axis=0)
        return float(without - with_shift)

    @cached_property
    def _known_scale(self) -> Floats:
        space = self.window.space
        return self.carried.known_scale(space.design, self.fit.data.clock, space.variables)

    def _sizes(self, fit: Fit) -> Floats:
        """Those of the innovations, beside what the terms and the calendar say of them."""
        errors = fit.innovations * fit.parts.scale / self._known_scale
        return np.sqrt(errors**2 + fit.data.floor)

    @cached_property
    def _scales(self) -> list[Fit]:
        """The fit, and the same if the last rows were a cluster of large noise and no change."""
        may_cluster = "spread" in self.carried.selection.allowed and not self.window.space.blank.glm
        by_past = clustering(capped(self._sizes(self.carried.fit))) if may_cluster else None
        if by_past is None:
            return [self.fit]
        return [self.fit, self.fit.with_parts(scale=self._known_scale * by_past)]

    def _log_p_of_noise(self, row: int) -> float:
        """A change in the noise is a step in the series of its sizes, whose memory is clustering.

        They count as rows without times, in which a wandering is less plausible than a long memory.
        """
        data, step, response = self.fit.data, Shift(row, LEVEL), self.carried.selection.response
        # A row's noise is large only if it is so with the suspected shift and without it.
        fits = (fit.with_parts(response=response) for fit in (self.fit, self.carried.fit))
        sizes = np.minimum(capped(np.minimum(*map(self._sizes, fits))), tuning.CLIP)
        held = [Shift(start, LEVEL) for start in {change.row for change in self.earlier}]
        series = sizes_fit(data, sizes, is_timed=False).with_shifts([*held, step])
        ratio = 0 if _is_outlier(series, step) else self._ratio([series], held, step, prior=1)
        return float(chi2_log_sf(ratio, 1))

    def _local_factor(self, fit: Fit, shift: Shift) -> float:
        """The model's variance over that around the change, if that is larger."""
        squares, sizes = fit.innovations**2 + fit.data.floor, fit.parts.noise_scale
        burst = squares[-max(fit.data.n - shift.row, tuning.LOCAL_ROWS) :].mean() / squares.mean()
        # A step down in the scale that is still recent may be only a calm spell.
        steps = sizes.by_steps[-4 * tuning.LOCAL_ROWS :] ** 2 if sizes else np.ones(1)
        return float(1 / max(burst, steps.mean() / steps[-1], 1))

    def _skew_factor(self, fit: Fit) -> float:
        """A GLM's own likelihood ratio for the shift in `fit`, over that of the linearised model.

        A few rare events are far likelier than their Gaussian approximation says.
        """
        space, family = self.window.space, self.window.space.blank.glm
        assert family is not None
        known, exact, squares = OffsetWeights.of(space.design), [], []
        for each in self.carried.fit, fit:
            predictor = fit_glm(family, space.counts, each.columns, known).predictor
            exact.append(2 * family.log_likelihood(space.counts, predictor, known.weights))
            squares.append(each.with_parts(ar={}, wander=0, ratio=0.0).rss)
        linearised = (squares[0] - squares[1]) * self.carried.selection.unit**2
        return min((exact[1] - exact[0]) / max(linearised, 1e-9), 1)


def _is_outlier(fit: Fit, shift: Shift) -> bool:
    """Whether two rows explain a `shift` of the `fit` as well. Among many, they do so by chance."""
    by_chance = 4 * np.log((fit.data.n - shift.row) / SHORTEST_EPISODE)
    without = fit.with_shifts([other for other in fit.parts.shifts if other != shift])
    return is_outlier(Profile(without), shift, fit.loss(fit.places[shift]) + by_chance)


def _gross_errors(rows: Design, blank: Model) -> Bools:
    """A huge step makes the response's lags leap too, so they are not looked at."""
    exog = np.where(rows.response_lags, 0.0, rows.exog)
    return variables_of(replace(rows, exog=exog), blank, despiked=True)[1]
