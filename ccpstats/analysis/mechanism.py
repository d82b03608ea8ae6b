"""The terms by which a causal change is described: stable on both sides, and no effects.

An effect of the response absorbs part of the change, so it can only lower the likelihood ratio
there. Hence the stable subset with the largest ratio is taken, and then two faults are mended.
Both show in how a term behaves given the response: a cause changes, and an effect does not.
"""

import numpy as np

from ccpstats.analysis.verdicts import SPARE_ROWS
from ccpstats.arrays import Bools, Ints
from ccpstats.design import Design
from ccpstats.inference.contrast import Contrast
from ccpstats.intervals import Interval
from ccpstats.search import Problem

# Tuned for speed: the subsets tested at a time, and in all.
BATCH, MOST_TRIED = 4, 64
# Tuned: the level at which a term changes.
LEVEL = 0.001
# Tuned: a subset with less than this share of the largest ratio may hold an effect.
SUSPECT = 0.7


class Mechanism:
    """Chooses for the working design's row `point`, which is the user's `row` among `rows`."""

    def __init__(
        self, design: Design, problem: Problem, around: Interval, point: int, rows: Ints, row: int
    ) -> None:
        self.design, self.problem, self.sides = design, problem, around.split(point)
        self.variables = np.vstack([design.exog[rows].T, design.response[rows]])
        self.split = int(np.searchsorted(rows, row))
        tester, at = problem.tester, np.array([point])
        self.ratios = np.empty(len(design.subsets))
        for block in tester.sample.blocks(tester.sample.subsets, 3):
            self.ratios[block] = tester.likelihood.ratios(block, around, at)[:, 0]

    def terms(self) -> Bools:
        subsets = self.design.subsets
        subset = self._best(np.ones(len(subsets), dtype=bool))
        if self.ratios[subset] < SUSPECT * self.ratios.max():
            # Where a neighbouring change was missed, only subsets that absorb it look stable.
            own = np.flatnonzero(subsets[subset]).tolist()
            if effects := [term for term in own if self._is_effect(term, subset)]:
                subset = self._best(np.asarray(~subsets[:, effects].any(axis=1)))
        # A cause that shifts at the same date raises the ratio of the subsets without it.
        while len(larger := self._with_a_cause(subset)):
            subset = int(larger[0])
        return subsets[subset]

    def _best(self, allowed: Bools) -> int:
        """The stable subset with the largest ratio, or else the least unstable."""
        order = np.argsort(-self.ratios, kind="stable")
        order = order[allowed[order]][:MOST_TRIED]
        for first in range(0, len(order), BATCH):
            if len(stable := self._stable(order[first : first + BATCH])):
                return int(stable[0])
        tester = self.problem.tester
        order = np.union1d(order, [s for s in tester.shortlist(*self.sides) if allowed[s]]).astype(
            int
        )
        return int(order[np.argmax(sum(tester.log_pvalues(s, subsets=order) for s in self.sides))])

    def _stable(self, subsets: Ints) -> Ints:
        for side in self.sides:
            log_p = self.problem.tester.log_pvalues(side, subsets=subsets)
            subsets = subsets[log_p > np.log(self.problem.dating_level)]
        return subsets

    def _is_effect(self, term: int, subset: int) -> bool:
        others = self.design.masks[subset] & (self.design.term_of_column != term)
        return self._changes(term, np.append(others, False)) and not self._changes(
            term, np.append(others, True)
        )

    def _with_a_cause(self, subset: int) -> Ints:
        """The stable subsets that have one term more, which changes given the response."""
        subsets, given = self.design.subsets, np.append(self.design.masks[subset], True)
        added = subsets & ~subsets[subset]
        larger = np.flatnonzero((added.sum(axis=1) == 1) & subsets[:, subsets[subset]].all(axis=1))
        return self._stable(larger[[self._changes(int(added[s].argmax()), given) for s in larger]])

    def _changes(self, term: int, given: Bools) -> bool:
        """Whether the term's regression on the `given` variables changes."""
        if min(self.split, self.variables.shape[1] - self.split) < given.sum() + SPARE_ROWS:
            return False
        own, columns = (
            self.variables[:-1][self.design.term_of_column == term],
            self.variables[given],
        )
        contrasts = (Contrast(v, columns, self.split, robust=True, dependent=True) for v in own)
        return any(contrast.joint_pvalue() * len(own) < LEVEL for contrast in contrasts)
