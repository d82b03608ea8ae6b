"""Verdicts. "Non-causal" needs a positive finding: a subset that held, and a term that moved.

If a subset is stable and the full regression breaks, the other terms must have changed given
that subset. If none did, the data fit a change in the mechanism as well.
"""

from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust import Model, Transformed
from ccpstats.adjust.refit import wide_columns
from ccpstats.adjust.shift_tests import ShiftTests
from ccpstats.arrays import Bools, Ints
from ccpstats.explain.changes import Change
from ccpstats.explain.contrast import Contrast
from ccpstats.formula import Design
from ccpstats.formula.time_terms import time_terms
from ccpstats.inference.segments import break_level
from ccpstats.intervals import Interval, rows_to_compare
from ccpstats.search import Problem


class Verdict(NamedTuple):
    """`moved` numbers optional terms. `reason` says why an undecided change is so."""

    name: str
    moved: tuple[int, ...] = ()
    reason: str = ""


NONE_HELD = Verdict("undecided", reason="the search could not confirm it")


def judge(
    design: Design,
    change: Change,
    rows: Ints,
    explained_by: str,
    by_trend: bool,
    tests: ShiftTests | None = None,
) -> Verdict:
    """The verdict on `change`, from the `rows` around it.

    `explained_by` names the adjustments that remove the break. If it is removed `by_trend`, no term
    can have caused it.
    """
    if change.is_causal:
        return Verdict("causal")
    if change.subset is None:
        return NONE_HELD
    stable = design.subsets[change.subset]
    moved = set() if by_trend else set(moved_terms(design, stable, rows, change.row))
    if tests and not by_trend:
        moved |= _stepped_terms(design, tests, stable, change.row)
    if moved:
        return Verdict("non-causal", tuple(sorted(moved)))
    if explained_by:
        return Verdict("undecided", reason=f"{explained_by} can explain it")
    if design.subsets[change.subset].all():
        return Verdict("undecided", reason="it could be chance")
    return Verdict("undecided", reason="no covariate moved")


def explaining_adjustments(
    model: Model, transformed: Transformed, problem: Problem, change: Change, rows: Ints
) -> str:
    """Name the adjustments if, given them, the largest subset shows no break at `change`."""
    words = {"dynamics": "persistence", "curvature": "curvature", "spread": "uneven noise"}
    names = [words[name] for name in model.names if name in words]
    if model.has_trend:
        names = ["a wandering level" if model.wander == 1 else "the trend"]
    if change.is_causal or not names:
        return ""
    window = transformed.renumbered_interval(Interval(rows[0], rows[-1] + 1))
    tester, at, tests = problem.tester, transformed.renumbered(change.row), transformed.shifts
    if tests and at in tests.breaks_below(problem.alpha):
        return ""
    # The model's search has tried every date for a shift that a trend could hide.
    is_open = at in window.interior(1) and not (tests and (model.has_trend or at in tests.shifts))
    largest = tester.sample.subsets[-1:]
    if is_open and tester.log_pvalues(window, at, largest) < np.log(break_level()):
        return ""
    return " or ".join(names)


def moved_terms(design: Design, stable: Bools, rows: Ints, row: int) -> tuple[int, ...]:
    """The terms outside `stable` whose level, slopes or noise given it changed at `row`.

    Each column has those three tests, and all share ``MOVED_LEVEL`` by Bonferroni's rule.
    """
    given = design.columns_of(stable)
    split = int(np.searchsorted(rows, row))
    if min(split, len(rows) - split) < rows_to_compare(given.sum()):
        return ()
    columns, moved = np.flatnonzero(~given), set()
    for column in columns.tolist():
        contrast = term_contrast(design, column, given, rows, row)
        pvalues = contrast.level().pvalue, contrast.joint_pvalue(), contrast.noise().pvalue
        if min(pvalues) * len(pvalues) * len(columns) < tuning.MOVED_LEVEL:
            moved.add(int(design.term_of_column[column]))
    return tuple(sorted(_timeless(design, moved)))


def terms_with_it(
    design: Design, rows: Ints, row: int, tests: ShiftTests | None
) -> tuple[int, ...]:
    """The optional terms whose own level changed at `row`, where the response's mechanism did."""
    nothing = np.zeros(len(design.terms), dtype=bool)
    if tests:
        return tuple(sorted(_stepped_terms(design, tests, nothing, row)))
    given, split = design.columns_of(nothing), int(np.searchsorted(rows, row))
    if min(split, len(rows) - split) < rows_to_compare(given.sum()):
        return ()
    columns = np.flatnonzero(~given & ~wide_columns(design)).tolist()
    pvalues = {c: term_contrast(design, c, given, rows, row).level().pvalue for c in columns}
    stepped = [c for c in columns if pvalues[c] * len(columns) < tuning.MOVED_LEVEL]
    return tuple(sorted(set(design.term_of_column[stepped].tolist())))


def _stepped_terms(design: Design, tests: ShiftTests, stable: Bools, row: int) -> set[int]:
    """The terms outside `stable` that step at `row` under the model of their own noise."""
    given = design.columns_of(stable)
    columns = np.flatnonzero(~given & ~wide_columns(design)).tolist()
    level = np.log(tuning.MOVED_LEVEL / max(len(columns), 1))
    stepped = {int(design.term_of_column[c]) for c in columns if tests.moved(c, given, row) < level}
    return _timeless(design, stepped)


def _timeless(design: Design, terms: set[int]) -> set[int]:
    """The `terms` without any that are functions of time, since the calendar cannot move."""
    in_time = time_terms(design, [design.terms[term] for term in terms])
    return {term for term in terms if design.terms[term] not in in_time}


def term_contrast(design: Design, column: int, given: Bools, rows: Ints, row: int) -> Contrast:
    """Compare one column's regression on those `given`. Nothing is assumed of its noise."""
    exog = design.exog.T
    # A covariate has a level of its own even if the response has no intercept.
    columns = np.vstack([exog[given].take(rows, axis=1), np.ones(len(rows))])
    if (np.ptp(columns[:-1], axis=1) == 0).any():
        columns = columns[:-1]
    split = int(np.searchsorted(rows, row))
    return Contrast(exog[column, rows], columns, split, robust=True, dependent=True)
