"""The search for many breaks, and the refinement of a date. They see only a cost or a score.

Dynamic programming gives the least-cost partition for each number of breaks. Its time is quadratic
in the rows at which it may break. So those are a grid at first, and then the best rows near the
breaks.

References
----------
Bai and Perron (2003), for the dynamic programme.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.intervals import Interval, Spans, near, thin
from ccpstats.progress import Progress

# Tuned for speed: the rows of a grid, the steps that a zoom keeps either side of the best one, and
# the rows that are few enough to try one by one.
GRID_POINTS, ZOOM_STEPS, DENSE_ROWS = 128, 6, 400
SEGMENTS_AT_ONCE = 2**16
# More breaks than this are tried only on request: the work grows with their number.
MOST_BREAKS = 100

Cost = Callable[[Spans], Floats]
# Tuned for speed: the fewest and most cells of the grid, and the rounds of refinement.
FEWEST_CELLS, MOST_CELLS, ROUNDS = 40, 200, 3


def best_rows(score: Callable[[Ints, Ints], Floats], ranges: list[range]) -> list[int]:
    """The best row in each of the `ranges`. `score` takes rows, and the number of each's range."""
    while True:
        grids = [thin(r, DENSE_ROWS if len(r) <= DENSE_ROWS else GRID_POINTS) for r in ranges]
        counts = [len(grid) for grid in grids]
        scores = score(np.concatenate(grids), np.repeat(np.arange(len(grids)), counts))
        parts = (scores[a:b] for a, b in pairwise(accumulate(counts, initial=0)))
        best = [int(grid[part.argmax()]) for grid, part in zip(grids, parts, strict=True)]
        if max(map(len, ranges)) <= DENSE_ROWS:
            return best
        steps = [int(grid[:2][-1] - grid[0]) for grid in grids]
        ranges = [*map(zoom, best, steps, ranges)]


def best_row(score: Callable[[Ints], Floats], rows: range) -> int:
    """The one of `rows` with the highest `score`."""
    return best_rows(lambda grid, _: score(grid), [rows])[0]


def zoom(row: int, step: int, rows: range) -> range:
    """The part of `rows` in which to look, if `row` was the best on a grid with this `step`."""
    return near(row, ZOOM_STEPS * step, rows)


class Partitions(NamedTuple):
    """The best breaks and their total cost, for each number of breaks from 0."""

    breaks: list[list[int]]
    costs: Floats
    chosen: int


