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
from ccpstats.arrays import Bools, Floats
from ccpstats.formula import Design
from ccpstats.inference.tails import chi2_log_sf
from ccpstats.intervals import rows_to_trust
from ccpstats.model import Model, ModelOptions, Shift
from ccpstats.model.choice import has_a_choice
from ccpstats.model.criterion import penalty
from ccpstats.model.fit import Fit
from ccpstats.model.forecast import Carried
from ccpstats.model.noise import NoiseLikelihood
from ccpstats.model.profile import Profile
from ccpstats.model.proposals import chance_gain, farthest_rows, is_outlier
from ccpstats.model.refit import variables_of
from ccpstats.model.selection import sizes_fit
from ccpstats.model.shapes import LEVEL
from ccpstats.model.space import ModelSpace
from ccpstats.model.spread import capped, clustering

# The kind of a shift in the size of the noise.
NOISE = "noise"
# The length of a gradual change that is still building up.
UNFINISHED = 1024


class Window:
    """The rows before number `stop`, less any gross errors, and the parts that a model may have.

    A shift's row is one of the `numbers` outside this class, and a place among them inside.
    """

    def __init__(self, rows: Design, stop: int, model: Model, options: ModelOptions) -> None:
        self.numbers = np.arange(stop - rows.nobs, stop)
        while (is_gross := _gross_errors(rows, model)).any():
            rows, self.numbers = rows.take(np.flatnonzero(~is_gross)), self.numbers[~is_gross]
        scale = {name: getattr(model, name) for name in ("family", "on_logs", "log_offset")}
        blank = replace(Model.blank(rows.nobs), **scale)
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
        self.window, columns = window, np.flatnonzero(window.rows.masks[subset])
        self.earlier = sorted({shift for shift in map(window.inside, earlier) if shift.row})
        self.suspected = [window.inside(suspected)] if suspected else []
        selection, fit = window.space.for_testing(columns, self.earlier, self.suspected)
        self.carried = Carried(window.space, selection, fit.with_shifts(self.earlier))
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
            ratio *= self._skew_factor(fit, shift)
        elif np.sum(~fit.parts.outliers[start:]) < tuning.SHORTEST_EPISODE or _is_outlier(
            fit, shift
        ):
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
        """The innovations' sizes, net of what the terms and the calendar say of them."""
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
        """The variance that the model gives the last rows, over any larger one around them."""
        squares = fit.innovations**2 + fit.data.floor
        around = squares[-max(fit.data.n - shift.row, tuning.LOCAL_ROWS) :]
        cluster = around.mean() / squares.mean() if len(self._scales) > 1 else 1
        # The rows of a new regime are overfitted at first, and so they only seem to be calm.
        recent = (fit.parts.scale / self._known_scale)[-tuning.CALM_ROWS :] ** 2
        return float(1 / max(cluster, recent.mean() / recent[-1], 1))

    def _skew_factor(self, fit: Fit, shift: Shift) -> float:
        """A GLM's own likelihood ratio for the `shift`, over its score statistic.

        A few rare events are far likelier than their Gaussian approximation says. That misjudges
        outliers too, so the factor is 0 if the farthest rows explain the shift as well in the GLM.
        """
        space, without, n = self.window.space, self.carried.fit, fit.data.n
        spikes = np.arange(n) == farthest_rows(Profile(without), shift)[:, None]
        ratio, score = space.glm_statistics(without.columns, fit.columns[fit.places[shift]])
        of_spikes = space.glm_statistics(without.columns, spikes)[0]
        are_outliers = of_spikes >= ratio + chance_gain(fit.data, shift)
        return 0.0 if are_outliers else ratio / max(score, 1e-9)


def _is_outlier(fit: Fit, shift: Shift) -> bool:
    """Whether its farthest rows explain a `shift` of the `fit` as well."""
    gain = fit.loss(fit.places[shift]) + chance_gain(fit.data, shift)
    without = fit.with_shifts([other for other in fit.parts.shifts if other != shift])
    return is_outlier(Profile(without), shift, gain)


def _gross_errors(rows: Design, model: Model) -> Bools:
    """A huge step makes the response's lags leap too, so they are not looked at."""
    exog = np.where(rows.response_lags, 0.0, rows.exog)
    return variables_of(replace(rows, exog=exog), model, despiked=True)[1]
