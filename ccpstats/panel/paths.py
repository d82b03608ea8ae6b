"""Changes in the levels of single units, and the gradual and temporary ones that are worth a test.

The shapes are those of one series (adjust/shapes.py). Rows are those of the stacked units.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ccpstats.adjust.bounds import share, variants
from ccpstats.adjust.shapes import (
    EPISODE,
    FADING,
    GRADUAL,
    LEVEL,
    PATHS,
    Shift,
    along_paths,
    lengths,
    path,
    stride,
)
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.panel.noise import Stack

KINDS = (LEVEL, *PATHS)


class Paths(NamedTuple):
    """Changes from these `rows` on, with the numbers of their `kinds` and their `lengths`."""

    rows: Ints
    kinds: Ints
    lengths: Ints

    @classmethod
    def of(cls, rows: Ints, kind: str = LEVEL, length: int = 1) -> "Paths":
        return cls(rows, np.full(len(rows), KINDS.index(kind)), np.full(len(rows), length))

    @classmethod
    def joined(cls, each: Sequence["Paths"]) -> "Paths":
        parts: Any = map(np.concatenate, zip(*each, strict=True))
        return cls(*parts)

    def take(self, which: Ints | Bools) -> "Paths":
        return Paths(self.rows[which], self.kinds[which], self.lengths[which])

    def shift(self, number: int) -> Shift:
        kind, length = KINDS[self.kinds[number]], int(self.lengths[number])
        return Shift(int(self.rows[number]), kind, length=length)

    def tests_per_row(self, stack: Stack, counts_lengths: bool) -> Floats:
        """For each, the factor of Bonferroni's bound over the shapes, and perhaps their lengths."""
        tests = 1 / np.array([share(kind, KINDS) for kind in KINDS])[self.kinds]
        for kind in PATHS if counts_lengths else ():
            tests[self.are(kind)] *= variants(kind, self.lengths[self.are(kind)], stack.periods)
        return tests

    def are(self, kind: str) -> Bools:
        return np.asarray(self.kinds == KINDS.index(kind))

    @property
    def last_edges(self) -> Ints:
        """The last row at which each moves by more than it fades."""
        return self.rows + np.select(
            [self.are(GRADUAL), self.are(EPISODE)], [self.lengths - 1, self.lengths]
        )

    def column(self, stack: Stack) -> Floats:
        """All of them at a height of 1, in one stacked series. No unit may have two."""
        numbers, column = np.full(len(stack.df), -1), np.zeros(len(stack.units))
        numbers[stack.units[self.rows]] = np.arange(len(self.rows))
        numbers = numbers[stack.units]
        for kind in np.unique(self.kinds).tolist():
            rows = np.flatnonzero(np.append(self.kinds, -1)[numbers] == kind)
            which = numbers[rows]
            column[rows] = path(KINDS[kind], rows - self.rows[which], self.lengths[which])
        return column


class Room:
    """Where a further change may start: on the `rows` that lie `margin` from each of the `others`.

    An episode has at least `shortest` rows.
    """

    def __init__(self, stack: Stack, rows: Ints, others: Paths, margin: int, shortest: int) -> None:
        self.stack, self.margin, self.shortest = stack, margin, shortest
        n = len(stack.units)
        spans = others.rows - margin + 1, others.last_edges + margin
        opened, closed = (np.bincount(edges.clip(0, n), minlength=n + 1) for edges in spans)
        self.rows = rows[(opened - closed).cumsum()[rows] == 0]
        # For each row, how many in a run are free from it on.
        ends = np.flatnonzero(np.diff(self.rows, append=n + 1) > 1)
        self._ahead = np.zeros(n, dtype=int)
        self._ahead[self.rows] = self.rows[ends].repeat(np.diff(ends, prepend=-1)) - self.rows + 1

    def fits(self, paths: Paths) -> Bools:
        """A rise may go on up to a unit's last row. Any other path must leave a regime after it."""
        ahead = self._ahead[paths.rows.clip(0, len(self._ahead) - 1)]
        spare = np.where(paths.are(GRADUAL), self.margin, 0)
        least = np.where(paths.are(GRADUAL), 2, self.shortest)
        return (ahead > 0) & (paths.lengths < ahead + spare) & (paths.lengths >= least)

    def rough_paths(self, scores: Floats, variances: Floats) -> Iterator[Paths]:
        """For each kind and length, each unit's path that stands out most.

        A path's score is a filter of the steps' `scores`, and their `variances` give its scale.
        """
        units, scores = self.stack.units, np.append(scores, 0)
        every, scales = slice(None), along_paths(GRADUAL, variances)
        for kind in PATHS:
            filtered = along_paths(kind, scores)
            for length in lengths(kind, self.stack.periods):
                rows = self.rows[self.fits(Paths.of(self.rows, kind, length))]
                if len(rows := rows[self.stack.dates[rows] % stride(kind, length) == 0]) == 0:
                    continue
                sums = filtered(length, every)
                if kind == GRADUAL:
                    values = sums[rows] ** 2 / (scales(length, every)[rows] + 1e-300)
                elif kind == FADING:  # it ends with its unit's rows
                    stops = (self.stack.starts + self.stack.df + 1)[units[rows]]
                    values = np.abs(sums[rows] - path(kind, stops - rows, length) * sums[stops])
                else:
                    values = np.abs(sums[rows])
                yield Paths.of(rows[first_peaks(values, units[rows])], kind, length)

    def neighbours(self, paths: Paths) -> Iterator[Paths]:
        """The `paths` that are no steps, with their starts or their ends moved by a row or two."""
        paths = paths.take(~paths.are(LEVEL))
        for by in (-2, -1, 1, 2):
            for start, length in ((by, 0), (0, by), (by, -by)):
                moved = Paths(paths.rows + start, paths.kinds, paths.lengths + length)
                units = self.stack.units.take([moved.rows, paths.rows], mode="clip")
                if len((moved := moved.take(self.fits(moved) & (units[0] == units[1]))).rows):
                    yield moved


def first_peaks(values: Floats, groups: Ints) -> Ints:
    """The place of the largest of the `values` in each run of sorted `groups`."""
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    peaks = np.maximum.reduceat(values, firsts).repeat(np.diff(firsts, append=len(values)))
    places = np.flatnonzero(values == peaks)
    return places[np.searchsorted(places, firsts)]
