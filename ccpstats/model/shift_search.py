"""Searching for the model's shifts, and the p-value of each over all dates.

The search minimises the deviance of noise.py plus the cost of bounds.py.

References
----------
Chen and Liu (1993), for estimating the shifts and the noise in turn.
"""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats
from ccpstats.inference.likelihood import regression_breaks
from ccpstats.intervals import rows_to_fit
from ccpstats.model.bounds import cost, searched_log_pvalue
from ccpstats.model.criterion import penalty
from ccpstats.model.fit import Fit
from ccpstats.model.noise import Fitted, NoiseLikelihood, with_filter
from ccpstats.model.proposals import free_pieces, merged, proposals, redated
from ccpstats.model.shapes import COEFFICIENTS, LEVEL, PATHS, Shift

Shifts = tuple[Shift, ...]

MOST_SHIFTS = 60


class Evidence(NamedTuple):
    """The `shifts` with their p-values, and whether the noise is white only with the faint ones.

    A `runner_up` is too faint to be fitted, but still gives a p-value that moves with the data.
    """

    shifts: list[Shift]
    is_contested: bool
    runner_up: Shift | None = None


class Comparison:
    """The `shifts` of a fit beside other sets of shifts, each fitted under its own noise."""

    def __init__(self, fit: Fit, allowed: Collection[str], others: Sequence[Shifts]) -> None:
        self.shifts, self._data = fit.parts.shifts, fit.data
        self.rivals = list(dict.fromkeys(tuple(sorted(rival)) for rival in [self.shifts, *others]))
        pool = sorted({shift for rival in self.rivals for shift in rival})
        self.likelihood = NoiseLikelihood(fit, allowed, pool)
        fitted = self.likelihood.fit(self._columns(self.rivals), named=1)
        self.deviances, self._named = fitted.deviances, {self.shifts: fitted}

    def add(self, others: Sequence[Shifts]) -> None:
        """Also compare these sets of the same shifts."""
        if new := [rival for rival in others if rival not in self.rivals]:
            self.rivals += new
            deviances = self.likelihood.deviances(self._columns(new))[0]
            self.deviances = np.append(self.deviances, deviances)

    def criteria(self, level: float | None = None) -> Floats:
        """Each rival's deviance, plus the ratio that admits its shifts at this `level`."""
        return self.deviances + [cost(self._data, rival, level) for rival in self.rivals]

    def best(self, level: float | None = None) -> Shifts:
        return self.rivals[int(self.criteria(level).argmin())]

    def simplest(self) -> Shifts:
        """The best by BIC, among accounts of changes that have already passed their test.

        A shift's parameters are its coefficients, its date, and any length.
        """
        counts = [
            sum(self._data.width(shift) + (2 if shift.kind in PATHS else 1) for shift in rival)
            for rival in self.rivals
        ]
        criteria = self.deviances + penalty(self._data.n) * np.array(counts)
        return self.rivals[int(criteria.argmin())]

    def with_rival(self, fit: Fit, shifts: Shifts) -> Fit:
        """The regression of `fit` with these `shifts`, and under their noise."""
        return with_filter(fit, shifts, self.likelihood.filter_for(self._fitted(shifts), 0))

    def tested(self, shift: Shift, among: Shifts) -> Shift:
        """The same `shift` with its p-value over all dates."""
        log_p = searched_log_pvalue(self._data, shift, self._ratio(shift, among))
        return shift._replace(log_p=min(log_p, -1e-9))

    def is_white(self, shifts: Shifts) -> bool:
        return self.likelihood.likeliest_form(self._fitted(shifts), 0) == 0

    def _fitted(self, shifts: Shifts) -> Fitted:
        if shifts not in self._named:
            self._named[shifts] = self.likelihood.fit(self._columns([shifts]))
        return self._named[shifts]

    def _columns(self, rivals: list[Shifts]) -> Bools:
        return np.array([*map(self.likelihood.columns_with, rivals)])

    def _ratio(self, shift: Shift, among: Shifts) -> float:
        """The likelihood ratio for one of the shifts `among` which it is.

        Steps can stand in for a level that wanders, and each then props up the others. So it is at
        most what is left, beside its own cost, of their lead over any fewer that lack it.
        """
        every, rest = self.rivals.index(among), tuple(other for other in among if other != shift)
        alone = self.deviances[self.rivals.index(rest)] - self.deviances[every]
        without = [shift not in rival and set(rival) < set(among) for rival in self.rivals]
        criteria = self.criteria()
        lead = criteria[without].min() - criteria[every]
        return float(min(alone, lead + cost(self._data, (shift,))))


class Found(NamedTuple):
    """A `fit`, and the `comparison` of its shifts with the nearest other sets."""

    fit: Fit
    comparison: Comparison


