"""The paper's Algorithms 3 and 4: seeded intervals, narrowest over threshold."""

from dataclasses import dataclass
from math import ceil, floor, log
from numbers import Real

from ccpstats.errors import CCPError
from ccpstats.intervals import Interval
from ccpstats.search.base import Curve, Method, Problem, Segmentation
from ccpstats.search.loss import search_curve
from ccpstats.search.prune import pruned

# Keeps 2.0000000000000004 from being rounded up to 3.
SLACK = 1e-9


@dataclass(frozen=True)
class SeededBinSeg(Method):
    """Date changes in the narrowest seeded intervals that fail the test.

    Parameters
    ----------
    decay : float
        The ratio of one level's interval length to the last's, from 0.5 up to 1.
    prune : bool
        Whether to test the points found, as `Prune` does, and keep those that hold.

    Examples
    --------
    >>> from ccpstats import ccp, simulation
    >>> data = simulation.scenario("experiment3").simulate(2000, seed=0)
    >>> len(ccp("y ~ .", data, method=SeededBinSeg(decay=0.6)).breakpoints)
    2
    """

    decay: float = 2**-0.5
    prune: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.decay, Real) and 0.5 <= self.decay < 1):
            raise CCPError(f"decay must be at least 0.5 and below 1, not {self.decay!r}.")

    @property
    def title(self) -> str:
        return "seeded, pruned" if self.prune else "seeded"

    def search(self, problem: Problem, candidates: list[int]) -> Segmentation:
        tester = problem.tester
        curves: dict[int, Curve] = {}

        def is_uncut(interval: Interval) -> bool:
            return not any(interval.start <= point < interval.stop for point in curves)

        for level in reversed(seeded_levels(len(problem.whole), 2 * problem.min_size, self.decay)):
            failing = [i for i in level if is_uncut(i) and not tester.passes(i, problem.alpha)]
            for interval in sorted(failing, key=lambda i: tester.log_pvalues(i).max()):
                if is_uncut(interval) and (curve := search_curve(problem, interval, list(curves))):
                    curves[curve.best] = curve
        found = Segmentation(sorted(curves), curves=curves)
        return pruned(problem, found) if self.prune else found


def seeded_levels(n: int, shortest: int, decay: float) -> list[list[Interval]]:
    """List the seeded intervals level by level, from the whole sample down to `shortest` rows."""
    levels = [[Interval(0, n)]]
    for depth in range(1, floor(1 + log(n / shortest) / log(1 / decay) + SLACK)):
        length, count = n * decay**depth, 2 * ceil(decay**-depth - SLACK) - 1
        starts = [number * (n - length) / (count - 1) for number in range(count)]
        levels.append([Interval(floor(s + SLACK), ceil(s + length - SLACK)) for s in starts])
    return levels
