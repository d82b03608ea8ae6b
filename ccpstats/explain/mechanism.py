"""The terms by which a causal change is described, and any that screening left out by mistake.

An effect of the response absorbs part of the change, so it can only lower the likelihood ratio
there. Hence the stable subset with the largest ratio is taken. A cause that shifts at the same date
lowers the ratio too, but it changes given the response, as an effect does not, and is put back.
"""

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Ints
from ccpstats.explain.series import SeriesContrasts
from ccpstats.formula import Design
from ccpstats.inference.effects import DirectionTest
from ccpstats.intervals import Interval, rows_to_compare
from ccpstats.invariance.ranking import Gains
from ccpstats.model.shift_tests import ShiftTests
from ccpstats.search import Problem

# Tuned for speed: the subsets tested at a time, and in all.
BATCH, MOST_TRIED = 4, 64


class Mechanism:
    """Chooses the terms at the transformed design's `point`, at which it has the `contrasts`."""

    def __init__(
        self,
        contrasts: SeriesContrasts,
        problem: Problem,
        around: Interval,
        point: int,
        exact: ShiftTests | None,
    ) -> None:
        self.contrasts, self.problem, self.sides = contrasts, problem, around.split(point)
        self.design = design = contrasts.design
        tester, at = problem.tester, np.array([point])
        self.ratios = np.empty(len(design.subsets))
        for block in tester.sample.blocks(tester.sample.subsets, design.ncoef**2):
            self.ratios[block] = (
                exact.ratios(point, block)
                if exact
                else tester.likelihood.ratios(block, around, at)[:, 0]
            )

    def terms(self) -> Bools:
        subset = self._best()
        # A cause that shifts at the same date raises the ratio of the subsets without it.
        while len(larger := self._with_a_cause(subset)):
            subset = int(larger[0])
        return self.design.subsets[subset]

    def _best(self) -> int:
        """The stable subset with the largest ratio, or else the least unstable."""
        order = np.argsort(-self.ratios, kind="stable")[:MOST_TRIED]
        for first in range(0, len(order), BATCH):
            if len(stable := self._stable(order[first : first + BATCH])):
                return int(stable[0])
        tester = self.problem.tester
        order = np.union1d(order, tester.shortlist(*self.sides))
        return int(order[np.argmax(sum(tester.log_pvalues(s, subsets=order) for s in self.sides))])

    def _stable(self, subsets: Ints) -> Ints:
        for side in self.sides:
            log_p = self.problem.tester.log_pvalues(side, subsets=subsets)
            subsets = subsets[log_p > np.log(self.problem.dating_level)]
        return subsets

    def _with_a_cause(self, subset: int) -> Ints:
        """The stable subsets that have one term more, which changes given the response."""
        subsets = self.design.subsets
        added = subsets & ~subsets[subset]
        larger = np.flatnonzero((added.sum(axis=1) == 1) & subsets[:, subsets[subset]].all(axis=1))
        given, changes = np.flatnonzero(self.design.masks[subset]), self.contrasts.factor_changes
        return self._stable(larger[[changes(int(added[s].argmax()), given).led for s in larger]])


def omitted_cause(
    design: Design, kept: Design, mechanism: Bools, around: Interval, row: int
) -> int | None:
    """A term of `design` that explains the change at `row` away, and is not an effect.

    The search saw only the `kept` design, and describes the change by its terms `mechanism`. The
    term must leave less than ``EXPLAINS`` of their likelihood ratio.
    """
    terms = design.find_subset(kept.terms_in(mechanism))
    columns = design.columns_of(terms) & np.isin(design.column_names, kept.column_names)
    if min(map(len, around.split(row))) < rows_to_compare(columns.sum() + 1):
        return None
    gains = Gains(design, [around, *around.split(row)])
    alone, joined = gains.rss(tuple(np.flatnonzero(terms)))
    shares = _evidence(joined, around, row) / max(_evidence(alone, around, row)[0], 1e-9)
    shares[np.isin(design.terms, kept.terms)[gains.terms]] = np.inf
    optional = np.flatnonzero(design.term_of_column >= 0)
    for best in np.argsort(shares)[:3]:
        is_added = np.arange(columns.sum() + 1) == columns.sum()
        variables = np.vstack(
            [design.exog[:, columns].T, design.exog[:, optional[best]], design.response]
        )
        direction = DirectionTest(variables[:, around.rows], row - around.start)
        if (
            shares[best] < tuning.EXPLAINS
            and direction.factor_changes(is_added, np.ptp(variables[:-1], axis=1) > 0).led
        ):
            return int(gains.terms[best])
    return None


def _evidence(rss: np.ndarray, around: Interval, row: int) -> np.ndarray:
    """Likelihood ratios for a change at `row`, from sums of squares on the whole and each side."""
    rows = np.array([len(piece) for piece in (around, *around.split(row))])
    return (rows * [1, -1, -1]) @ np.log(rss / rows[:, None])
