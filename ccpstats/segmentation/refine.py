"""Refining dates: maximise a score on ever finer grids, down to single rows."""

from collections.abc import Callable
from itertools import accumulate, pairwise

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.intervals import near, thin

# Tuned for speed: the rows of a grid, the steps that a zoom keeps either side of the best one, and
# the rows that are few enough to try one by one.
GRID_POINTS, ZOOM_STEPS, DENSE_ROWS = 128, 6, 400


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
