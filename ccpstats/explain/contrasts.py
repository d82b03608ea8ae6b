"""What a series, a panel and a monitor each offer at a date, and the rules that all three share.

An adapter compares one variable's regression on some given columns, before and from the date. It
says how clear the change is, and how large. From those two answers alone, the functions here find
the terms that moved, give the verdict, tell the response's effects from its causes, and give the
account of what changed.

References
----------
Huang, Peters and Pfister (2024), for causal and non-causal changes.
Schölkopf and others (2012), for how an effect is told from a cause.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Ints
from ccpstats.inference.effects import Columns, FactorChanges
from ccpstats.inference.tails import sidak
from ccpstats.quantities import Counterfactual, Quantity, ratio_of


class Explanation(NamedTuple):
    """The estimates that describe one change, and what a plot draws below the response."""

    quantities: list[Quantity]
    counterfactuals: list[Counterfactual]

    @classmethod
    def joined(cls, parts: Collection["Explanation"]) -> "Explanation":
        return cls(
            [quantity for part in parts for quantity in part.quantities],
            [counterfactual for part in parts for counterfactual in part.counterfactuals],
        )


class Verdict(NamedTuple):
    """`moved` numbers optional terms. `reason` says why an undecided change is so."""

    name: str
    moved: tuple[int, ...] = ()
    reason: str = ""


CAUSAL = Verdict("causal")


class Contrasts(ABC):
    """The regressions that can be compared before and from one date.

    The variables are numbered: first the columns, and then the response. `owners` has each column's
    optional term, or -1 if the column is always kept.
    """

    owners: Ints

    @abstractmethod
    def log_pvalue(self, variable: int, given: Ints, only_level: bool = False) -> float:
        """Test the variable's regression on the `given` columns: its level, slopes and noise."""

    @abstractmethod
    def estimates(self, variable: int, given: Ints) -> Explanation:
        """Measure that regression on both sides of the date. The level comes first."""

    @property
    def response(self) -> int:
        """The response's number among the variables."""
        return len(self.owners)

    def columns_of(self, terms: Bools) -> Ints:
        """The columns of a mask of optional `terms`, with the kept ones."""
        return np.flatnonzero(np.append(terms, True)[self.owners])

    def factor_changes(self, term: int, given: Ints) -> FactorChanges:
        """How a `term` and the response changed, alone and given each other, beside the `given`."""

        def evidence(variables: Columns, others: Columns) -> float:
            each = [self.log_pvalue(variable, np.array(others, int)) for variable in variables]
            return float(-2 * sidak(min(each), len(each)))

        columns = tuple(np.flatnonzero(self.owners == term).tolist())
        others = tuple(given[self.owners[given] != term].tolist())
        return FactorChanges(evidence, columns, others, self.response)


def moved_terms(
    contrasts: Contrasts, suspects: Bools, given: Bools, only_level: bool = False
) -> tuple[int, ...]:
    """The `suspects` whose regression on the other `given` terms changed at the date.

    Both are masks of the optional terms. The suspects' columns share ``MOVED_LEVEL`` by
    Bonferroni's rule.
    """
    owners, moved = contrasts.owners, set()
    columns = np.flatnonzero(np.append(suspects, False)[owners])
    others = contrasts.columns_of(given)
    for column in columns.tolist():
        log_p = contrasts.log_pvalue(column, others[owners[others] != owners[column]], only_level)
        if log_p < np.log(tuning.MOVED_LEVEL / len(columns)):
            moved.add(int(owners[column]))
    return tuple(sorted(moved))


def judge(contrasts: Contrasts, stable: Bools | None, broken: Bools, excuse: str = "") -> Verdict:
    """The verdict on a change that is not causal: the subset `stable` held, and `broken` did not.

    One of the terms in which they differ must then have changed. "Non-causal" needs that positive
    finding, since without it the data fit a change in the mechanism as well. An `excuse` names what
    else could have made the break.
    """
    if stable is None:
        return Verdict("undecided", reason="the search could not confirm it")
    suspects = stable != broken
    if moved := moved_terms(contrasts, suspects, stable):
        return Verdict("non-causal", moved)
    reason = "no covariate moved" if suspects.any() else "it could be chance"
    return Verdict("undecided", reason=excuse or reason)


def effects_among(contrasts: Contrasts, given: Ints, is_glm: bool = False) -> set[int]:
    """The terms of the `given` columns that are effects of the response, and absorb its change.

    Such a term keeps its relation to the response, while the response loses its relation to the
    term. Beside an effect that measures it closely a GLM's change hardly shows, so there the first
    half is enough. Beside an effect a cause seems to follow too, so the clearest goes first.
    """
    owners, effects = contrasts.owners, set[int]()
    while True:
        leads = {}
        for term in set(owners[given].tolist()) - {-1}:
            changes = contrasts.factor_changes(term, given)
            if changes.followed and (is_glm or changes.response_given_term > tuning.STEADY):
                leads[term] = changes.response_given_term - changes.term_given_response
        if not leads:
            return effects
        effects.add(clearest := max(leads, key=leads.__getitem__))
        given = given[owners[given] != clearest]


def account(contrasts: Contrasts, given: Ints, moved: Collection[int] = ()) -> Explanation:
    """What changed: in each term that `moved`, or else in the response, beside those `given`."""
    variables = np.flatnonzero(np.isin(contrasts.owners, list(moved))).tolist()
    if not moved:
        variables = [contrasts.response]
    return Explanation.joined([contrasts.estimates(variable, given) for variable in variables])


def undone(start: Explanation) -> Explanation:
    """The end of an episode undoes its `start`. Its own rows may be too few for an equation."""
    levels = (q for q in start.quantities if q.name == "level")
    quantities = [
        q._replace(before=q.after, after=q.before, ratio=ratio_of(q.ratio, 1)) for q in levels
    ]
    return Explanation(quantities, [])
