"""The partition with the least cost plus a penalty for each break, first on a coarse grid."""

from dataclasses import replace

import numpy as np

from ccpstats.intervals import Interval
from ccpstats.segmentation.search import MOST_BREAKS, Cost, Search

# Tuned for speed: the fewest and most cells of the grid, and the rounds of refinement.
FEWEST_CELLS, MOST_CELLS, ROUNDS = 40, 200, 3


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
