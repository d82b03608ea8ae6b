"""Bai and Perron's least-squares break dates, by dynamic programming."""

from dataclasses import dataclass

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.inference import Sample
from ccpstats.inference.tails import TINY
from ccpstats.intervals import ZOOM_STEPS, Spans, near, zoom_grid
from ccpstats.limits import MOST_EXACT_ROWS, check_limit

SEGMENTS_AT_ONCE = 2**16
# Tuned for speed: the rows of the grid, and the most that a small min_size can make them.
COARSE_ROWS, FINEST_ROWS = 200, 1500
# More breaks than this are tried only on request: the work grows with their number.
MOST_BREAKS = 100


@dataclass(frozen=True, eq=False)
class Dating:
    """The best partition, its RSS and its BIC for each number of breaks from 0."""

    partitions: list[list[int]]
    rss: Floats
    bic: Floats
    chosen: int
    is_exact: bool
    one_at_a_time: list[int] | None = None  # the sequential procedure's own dates

    @property
    def points(self) -> list[int]:
        return self.partitions[self.chosen] if self.one_at_a_time is None else self.one_at_a_time


def bic(rss: Floats, n: int, breaking: int, fixed: int = 0) -> Floats:
    """Count the coefficients, the break dates and the variance, as strucchange does."""
    fit = n * (np.log(np.maximum(rss, TINY) / n) + 1 + np.log(2 * np.pi))
    return fit + np.log(n) * ((breaking + 1) * np.arange(1, len(rss) + 1) + fixed)


def lwz(rss: Floats, n: int, breaking: int) -> Floats:
    """The criterion of Liu, Wu and Zidek (1997), on Bai and Perron's scale."""
    extra = np.arange(len(rss)) * (breaking + 1)
    variances = np.maximum(rss, TINY) / np.maximum(n - breaking - extra, 1)
    return np.log(variances) + extra * 0.299 * np.log(n) ** 2.1 / n


def date_breaks(
    sample: Sample,
    min_size: int,
    exact: bool,
    breaks: int | None = None,
    max_breaks: int | None = None,
) -> Dating:
    """Date the breaks of a sample whose one subset is the full regression."""
    n = len(sample.whole)
    if max_breaks is None:
        max_breaks = min(max(-(-n // min_size) - 2, 1), MOST_BREAKS)
    search = _Search(sample, min_size, max(max_breaks, breaks or 0), breaks)
    allowed = sample.whole.interior(min_size)
    if exact:
        check_limit(n, MOST_EXACT_ROWS, "exact=True would search {} rows", "Leave it out.")
    stride = (
        1
        if exact
        else max(min(n // COARSE_ROWS, min_size // 2), n // max(FINEST_ROWS, 4 * search.most), 1)
    )
    # Multiples of min_size are on the grid, so that the tightest partitions exist there too.
    rows = np.arange(allowed.start, allowed.stop)
    rows = np.union1d(rows[rows % max(min_size, stride) % stride == 0], [allowed[-1]])
    with sample.progress.task("Dating breaks", "rows", len(rows) + 1 if stride == 1 else None):
        dating = search.among(rows, is_exact=stride == 1)
        while not dating.is_exact:
            rivals = dating.partitions[max(dating.chosen - 1, 0) : dating.chosen + 2]
            finer = np.union1d(rows, search.polish(rivals, stride))
            if len(finer) == len(rows):
                break
            rows = finer.astype(int)
            dating = search.among(rows, is_exact=False)
    return dating


class _Search:
    def __init__(self, sample: Sample, min_size: int, most: int, breaks: int | None) -> None:
        self.sample, self.min_size, self.most, self.breaks = sample, min_size, most, breaks

    def among(self, rows: Ints, is_exact: bool) -> Dating:
        """Find the best partitions that break only at `rows`."""
        n = len(self.sample.whole)
        edges = np.concatenate([[0], rows, [n]])
        # cost[m, j] is the least RSS of the rows before edge j with m breaks.
        cost = np.full((self.most + 1, len(edges)), np.inf)
        last_break = np.zeros(cost.shape, dtype=np.int32)
        width = max(SEGMENTS_AT_ONCE // len(edges), 8)
        for first in range(1, len(edges), width):
            ends = slice(first, first + width)
            rss = self._segment_rss(edges, edges[ends])
            cost[0, ends] = rss[:, 0]
            for count in range(1, min(self.most, edges[ends][-1] // self.min_size - 1) + 1):
                earliest = int(np.searchsorted(edges, count * self.min_size))
                totals = rss[:, earliest:] + cost[count - 1, earliest : rss.shape[1]]
                last_break[count, ends] = earliest + totals.argmin(axis=1)
                cost[count, ends] = totals.min(axis=1)
            self.sample.progress.advance(len(rss))

        partitions = []
        for count in range(self.most + 1):
            path = [len(edges) - 1]
            for remaining in range(count, 0, -1):
                path.append(int(last_break[remaining, path[-1]]))
            partitions.append(edges[path[:0:-1]].tolist())
        criterion = bic(cost[:, -1], n, len(self.sample.basis(0, self.sample.whole)))
        chosen = int(criterion.argmin()) if self.breaks is None else self.breaks
        return Dating(partitions, cost[:, -1].copy(), criterion, chosen, is_exact)

    def polish(self, partitions: list[list[int]], stride: int) -> list[int]:
        """Find the best row near each break, between its neighbours; all breaks at once."""
        whole = self.sample.whole
        pairs = (pair for p in partitions for pair in zip(p, whole.around(p), strict=True))
        breaks = dict.fromkeys(pairs)
        rows, intervals = [row for row, _ in breaks], [around for _, around in breaks]
        while rows and stride > 1:
            grids = [
                zoom_grid(near(row, ZOOM_STEPS * stride, around.interior(self.min_size)))
                for row, around in zip(rows, intervals, strict=True)
            ]
            counts, splits = [len(grid) for grid in grids], np.concatenate(grids)
            outer = Spans.of(intervals).pick(np.repeat(np.arange(len(grids)), counts))
            sides = Spans(np.append(outer.starts, splits), np.append(splits, outer.stops))
            rss = self.sample.engine.fit(self.sample.masks, sides).rss.reshape(2, -1).sum(axis=0)
            parts = np.split(rss, np.cumsum(counts)[:-1])
            rows = [int(grid[part.argmin()]) for grid, part in zip(grids, parts, strict=True)]
            stride = max(int(np.diff(grid).max(initial=1)) for grid in grids)
        return rows

    def _segment_rss(self, edges: Ints, stops: Ints) -> Floats:
        """The RSS from each edge (columns) to each of `stops` (rows); infinite if too short."""
        starts = edges[: np.searchsorted(edges, stops[-1] - self.min_size, side="right")]
        long_enough = stops[:, None] - starts >= self.min_size
        spans = Spans(
            np.broadcast_to(starts, long_enough.shape)[long_enough],
            np.repeat(stops, long_enough.sum(axis=1)),
        )
        rss = np.full(long_enough.shape, np.inf)
        rss[long_enough] = self.sample.engine.fit(self.sample.masks, spans).rss[0]
        return rss
