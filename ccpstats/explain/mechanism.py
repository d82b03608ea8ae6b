"""The terms by which a causal change is described: stable on both sides, and no effects.

An effect of the response absorbs part of the change, so it can only lower the likelihood ratio
there. Hence the stable subset with the largest ratio is taken, and then two faults are mended.
Both show in how a term behaves given the response: a cause changes, and an effect does not.
"""

import numpy as np

from ccpstats import tuning
from ccpstats.adjust import Model
from ccpstats.adjust.refit import wide_columns
from ccpstats.adjust.shift_tests import ShiftTests
from ccpstats.adjust.transform import net_design
from ccpstats.arrays import Bools, Ints
from ccpstats.formula import Design
from ccpstats.inference.effects import DirectionTest, FactorChanges
from ccpstats.intervals import Interval
from ccpstats.search import Problem

# Tuned for speed: the subsets tested at a time, and in all.
BATCH, MOST_TRIED = 4, 64


class Mechanism:
    """Chooses the terms at the transformed design's `point`: the original `row` among `rows`."""

    def __init__(
        self,
        design: Design,
        problem: Problem,
        around: Interval,
        point: int,
        rows: Ints,
        row: int,
        exact: ShiftTests | None,
    ) -> None:
        self.design, self.problem, self.sides = design, problem, around.split(point)
        # As in the model, a kept term of very many columns keeps its coefficients.
        self._free = ~wide_columns(design) | (design.term_of_column >= 0)
        exog = design.exog[rows].T
        variables = np.vstack([exog[self._free], design.response[rows]])
        split, scale = int(np.searchsorted(rows, row)), design.scale[rows]
        self.direction = DirectionTest(
            variables, split, list(exog[~self._free]), whiten=lambda values: values / scale
        )
        tester, at = problem.tester, np.array([point])
        self.ratios = np.empty(len(design.subsets))
        for block in tester.sample.blocks(tester.sample.subsets, design.ncoef**2):
            self.ratios[block] = (
                exact.ratios(point, block)
                if exact
                else tester.likelihood.ratios(block, around, at)[:, 0]
            )

    def terms(self) -> Bools:
        subsets = self.design.subsets
        subset = self._best(np.ones(len(subsets), dtype=bool))
        if self.ratios[subset] < tuning.SUSPECT * self.ratios.max():
            # Where a neighbouring change was missed, only subsets that absorb it look stable.
            own = np.flatnonzero(subsets[subset]).tolist()
            if effects := [term for term in own if self._factor_changes(term, subset).followed]:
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

    def _with_a_cause(self, subset: int) -> Ints:
        """The stable subsets that have one term more, which changes given the response."""
        subsets = self.design.subsets
        added = subsets & ~subsets[subset]
        larger = np.flatnonzero((added.sum(axis=1) == 1) & subsets[:, subsets[subset]].all(axis=1))
        return self._stable(
            larger[[self._factor_changes(int(added[s].argmax()), subset).led for s in larger]]
        )

    def _factor_changes(self, term: int, subset: int) -> FactorChanges:
        given = self.design.masks[subset] & (np.ptp(self.design.exog, axis=0) > 0)
        own = self.design.term_of_column == term
        return self.direction.factor_changes(own[self._free], given[self._free])


def terms_that_follow(
    design: Design, model: Model, span: Interval, start: int = 0
) -> tuple[str, ...]:
    """The optional terms that are effects of the response, and would absorb a change in `span`.

    The `model` knows those that gave themselves away at any date. The others change from the rows
    since `start`, and keep their relation to the response while it loses its relation to them.
    """
    if not design.terms:
        return ()
    rows, row = np.setdiff1d(np.arange(start, span.stop), model.outlier_rows, True), span.start
    inside = np.ptp(design.exog, axis=0) > 0
    effects = set(design.term_of_column[inside].tolist())
    if model.reference:
        inside &= np.isin(np.arange(design.ncoef), model.reference)
    narrow = ~wide_columns(design)
    net = net_design(design, model.with_steps([row])) if model.is_adjusted else design
    variables, scale = np.vstack([net.exog[rows].T[narrow], net.response[rows]]), design.scale[rows]
    split = int(np.searchsorted(rows, row))
    direction = DirectionTest(variables, split, whiten=lambda values: values / scale)
    while True:
        terms, leads = set(design.term_of_column[inside].tolist()) - {-1}, {}
        for term in terms:
            own = direction.factor_changes((design.term_of_column == term)[narrow], inside[narrow])
            if own.followed and (model.glm or own.response_given_term > tuning.STEADY):
                leads[term] = own.response_given_term - own.term_given_response
        if not leads:
            return tuple(design.terms[term] for term in sorted(effects - terms - {-1}))
        inside &= design.term_of_column != max(leads, key=leads.__getitem__)
