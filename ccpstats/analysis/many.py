"""The findings of many analyses: one for each group in `ccp_by`, or each variable in `ccp_each`."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpstats.analysis import notes as wording
from ccpstats.analysis.findings import Findings
from ccpstats.analysis.notes import row_notes
from ccpstats.errors import counted, listed
from ccpstats.explain.events import Event, Move, Origin, gather_events
from ccpstats.explain.sides import Contrast
from ccpstats.formula import Design
from ccpstats.intervals import Interval, rows_to_trust

# The level of the dates' intervals, by which changes are matched.
DATE_ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class GroupFindings:
    """The findings for each value of the columns `by`, or why there are none."""

    by: list[Hashable]
    groups: dict[Hashable, Findings]
    errors: dict[Hashable, str]

    @property
    def changed(self) -> int:
        """How many groups have a causal change."""
        return sum(bool(findings.points) for findings in self.groups.values())

    @property
    def ran(self) -> dict[str, list[str]]:
        """The tests, covariances and families that ran, which the data may vary by group."""
        each = [findings.ran._asdict() for findings in self.groups.values()]
        return {name: sorted({ran[name] for ran in each}) for name in each[0]}

    @property
    def dropped(self) -> int:
        return sum(sum(findings.design.dropped.values()) for findings in self.groups.values())

    @property
    def doubts(self) -> list[str]:
        doubts = []
        if self.errors:
            failed = counted(len(self.errors), "group")
            doubts.append(f"{failed} failed ({listed(self.errors)}); see .errors.")
        if doubted := [group for group, findings in self.groups.items() if findings.doubts]:
            doubts.append(
                f"There are doubts about {counted(len(doubted), 'group')} ({listed(doubted)}); "
                f"each one's summary has them. The first: {self.groups[doubted[0]].doubts[0]}"
            )
        return doubts


class VariableFindings(NamedTuple):
    """What was found with one variable as the response."""

    findings: Findings
    origins: list[Origin]
    moves: list[Move]

    @classmethod
    def of(
        cls, findings: Findings, alone: Callable[[float], Findings], count: int
    ) -> "VariableFindings":
        """Gather the findings on one of `count` variables. `alone` analyses it without terms."""
        found = cls(findings, _origins(findings, count), _moves(findings, alone, count))
        _ = findings.doubts, findings.pvalue
        findings.clear_cache()
        return found


def _origins(findings: Findings, count: int) -> list[Origin]:
    if not findings.points:  # so no structural breaks need be dated
        return []
    design, origins = findings.design, []
    bounds = dict(zip(findings.points, findings.bounds(DATE_ALPHA), strict=True))
    for number, change in enumerate(findings.changes):
        if change.is_causal:
            shape, pvalue = findings.shape(number), min(count * change.pvalue, 1.0)
            last = None if shape.last is None else int(design.edges[shape.last])
            place = design.response_name, change.row, *bounds[change.row], number
            origins.append(Origin(*place, pvalue, shape.name, last))
    return origins


def _moves(findings: Findings, alone: Callable[[float], Findings], count: int) -> list[Move]:
    """The changes in the variable's own series.

    The first subset, which has no optional term, tests whether there are any. Dating them then
    needs no share of alpha. But a trend can hide a step from that test, and so can the shocks of
    dates that rows share, so there the series is searched in any case.
    """
    design, share = findings.design, findings.settings.alpha
    if findings.log_pvalues(design.whole)[0] <= np.log(share):
        series = alone(share * count)
    elif findings.model.has_trend or design.dates is not None:
        series = alone(share)
    else:
        return []
    dated = zip(series.points, series.bounds(DATE_ALPHA), strict=True)
    return [Move(design.response_name, row, *bounds) for row, bounds in dated]


def sides_differ(design: Design, row: int, alpha: float) -> bool:
    """Whether the level or the noise differs at a known `row`. A trend can pass for that."""
    if min(row, design.nobs - row) < rows_to_trust(design.ncoef):
        return False
    contrast = Contrast(design.response, design.exog.T, row, robust=True, dependent=True)
    return bool(contrast.log_pvalue() <= np.log(alpha))


@dataclass(eq=False)
class OriginFindings:
    """The `design` has all variables as its terms. Those in `errors` have no findings."""

    design: Design
    alpha: float
    variables: dict[str, Findings]
    errors: dict[str, str]
    events: list[Event]
    unexplained: list[Move]

    @classmethod
    def of(
        cls,
        design: Design,
        alpha: float,
        found: Mapping[str, VariableFindings],
        errors: dict[str, str],
        follows: Callable[[str, Interval, int], bool],
    ) -> "OriginFindings":
        """`follows` says whether a variable moved at a row, from the rows of an interval."""
        origins = [origin for one in found.values() for origin in one.origins]
        moves = [move for one in found.values() for move in one.moves]
        variables = {name: one.findings for name, one in found.items()}
        events, unexplained = gather_events(origins, moves, design.date_numbers)
        # A move that is too faint for a search may still show at an event's date.
        quiet = [name for name, one in found.items() if not one.moves and design.dates is None]
        rows = sorted({event.row for event in events})
        windows = dict(zip(rows, design.whole.around(rows), strict=True))
        for event in events:
            event.followers.extend(
                Move(name, event.row, event.row, event.row)
                for name in quiet
                if name not in event.origin_names and follows(name, windows[event.row], event.row)
            )
        return cls(design, alpha, variables, errors, events, unexplained)

    @property
    def count(self) -> int:
        """The number of variables that share alpha."""
        return len(self.variables) + len(self.errors)

    @property
    def pvalue(self) -> float:
        """Bonferroni's, which holds however the variables depend on each other."""
        return min(self.count * min(one.pvalue for one in self.variables.values()), 1.0)

    @property
    def doubts(self) -> list[str]:
        """The warnings. Any about the data come once, and any about variables in one sentence."""
        doubts = list(self.design.doubts)
        if self.errors:
            doubts.append(
                f"{counted(len(self.errors), 'variable')} could not be the response "
                f"({listed(self.errors)}). The first: {next(iter(self.errors.values()))}"
            )
        each = {
            name: further
            for name, one in self.variables.items()
            if (further := [doubt for doubt in one.doubts if doubt not in self.design.doubts])
        }
        if each:
            doubts.append(
                f"There are doubts about {counted(len(each), 'variable')} ({listed(each)}); each "
                f"one's summary has them. The first: {next(iter(each.values()))[0]}"
            )
        return doubts

    def notes(self) -> list[str]:
        """The doubts, and all else that a reader should know besides the tables."""
        sizes = [len(one.design.terms) for one in self.variables.values()]
        return [
            *wording.shared_cause_notes(self.design, self.events),
            *wording.unexplained_notes(self.design, self.unexplained),
            *self.doubts,
            *row_notes(self.design),
            *wording.screened_variables_notes(sizes, self.count),
        ]
