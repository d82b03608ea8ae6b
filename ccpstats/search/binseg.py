"""The paper's Algorithm 2: binary segmentation with the causal stability loss."""

from dataclasses import dataclass

from ccpstats.intervals import Interval
from ccpstats.search.base import Curve, Method, Problem, Segmentation
from ccpstats.search.loss import search_curve
from ccpstats.search.prune import pruned


@dataclass(frozen=True)
class BinSeg(Method):
    """Split each interval that fails the test where its loss is smallest.

    Parameters
    ----------
    prune : bool
        Whether to test the points found, as `Prune` does, and keep those that hold.

    Examples
    --------
    >>> from ccpstats import ccp, simulation
    >>> data = simulation.scenario("no_change").simulate(500, seed=0)
    >>> len(ccp("y ~ .", data, method=BinSeg(prune=False)).breakpoints)
    0
    """

    prune: bool = True

    @property
    def title(self) -> str:
        return "binseg, pruned" if self.prune else "binseg"

    def search(self, problem: Problem, candidates: list[int]) -> Segmentation:
        curves = _split(problem, problem.whole)
        found = Segmentation(sorted(curves), curves=curves)
        return pruned(problem, found) if self.prune else found


def _split(problem: Problem, interval: Interval) -> dict[int, Curve]:
    if len(interval) < 2 * problem.min_size or problem.tester.passes(interval, problem.alpha):
        return {}
    curve = search_curve(problem, interval, [interval.start, interval.stop])
    if curve is None:
        return {}
    before, after = interval.split(curve.best)
    return _split(problem, before) | {curve.best: curve} | _split(problem, after)
