"""Dating one causal change within an interval."""

from typing import NamedTuple

import numpy as np

from ccpstats.intervals import Interval
from ccpstats.invariance import Tester
from ccpstats.search.base import Problem

MOST_CANDIDATES = 5
# A likelihood ratio that noise alone hardly ever reaches, and that pins down a date.
CLEAR_RATIO = 30


class Candidate(NamedTuple):
    """A row at which `subset` changes most, and its likelihood ratio there."""

    row: int
    subset: int
    ratio: float


def candidates(problem: Problem, interval: Interval) -> list[Candidate]:
    """List the subsets' best rows, strongest first; rows close together count as one."""
    likelihood, margin = problem.tester.likelihood, problem.min_size
    survey = likelihood.survey(interval, margin)
    reach = max(2 * survey.step, min(margin // 2, len(interval) // 40))
    unclaimed = np.argsort(-survey.peak_ratios, kind="stable")
    found: list[Candidate] = []
    while len(unclaimed) and len(found) < MOST_CANDIDATES:
        subset = int(unclaimed[0])
        row = int(survey.peak_rows[subset])
        found.append(Candidate(row, subset, float(survey.peak_ratios[subset])))
        unclaimed = unclaimed[np.abs(survey.peak_rows[unclaimed] - row) > reach]
    return found


def exact_row(problem: Problem, interval: Interval, candidate: Candidate) -> int:
    """Move a candidate from the survey's grid to its subset's best row."""
    subsets = np.array([candidate.subset])
    return problem.tester.likelihood.refine(subsets, interval, problem.min_size, candidate.row)


def locate(problem: Problem, interval: Interval) -> int:
    """Pick the candidate with the most stable sides, and let the subsets stable there date it."""
    tester, alpha, margin = problem.tester, problem.alpha, problem.min_size

    def most_stable(rows: list[int]) -> int:
        return max(rows, key=lambda row: _stability(tester, interval.split(row), alpha))

    def explains(row: int, level: float) -> bool:
        return all(tester.passes(side, level) for side in interval.split(row))

    # A subset in which a change is faint peaks almost anywhere, so clear peaks go first.
    found = candidates(problem, interval)
    rows = [exact_row(problem, interval, c) for c in found if c.ratio >= CLEAR_RATIO]
    if not rows or not explains(most_stable(rows), alpha / 10):
        rows += [exact_row(problem, interval, c) for c in found if c.ratio < CLEAR_RATIO]
        rows.append(tester.likelihood.survey(interval, margin).minimax_row)
    row = most_stable(rows)
    stable = tester.accepted(interval.split(row), alpha / 10)
    if len(stable) == 0:
        return row
    better = tester.likelihood.best_row(stable, interval, interval.interior(margin))
    return better if explains(better, alpha / 10) else row


def _stability(tester: Tester, sides: list[Interval], alpha: float) -> float:
    """Sum the sides' log p-values, and count them again for one subset on both.

    A response's causes are stable on both sides of its change. A wrong date usually needs
    a different subset on each.
    """
    subsets = np.union1d(*map(tester.shortlist, sides))
    before, after = (tester.log_pvalues(side, subsets=subsets) for side in sides)
    return before.max() + after.max() + max((before + after).max(), 4 * np.log(alpha))
