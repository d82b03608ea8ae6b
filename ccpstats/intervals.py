"""Half-open runs of rows, one at a time or as arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Ints


@dataclass(frozen=True)
class Interval:
    """The rows from `start` up to but not including `stop`."""

    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def midpoint(self) -> int:
        return self.start + len(self) // 2

    def split(self, *points: int) -> list[Interval]:
        """Cut at sorted `points`, each of which starts a new piece."""
        edges = [self.start, *map(int, points), self.stop]
        return [Interval(start, stop) for start, stop in pairwise(edges)]

    def around(self, points: Iterable[int]) -> list[Interval]:
        """For each of the sorted `points`, the rows between its two neighbours."""
        return [Interval(a.start, b.stop) for a, b in pairwise(self.split(*points))]

    def rows_in(self, outer: Interval) -> slice:
        """These rows, counted from the start of `outer`."""
        return slice(self.start - outer.start, self.stop - outer.start)

    def interior(self, margin: int) -> range:
        """The split points that leave `margin` rows on both sides."""
        return range(self.start + margin, self.stop - margin + 1)


@dataclass(frozen=True)
class Spans:
    """Many intervals, as two arrays."""

    starts: Ints
    stops: Ints

    @classmethod
    def of(cls, intervals: list[Interval]) -> Spans:
        return cls(np.array([i.start for i in intervals]), np.array([i.stop for i in intervals]))

    @classmethod
    def sides(cls, interval: Interval, splits: Ints) -> Spans:
        """The whole interval, then the left side of every split, then every right side."""
        start, stop = np.full(len(splits), interval.start), np.full(len(splits), interval.stop)
        return cls(
            np.concatenate([[interval.start], start, splits]),
            np.concatenate([[interval.stop], splits, stop]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def pick(self, which: Ints | slice) -> Spans:
        return Spans(self.starts[which], self.stops[which])

    def numbered(self, reach: Interval) -> tuple[Ints, Spans]:
        """The distinct ends, counted from the start of `reach`; and each span's places in them."""
        is_end = np.zeros(reach.stop + 1, dtype=bool)
        is_end[self.starts] = is_end[self.stops] = True
        (bounds,) = is_end[reach.start :].nonzero()
        number = np.empty(reach.stop + 1, dtype=np.intp)
        number[bounds + reach.start] = np.arange(len(bounds))
        return bounds, Spans(number[self.starts], number[self.stops])

    def cover(self) -> Interval:
        return Interval(int(self.starts.min()), int(self.stops.max()))


def rows_to_fit(columns: int) -> int:
    """The fewest rows in which a regression on so many `columns` has a variance of its own."""
    return columns + 2


def rows_to_compare(columns: int) -> int:
    """The fewest rows on each side of a date at which two such regressions are compared."""
    return columns + 3


def rows_to_trust(columns: int) -> int:
    """The fewest rows of a regime that a search may pick out among many."""
    return columns + tuning.SPARE_ROWS


def batches(count: int, size: int) -> Iterator[slice]:
    """Cut so many things into runs of this `size`, or of one."""
    size = max(size, 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def share_of(n: int, fraction: float) -> int:
    """The whole rows in a `fraction` of `n`; 0.29 of 100 is 29, though floats make it less."""
    return int(fraction * n + 1e-9)


def spaced(rows: Iterable[int], margin: int) -> list[int]:
    """Sort the `rows`, less each that is within `margin` of one taken before it."""
    taken: list[int] = []
    for row in rows:
        if all(abs(row - other) >= margin for other in taken):
            taken.append(row)
    return sorted(taken)


def thin(rows: range, most: int) -> Ints:
    """Take at most `most` evenly spaced rows, and the last."""
    step = -(-len(rows) // most)
    thinned = np.arange(rows.start, rows[-1] + step, step)
    thinned[-1] = rows[-1]
    return thinned


def near(row: int, reach: int, rows: range) -> range:
    """The part of `rows` within `reach` of `row`."""
    return range(max(rows.start, row - reach), min(rows.stop, row + reach + 1))
