"""Searching for the model's shifts, and the p-value of each over all dates.

With ``ratio`` the fall in the deviance of noise.py, a shift that changes ``q`` coefficients has
Bonferroni's p-value over the rows and the kinds of shift::

    p = P(chi2[q] > ratio) * rows / share[kind]

A set of shifts costs the ratio at which the same bound over all such sets is 0.05, and the search
minimises the deviance plus that cost.
"""

from collections.abc import Collection, Sequence
from itertools import pairwise
from math import exp, lgamma, log
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.noise import Fitted, NoiseLikelihood, with_filter
from ccpstats.adjust.parts import BOTH, COEFFICIENTS, LEVEL, RAMP_LENGTHS, TURN, Regression, Shift
from ccpstats.adjust.shifts import further_shifts, redated
from ccpstats.arrays import Floats
from ccpstats.inference.segments import regression_breaks
from ccpstats.inference.tails import TINY, chi2_log_sf
from ccpstats.intervals import rows_to_fit

Shifts = tuple[Shift, ...]

MOST_SHIFTS, ADMITTED = 60, 0.05
# Below this p-value, under any level in use, no doubt about the noise could change an answer.
SETTLED = 1e-4


class Evidence(NamedTuple):
    """The `shifts` with their p-values, and whether the noise is white only with the faint ones.

    A `runner_up` is too faint to be fitted, but still gives a p-value that moves with the data.
    """

    shifts: list[Shift]
    is_contested: bool
    runner_up: Shift | None = None


class Comparison:
    """Sets of shifts, each fitted under its own noise. Their `criteria` admit them at `level`."""

    def __init__(
        self, fit: Fit, allowed: Collection[str], rivals: Sequence[Shifts], level: float = ADMITTED
    ) -> None:
        self.rivals = list(dict.fromkeys(tuple(sorted(rival)) for rival in rivals))
        pool = sorted({shift for rival in self.rivals for shift in rival})
        self.likelihood = NoiseLikelihood(fit, allowed, pool)
        self.fitted: Fitted = self.likelihood.fit(
            np.array([*map(self.likelihood.columns_with, self.rivals)])
        )
        self._data = fit.data
        self.criteria: Floats = self.fitted.deviances + [
            _cost(fit.data, rival, level) for rival in self.rivals
        ]

    def ratio(self, shift: Shift, among: Shifts) -> float:
        """The likelihood ratio for one of the shifts `among` which it is.

        Steps can stand in for a level that wanders, and each then props up the others. So it is at
        most what is left, beside its own cost, of their lead over any fewer that lack it.
        """
        every, rest = self.rivals.index(among), tuple(other for other in among if other != shift)
        alone = self.fitted.deviances[self.rivals.index(rest)] - self.fitted.deviances[every]
        without = [shift not in rival and set(rival) < set(among) for rival in self.rivals]
        lead = self.criteria[without].min() - self.criteria[every]
        return float(min(alone, lead + _cost(self._data, (shift,))))

    def is_white(self, shifts: Shifts) -> bool:
        return self.likelihood.likeliest_form(self.fitted, self.rivals.index(shifts)) == 0


def search_shifts(fit: Fit, allowed: Collection[str], is_first: bool = True) -> Fit:
    """Add, drop and move shifts for as long as that lowers the criterion.

    The first search of a regression also tries many shifts at once.
    """
    proposed, seen = _many_shifts(fit) if is_first and not fit.breaks else [], set[Shifts]()
    while (shifts := fit.parts.shifts) not in seen and len(shifts) < MOST_SHIFTS:
        seen.add(shifts)
        rivals = [shifts, *_fewer(fit), *_more(fit, allowed), *proposed]
        comparison = Comparison(fit, allowed, rivals)
        best = int(comparison.criteria.argmin())
        noise = comparison.likelihood.filter_for(comparison.fitted, best)
        fit, proposed = with_filter(fit, comparison.rivals[best], noise), []
        if fit.parts.shifts != shifts:
            fit = redated(fit, fit.parts.shifts)
    return fit


