"""Dating one causal change within an interval."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ccpstats.inference.tails import date_cutoff
from ccpstats.intervals import Interval
from ccpstats.search.base import Problem

# Tuned for speed: the dates that are tried for one change.
MOST_CANDIDATES = 5


class Candidate(NamedTuple):
    """A row at which `subset` changes most."""

    row: int
    subset: int


def candidates(problem: Problem, interval: Interval) -> list[Candidate]:
    """List the subsets' best rows, strongest first; rows close together count as one."""
    likelihood, margin = problem.tester.likelihood, problem.min_size
    peaks = likelihood.peaks(interval, margin)
    reach = max(2 * peaks.step, min(margin // 2, len(interval) // 40))
    unclaimed = np.argsort(-peaks.peak_ratios, kind="stable")
    found: list[Candidate] = []
    while len(unclaimed) and len(found) < MOST_CANDIDATES:
        subset = int(unclaimed[0])
        row = int(peaks.peak_rows[subset])
        found.append(Candidate(row, subset))
        unclaimed = unclaimed[np.abs(peaks.peak_rows[unclaimed] - row) > reach]
    return found


def exact_row(problem: Problem, interval: Interval, candidate: Candidate) -> int:
    """Move a candidate from the coarse grid to its subset's best row."""
    subsets = np.array([candidate.subset])
    return problem.tester.likelihood.refine(subsets, interval, problem.min_size, candidate.row)


class Locator:
    """Dates changes in one interval after another."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.tester = problem, problem.tester
        self.locate = cache(self._locate)
        self._rows_tried: list[int] = []

    def _locate(self, interval: Interval) -> int:
        """Take a date of the model's own, if it does as well as the one that the subsets give."""
        problem, sample = self.problem, self.tester.sample
        if not (dates := problem.dates_in(interval)):
            return self._by_subsets(interval)
        known = self._most_stable(interval, dates)
        explains = self._explains(interval, known)
        # A GLM's scores, or rows without their steps, cannot confirm a date.
        if not interval.interior(problem.min_size) or (
            explains and (sample.family or sample.shifts)
        ):
            return known
        row = self._by_subsets(interval)
        if not (explains and self._explains(interval, row)):
            is_near = abs(row - known) < problem.min_size and bool(sample.shifts)
            return known if is_near else self._most_stable(interval, [known, row])
        ratios = self.tester.likelihood.ratios(
            problem.dating_subsets(interval, row), interval, np.array([row, known])
        )
        return (
            known
            if np.mean(ratios[:, 0] - ratios[:, 1]) < date_cutoff(problem.dating_level)
            else row
        )

    def _explains(self, interval: Interval, row: int) -> bool:
        return self.problem.both_pass(interval, row, self.problem.dating_level)

    def _by_subsets(self, interval: Interval) -> int:
        """Pick the candidate with the most stable sides; the subsets stable there date it."""
        likelihood, margin = self.tester.likelihood, self.problem.min_size
        rows = [self._row(interval, candidate) for candidate in candidates(self.problem, interval)]
        if not self._explains(interval, self._most_stable(interval, rows)):
            peaks = likelihood.peaks(interval, margin)
            if all(abs(peaks.minimax_row - row) > 2 * peaks.step for row in rows):
                rows.append(peaks.minimax_row)
        row = self._most_stable(interval, rows)
        stable = self.problem.stable_across(interval, row)
        if len(stable) == 0:
            return row
        better = likelihood.best_row(stable, interval, interval.interior(margin))
        self._rows_tried.append(better)
        return better if self._explains(interval, better) else row

    def _row(self, interval: Interval, candidate: Candidate) -> int:
        """Date a candidate, by a row already tried if one is within a step of the coarse grid."""
        margin = self.problem.min_size
        step = self.tester.likelihood.peaks(interval, margin).step
        for row in reversed(self._rows_tried):
            if abs(row - candidate.row) < step and row in interval.interior(margin):
                return row
        self._rows_tried.append(exact_row(self.problem, interval, candidate))
        return self._rows_tried[-1]

    def _most_stable(self, interval: Interval, rows: list[int]) -> int:
        if len(rows) == 1:
            return rows[0]
        return max(rows, key=lambda row: self._stability(interval.split(row)))

    def _stability(self, sides: list[Interval]) -> float:
        """Sum the sides' log p-values, and count them again for one subset on both.

        A response's causes are stable on both sides of its change. A wrong date usually needs
        a different subset on each.
        """
        return sum(map(self.tester.stability, sides)) + self.tester.stability(*sides)
