"""The paper's Algorithm 1: keep the candidates that no subset survives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ccpstats.search.base import Evidence, Method, Problem, Segmentation


@dataclass(frozen=True)
class Prune(Method):
    """Test each candidate at its own date, between its neighbours, with Bonferroni.

    Parameters
    ----------
    candidates : sequence of time labels, optional
        The first row of each possible new regime. Default: Bai-Perron's breaks.

    Examples
    --------
    >>> from ccpstats import ccp, datasets
    >>> method = Prune(candidates=[1899, 1940])
    >>> ccp("volume ~ 1", datasets.load_nile(), time="year", method=method).dates.tolist()
    [1899]
    """

    serves_glms: ClassVar[bool] = True

    candidates: Sequence[Any] | None = None

    @property
    def title(self) -> str:
        return "prune"

    @property
    def dates_without(self) -> tuple[str, ...]:
        return () if self.candidates is None else ("min_size",)

    def search(self, problem: Problem, candidates: list[int]) -> Segmentation:
        return pruned(problem, Segmentation(candidates))


def pruned(problem: Problem, found: Segmentation) -> Segmentation:
    """Keep the points across which no subset is accepted."""
    rows = found.points
    evidence = {
        row: Evidence(interval, row, len(rows))
        for row, interval in zip(rows, problem.whole.around(rows), strict=True)
    }
    points = [
        row
        for row, (interval, _, tests) in evidence.items()
        if not problem.tester.passes(interval, problem.alpha / tests, at=row)
    ]
    return replace(found, points=points, evidence=evidence)