def weigh_shifts(fit: Fit, allowed: Collection[str]) -> Evidence:
    """Test each shift, and the best further one, so that alpha sets the level."""
    data, shifts = fit.data, fit.parts.shifts
    singles = [rival for rival in _more(fit, allowed) if len(rival) == len(shifts) + 1]
    each = [tuple(other for other in shifts if other != shift) for shift in shifts]
    comparison = Comparison(fit, allowed, [shifts, *each, *_fewer(fit), *singles])

    def tested(shift: Shift, among: Shifts) -> Shift:
        ratio, width = comparison.ratio(shift, among), data.width(shift.kind)
        log_p = chi2_log_sf(ratio, width) + np.log(_tests(data, shift))
        return shift._replace(log_p=min(float(log_p), -1e-9))

    found = [tested(shift, shifts) for shift in shifts]
    faint = {s for s, own in zip(shifts, found, strict=True) if own.log_p > np.log(SETTLED)}
    is_contested = any(
        not comparison.is_white(rival)
        for rival in comparison.rivals
        if set(rival) < set(shifts) and set(shifts) - set(rival) <= faint
    )
    further = [tested(new, rival) for rival in singles for new in set(rival) - set(shifts)]
    runner_up = min(further, key=lambda shift: shift.log_p, default=None)
    if runner_up and runner_up.log_p < np.log(tuning.TENTATIVE_LEVEL):
        return Evidence([*found, runner_up], is_contested)
    return Evidence(found, is_contested, runner_up)


def could_be_noise(fit: Fit) -> bool:
    """Whether a persistent noise explains the shifts of `fit` about as well as they do."""
    rivals = [(), fit.parts.shifts, *_fewer(fit)]
    comparison = Comparison(fit, ("dynamics", "trend"), rivals, tuning.TENTATIVE_LEVEL)
    return not comparison.is_white(()) and comparison.criteria.argmin() == 0


def _tests(data: Regression, shift: Shift) -> float:
    """The shifts of this kind that a search tries, over the share of the level that they have.

    Gradual changes, turns, and changes in all coefficients each get a side share; steps the rest.
    """
    dates = max(data.n - 2 * data.shortest + 1, 1)
    if shift.length > 1:
        return dates * len(RAMP_LENGTHS) / tuning.SIDE_SHARE
    if shift.kind == LEVEL:
        return dates / (1 - (3 if data.shifting.any() else 2) * tuning.SIDE_SHARE)
    return dates * (1 if shift.kind == COEFFICIENTS else len((TURN, BOTH))) / tuning.SIDE_SHARE


def _cost(data: Regression, shifts: Shifts, level: float = ADMITTED) -> float:
    """The likelihood ratio that so many shifts need, by Bonferroni's bound over all such sets."""
    if not shifts:
        return 0.0
    log_sets = sum(log(_tests(data, shift)) for shift in shifts) - lgamma(len(shifts) + 1)
    width = sum(data.width(shift.kind) for shift in shifts)
    return float(special.chdtri(width, max(level * exp(-log_sets), TINY)))


def _fewer(fit: Fit) -> list[Shifts]:
    """The strongest few shifts alone; and all but a weak one, or a weak pair of neighbours."""
    shifts = fit.parts.shifts
    ranked = sorted(shifts, key=lambda shift: -fit.loss(fit.places[shift]))
    fewer = [tuple(ranked[:count]) for count in range(len(ranked))]
    fewer += [tuple(other for other in shifts if other != weak) for weak in ranked[-3:]]

    def joint_loss(pair: tuple[Shift, Shift]) -> float:
        return fit.loss(slice(fit.places[pair[0]].start, fit.places[pair[1]].stop))

    if weakest := min(pairwise(shifts), key=joint_loss, default=None):
        fewer.append(tuple(shift for shift in shifts if shift not in weakest))
    return fewer


def _more(fit: Fit, allowed: Collection[str]) -> list[Shifts]:
    """The shifts with one more, or with an episode.

    A missing shift inflates the persistence, which then hides its date. So it is also sought
    without any, beside a line.
    """
    parts, found = fit.parts, further_shifts(fit)
    if parts.wander or parts.ar:
        degree = int("trend" in allowed and fit.data.has_constant)
        stiff = fit.with_parts(degree=degree, wander=0, ratio=0.0, ar={})
        found += further_shifts(stiff, episodes=not parts.wander)
    return [tuple(sorted([*parts.shifts, *new])) for new in found]


def _many_shifts(fit: Fit) -> list[Shifts]:
    """The best partition if the noise were independent, and its strongest few shifts.

    Several shifts can hide one another, so that no single one would be admitted.
    """
    data, parts = fit.data, fit.parts
    columns = data.breaking(COEFFICIENTS, 0) / parts.scale
    rest = parts.response - fit.part("calendar") - fit.part("given") - fit.wide_part
    margin = max(data.min_size, rows_to_fit(len(columns)))
    rows = regression_breaks(rest / parts.scale, columns, margin, data.floor)
    if len(rows) < 2:
        return []
    kinds = [LEVEL] * data.has_constant + [COEFFICIENTS] * bool(data.shifting.any())
    sets = [tuple(Shift(row, kind) for row in rows) for kind in kinds]
    rough = fit.with_parts(degree=0, wander=0, ratio=0.0, ar={}, shifts=sets[-1])
    return [*sets, *_fewer(rough)]
