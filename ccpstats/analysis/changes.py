"""Setting structural breaks beside causal change points."""

from typing import NamedTuple

import numpy as np

from ccpstats.inference.tails import sidak
from ccpstats.search import Method, Problem, Segmentation


class Change(NamedTuple):
    """One event. `subset` numbers what stays stable across a non-causal one, if anything does."""

    row: int
    is_causal: bool
    is_structural: bool
    pvalue: float
    subset: int | None

    @property
    def kind(self) -> str:
        return "causal" if self.is_causal else "non-causal"


def list_changes(
    problem: Problem, method: Method, found: Segmentation, breaks: list[int]
) -> list[Change]:
    """Merge the two lists of rows, and attach to each event the test that decided it."""
    sample = problem.tester.sample
    # Two changes closer than the shortest default regime cannot be told apart (tuned).
    reach = min(problem.min_size, max(len(sample.whole) // 20, sample.most_columns + 5))
    partner: dict[int, int] = {}
    for distance, point, row in sorted((abs(p - b), p, b) for p in found.points for b in breaks):
        if distance < reach and point not in partner and row not in partner.values():
            partner[point] = row

    changes = []
    for row in sorted({*found.points, *(set(breaks) - set(partner.values()))}):
        interval, at, tests = method.evidence(problem, found, row)
        log_p = problem.tester.log_pvalues(interval, at)
        pvalue = float(np.exp(sidak(log_p.max(), tests)))
        is_causal = row in found.points
        is_stable = not is_causal and log_p.max() > np.log(problem.alpha / tests)
        subset = int(log_p.argmax()) if is_stable else None
        changes.append(Change(row, is_causal, row in partner or not is_causal, pvalue, subset))
    return changes
