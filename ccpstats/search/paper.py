"""The paper's methods: pruning, the causal stability loss, and two binary segmentations.

References
----------
Huang, Peters and Pfister (2024), Algorithms 1 to 4.
Kovács and others (2023), for the seeded intervals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, log
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.errors import CCPError, check_count
from ccpstats.inference import Sample
from ccpstats.intervals import Interval, Spans, rows_to_fit
from ccpstats.search.base import Curve, Evidence, Method, Problem, Segmentation

BLOCKS_AT_ONCE = 2**15
# Keeps 2.0000000000000004 from being rounded up to 3.
SLACK = 1e-9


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


@dataclass(frozen=True)
class Loss(Method):
    """Date exactly one change, where the causal stability loss is smallest.

    The method assumes that there is a change; the summary warns if the test finds none.

    Parameters
    ----------
    step : int
        Try only rows that are multiples of this.

    Examples
    --------
    >>> from ccpstats import ccp, simulation
    >>> data = simulation.scenario("experiment2_middle").simulate(1000, seed=0)
    >>> ccp("y ~ .", data, method=Loss(step=50)).breakpoints
    array([500])
    """

    step: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", check_count(self.step, "step", least=1))

    @property
    def title(self) -> str:
        return "loss"

    @property
    def dates_without(self) -> tuple[str, ...]:
        return "alpha", "cov_type"

    def search(self, problem: Problem, candidates: list[int]) -> Segmentation:
        allowed = problem.whole.interior(problem.min_size)
        rows = np.arange(ceil(allowed.start / self.step) * self.step, allowed.stop, self.step)
        if len(rows) == 0:
            raise CCPError(
                f"step={self.step} leaves no row to try between {allowed.start} and "
                f"{allowed[-1]}. Lower step or min_size."
            )
        curve = loss_curve(problem.tester.sample, problem.whole, rows, problem.min_size)
        return Segmentation([curve.best], curves={curve.best: curve})


def search_curve(problem: Problem, interval: Interval, points: list[int]) -> Curve | None:
    """The loss as the searches use it; None if no row is far enough from `points` and the ends."""
    sample = problem.tester.sample
    rows = np.array(interval.interior(max(ceil(len(interval) / 10), 10)), dtype=int)
    for point in [problem.whole.start, *points, problem.whole.stop]:
        rows = rows[np.abs(rows - point) >= problem.min_size]
    block = max(len(interval) // 10, rows_to_fit(sample.most_columns))
    return loss_curve(sample, interval, rows, block) if len(rows) else None


def loss_curve(sample: Sample, interval: Interval, rows: Ints, block: int) -> Curve:
    """Evaluate the loss of splitting `interval` at each of `rows`, with blocks of `block` rows."""
    size = max(BLOCKS_AT_ONCE * block // len(interval), 1)
    values = []
    for splits in np.split(rows, range(size, len(rows), size)):
        sides = Spans.sides(interval, splits).pick(slice(1, None))
        instability, blocks = _instability(sample, sides, block)
        values.append(instability.reshape(2, -1).sum(axis=0) / blocks.reshape(2, -1).sum(axis=0))
    return Curve(rows, np.concatenate(values))


def _instability(sample: Sample, sides: Spans, size: int) -> tuple[Floats, Ints]:
    """Each side's minimal OLS instability and its number of blocks."""
    counts = np.maximum((sides.stops - sides.starts) // size, 1)
    firsts = np.cumsum(counts) - counts
    owners = sides.pick(np.repeat(np.arange(len(sides)), counts))
    starts = owners.starts + size * (np.arange(len(owners)) - np.repeat(firsts, counts))
    stops = starts + size
    stops[firsts + counts - 1] = sides.stops
    blocks = Spans(starts, stops)
    inside = stops - starts
    outside = owners.stops - owners.starts - inside

    lowest = np.full(len(sides), np.inf)
    for subsets in sample.blocks(sample.subsets, len(blocks) // 8 + 1):
        masks = sample.masks[subsets]
        in_block, everywhere = sample.engine.prediction_errors(masks, blocks, owners)
        gaps = (everywhere - in_block) / np.maximum(outside, 1) - in_block / inside
        # A side of one block is its own complement.
        gaps[:, outside == 0] = 0
        lowest = np.minimum(lowest, np.add.reduceat(gaps * gaps, firsts, axis=1).min(axis=0))
    return lowest, counts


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