@dataclass(frozen=True)
class Search:
    """For up to `most` breaks in `n` rows. `choose` picks their number from the total costs.

    If it will charge a `penalty` for each break, numbers of them that cannot win are not tried.
    """

    cost: Cost
    n: int
    min_size: int
    most: int
    choose: Callable[[Floats], int]
    progress: Progress = field(default_factory=Progress)
    penalty: float | None = None

    def run(self, stride: int) -> Partitions:
        """Start from every `stride`-th row, and add better ones until none is new. 1 is exact."""
        # Multiples of min_size are on the grid, so that the tightest partitions exist there too.
        whole, rows = Interval(0, self.n), np.arange(self.min_size, last := self.n - self.min_size)
        rows = np.append(rows[rows % max(self.min_size, stride) % stride == 0], last)
        with self.progress.task("Dating breaks", "rows", len(rows) + 1 if stride == 1 else None):
            found = self.among(rows)
            while stride > 1:
                rivals = found.breaks[max(found.chosen - 1, 0) : found.chosen + 2]
                pairs = {pair for p in rivals for pair in zip(p, whole.around(p), strict=True)}
                if not (new := {*self.moved([*pairs], ZOOM_STEPS * stride)} - {*rows.tolist()}):
                    break
                found = self.among(rows := np.union1d(rows, [*new]))
        return found

    def among(self, rows: Ints) -> Partitions:
        """Break only at `rows`."""
        edges, most = np.concatenate([[0], rows, [self.n]]), min(self.most, len(rows))
        # least[m, j] is the least cost of the rows before edge j with m breaks.
        least = np.full((most + 1, len(edges)), np.inf)
        last_break = np.zeros(least.shape, dtype=np.int32)
        width = max(SEGMENTS_AT_ONCE // len(edges), 8)
        earliest = np.searchsorted(edges, np.arange(most + 1) * self.min_size)
        paying = 0
        for first in range(1, len(edges), width):
            ends = slice(first, first + width)
            costs = self._segment_costs(edges, edges[ends])
            least[0, ends] = penalised = costs[:, 0]
            for count in range(1, np.searchsorted(earliest, costs.shape[1])):
                starts = slice(earliest[count], costs.shape[1])
                totals = costs[:, starts] + least[count - 1, starts]
                last_break[count, ends] = starts.start + totals.argmin(axis=1)
                least[count, ends] = totals.min(axis=1)
                if self.penalty is not None:
                    with_penalty = least[count, ends] + count * self.penalty
                    if (with_penalty < penalised).any():
                        paying, penalised = max(paying, count), np.minimum(penalised, with_penalty)
                    elif count > paying:
                        break
            self.progress.advance(len(costs))

        breaks = []
        tried = 1 + (most if self.penalty is None else paying)
        for count in range(tried):
            path = [len(edges) - 1]
            for remaining in range(count, 0, -1):
                path.append(last_break.item(remaining, path[-1]))
            breaks.append(edges[path[:0:-1]].tolist())
        return Partitions(breaks, least[:tried, -1].copy(), self.choose(least[:tried, -1]))

    def moved(self, breaks: list[tuple[int, Interval]], reach: int) -> list[int]:
        """For each break, the best row within `reach` at which to split the interval around it."""
        outer = Spans.of([around for _, around in breaks])

        def score(rows: Ints, which: Ints) -> Floats:
            sides = Spans(np.append(outer.starts[which], rows), np.append(rows, outer.stops[which]))
            return -self.cost(sides).reshape(2, -1).sum(axis=0)

        ranges = [near(row, reach, around.interior(self.min_size)) for row, around in breaks]
        return best_rows(score, ranges) if ranges else []

    def _segment_costs(self, edges: Ints, stops: Ints) -> Floats:
        """The cost from each edge (columns) to each of `stops` (rows); infinite if too short."""
        starts = edges[: np.searchsorted(edges, stops[-1] - self.min_size, side="right")]
        costs = np.full((len(stops), len(starts)), np.inf)
        last, first = np.nonzero(stops[:, None] - starts >= self.min_size)
        costs[last, first] = self.cost(Spans(starts[first], stops[last]))
        return costs


class Penalised:
    """`rough` are the best breaks on the grid, and `saving` their gain beyond the penalties.

    There may be a quicker way to get the `cost` `on_grid`.
    """

    def __init__(
        self, cost: Cost, penalty: float, n: int, min_size: int, on_grid: Cost | None = None
    ) -> None:
        cells = min(max(2 * n // min_size, FEWEST_CELLS), MOST_CELLS, n)
        edges = np.linspace(0, n, cells + 1).round().astype(int)
        most = min(max(n // min_size - 1, 0), MOST_BREAKS)
        self._cell = int((edges[1:] - edges[:-1]).max())
        self._search = Search(
            cost,
            n,
            min(min_size, n),
            most,
            lambda costs: int(np.argmin(costs + penalty * np.arange(len(costs)))),
            penalty=penalty,
        )
        partitions, costs, chosen = replace(self._search, cost=on_grid or cost).among(edges[1:-1])
        self.rough, self.saving = partitions[chosen], costs[0] - costs[chosen] - penalty * chosen

    def refined(self) -> list[int]:
        """Move the breaks from the grid to single rows, and drop those left needless."""
        search, breaks, n = self._search, self.rough, self._search.n
        reach = search.min_size + self._cell
        for _ in range(ROUNDS if breaks and self._cell > 1 else 0):
            windows = list(zip(breaks, Interval(0, n).around(breaks), strict=True))
            if len(breaks) == 1:
                return search.moved(windows, self._cell)
            # A sharp change within a cell draws a break to either side, and each blocks the other.
            windows += [
                (row, Interval(max(row - reach, 0), min(row + reach, n)))
                for row, around in windows
                if row not in around.interior(reach)
            ]
            found = search.among(np.union1d(breaks, search.moved(windows, self._cell)))
            before, breaks = breaks, found.breaks[found.chosen]
            if len(breaks) in (0, len(before)):
                break
        return breaks