def compared(fit: Fit, allowed: Collection[str], proposed: Sequence[Shifts] = ()) -> Comparison:
    """Set the shifts of `fit` beside fewer, beside more, and beside any `proposed` sets."""
    return Comparison(fit, allowed, [*_fewer(fit), *_more(fit, allowed), *proposed])


def search_shifts(fit: Fit, allowed: Collection[str], is_first: bool = True) -> Found:
    """Add, drop, merge and move shifts for as long as that lowers the criterion.

    The first search of a regression also tries many shifts at once.
    """
    proposed = _many_shifts(fit) if is_first and not fit.breaks else []
    seen = set[Shifts]()
    while True:
        seen.add(shifts := fit.parts.shifts)
        comparison = compared(fit, allowed, proposed)
        weighed, best = comparison, comparison.best()
        if best == shifts and (fewer := merged(fit)):
            weighed = Comparison(fit, allowed, fewer)
            best = weighed.simplest()
        if best == shifts or len(shifts) >= MOST_SHIFTS:
            break
        moved = redated(weighed.with_rival(fit, best), _affected(best, shifts))
        if moved.parts.shifts in seen:
            break
        fit, proposed = moved, []
    return Found(comparison.with_rival(fit, shifts), comparison)


def weigh_shifts(comparison: Comparison) -> Evidence:
    """Test each shift, and the best further one, so that alpha sets the level."""
    shifts = comparison.shifts
    comparison.add([tuple(other for other in shifts if other != shift) for shift in shifts])
    found = [comparison.tested(shift, shifts) for shift in shifts]
    faint = {
        s
        for s, tested in zip(shifts, found, strict=True)
        if tested.log_p > np.log(tuning.SETTLED_LEVEL)
    }
    is_contested = any(
        not comparison.is_white(rival)
        for rival in comparison.rivals
        if set(rival) < set(shifts) and set(shifts) - set(rival) <= faint
    )
    further = [
        comparison.tested(new, rival)
        for rival in comparison.rivals
        if len(rival) == len(shifts) + 1 and set(shifts) < set(rival)
        for new in set(rival) - set(shifts)
    ]
    runner_up = min(further, key=lambda shift: shift.log_p, default=None)
    if runner_up and runner_up.log_p < np.log(tuning.TENTATIVE_LEVEL):
        return Evidence([*found, runner_up], is_contested)
    return Evidence(found, is_contested, runner_up)


def could_be_noise(fit: Fit) -> bool:
    """Whether a persistent noise explains the shifts of `fit` about as well as they do."""
    comparison = Comparison(fit, ("dynamics", "trend"), _fewer(fit))
    return not comparison.best(tuning.TENTATIVE_LEVEL) and not comparison.is_white(())


def _affected(new: Shifts, old: Shifts) -> list[Shift]:
    """The `new` shifts that have other neighbours than among the `old`, or were not among them."""

    def with_neighbours(shifts: Shifts) -> dict[Shift, Shifts]:
        return {shift: shifts[max(k - 1, 0) : k + 2] for k, shift in enumerate(shifts)}

    before = with_neighbours(old)
    return [shift for shift, near in with_neighbours(new).items() if before.get(shift) != near]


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
    """The shifts with one more: the best, or one of another shape that comes close.

    A missing shift inflates the persistence, which then hides its date and its shape. So it is also
    sought without any, beside a line.
    """
    parts, looks, pieces = fit.parts, [fit], free_pieces(fit.data.n, fit.parts.shifts)
    if parts.wander or parts.ar:
        degree = int("trend" in allowed and fit.data.has_constant)
        looks.append(fit.with_parts(degree=degree, wander=0, ratio=0.0, ar={}))
    return [
        tuple(sorted([*parts.shifts, shift]))
        for look in looks
        for _, shift in proposals(look, fit.data.kinds, pieces, is_rough=True)
    ]


def _many_shifts(fit: Fit) -> list[Shifts]:
    """The best partition if the noise were independent, and its strongest few shifts.

    Several shifts can hide one another, so that no single one would be admitted.
    """
    data, parts = fit.data, fit.parts
    columns = data.breaking(Shift(0, COEFFICIENTS)) / parts.scale
    rest = parts.response - fit.part("calendar") - fit.part("given") - fit.wide_part
    margin = max(data.min_size, rows_to_fit(len(columns)))
    rows = regression_breaks(rest / parts.scale, columns, margin, data.floor)
    if len(rows) < 2:
        return []
    kinds = [kind for kind in (LEVEL, COEFFICIENTS) if kind in data.kinds]
    sets = [tuple(Shift(row, kind) for row in rows) for kind in kinds]
    rough = fit.with_parts(degree=0, wander=0, ratio=0.0, ar={}, shifts=sets[-1])
    return [*sets, *_fewer(rough)]
