"""The paper's causal stability loss, and the single change that minimises it."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.errors import CCPError
from ccpstats.inference import Sample
from ccpstats.intervals import Interval, Spans, rows_to_fit
from ccpstats.search.base import Curve, Method, Problem, Segmentation
from ccpstats.validation import check_count

BLOCKS_AT_ONCE = 2**15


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
        own, everywhere = sample.engine.prediction_errors(masks, blocks, owners)
        gaps = (everywhere - own) / np.maximum(outside, 1) - own / inside
        # A side of one block is its own complement.
        gaps *= outside > 0
        lowest = np.minimum(lowest, np.add.reduceat(gaps * gaps, firsts, axis=1).min(axis=0))
    return lowest, counts
