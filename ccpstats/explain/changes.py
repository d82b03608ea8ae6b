"""Setting structural breaks beside causal change points."""

from typing import NamedTuple

import numpy as np

from ccpstats.adjust import Transformed
from ccpstats.inference.tails import sidak
from ccpstats.intervals import rows_to_trust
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
    problem: Problem,
    method: Method,
    found: Segmentation,
    breaks: list[int],
    faint: list[int],
    transformed: Transformed,
) -> list[Change]:
    """Merge the search's points with the user's rows `breaks`, each with its deciding test.

    The model's `faint` shifts join them, where neither is near.
    """
    sample = problem.tester.sample
    points = {transformed.original(point): point for point in found.points}
    # Two changes closer than the shortest default regime cannot be told apart (tuned).
    reach = min(problem.min_size, max(len(sample.whole) // 20, rows_to_trust(sample.most_columns)))
    partner: dict[int, int] = {}
    for distance, point, row in sorted((abs(p - b), p, b) for p in points for b in breaks):
        if distance < reach and point not in partner and row not in partner.values():
            partner[point] = row

    changes, rows = [], {*points, *(set(breaks) - set(partner.values()))}
    for row in sorted(
        rows | {row for row in faint if all(abs(row - own) >= reach for own in rows)}
    ):
        inner = points.get(row, min(max(transformed.renumbered(row), 1), len(sample.whole) - 1))
        interval, at, tests = method.evidence(problem, found, inner)
        log_p = problem.tester.log_pvalues(interval, at)
        pvalue = float(np.exp(sidak(log_p.max(), tests)))
        is_causal = row in points
        is_stable = not is_causal and log_p.max() > np.log(problem.alpha / tests)
        subset = int(log_p.argmax()) if is_stable else None
        changes.append(
            Change(
                row, is_causal, row in partner or (row in breaks and not is_causal), pvalue, subset
            )
        )
    return changes
