"""Changes in the levels of single units: the shapes that are worth a test, and their t statistics.

The shapes are those of one series (model/shapes.py). Rows are those of the stacked units.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Bools, Floats, Ints, by_series
from ccpstats.inference.tails import TINY
from ccpstats.model.bounds import share, variants
from ccpstats.model.shapes import (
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
from ccpstats.panel.noise import MOST_ROWS, Stack, Whitener, pooled_variances

KINDS = (LEVEL, *PATHS)
# The degrees of freedom that are tried for the innovations' tails.
TAILS = np.array([3, 4, 5, 6, 8, 11, 16, 30, 1000.0])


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
        spans = np.select([self.are(GRADUAL), self.are(EPISODE)], [self.lengths - 1, self.lengths])
        return self.rows + spans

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


class FreeRows:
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


class Moments(NamedTuple):
    """For each of some changes: its unit, its score by variable, and its information.

    Its `concentration` is 1 if it rests on one innovation, and falls as it spreads over more.
    """

    units: Ints
    scores: Floats
    information: Floats
    concentration: Floats

    @classmethod
    def joined(cls, each: Sequence["Moments"]) -> "Moments":
        parts: Any = (np.concatenate(part, axis=-1) for part in zip(*each, strict=True))
        return cls(*parts)

    def one(self, place: int) -> "Moments":
        parts: Any = (part[..., [place]] for part in self)
        return Moments(*parts)

    @property
    def sizes(self) -> Floats:
        """Each change's height in each variable; 0 where the other columns can make it."""
        return self.scores / np.where(self.information > 0, self.information, np.inf)


class StepStatistics:
    """The statistics for one more change at any stacked row, given those at the rows `steps`.

    The reference's statistics for steps have the median `usual`. No noise is below the `rounding`.
    """

    usual = float(special.chdtri(1, 0.5))

    def __init__(
        self, whiten: Whitener, values: Floats, steps: Ints, sizes: Floats, rounding: float
    ) -> None:
        stack, whitened = whiten.stack, whiten(values)
        self.units, self.scores = stack.units, whiten.step_scores(whitened)
        self.whiten, self._whitened, self._sizes, self._rounding = whiten, whitened, sizes, rounding
        self.information = whiten.step_information()
        self.grams = np.array([self._products(series) for series in whitened])
        self.gram = self.grams @ sizes**-2
        self.df = stack.df - np.bincount(stack.units[steps], minlength=len(stack.df))
        places = np.arange(len(stack.units)) - stack.starts[stack.units]
        halfway = (places > stack.df[stack.units] / 2).astype(float)
        self._step_concentration = np.median(self._concentration(whiten(halfway)))

    def moments(self, paths: Paths) -> Moments:
        """Unless all the `paths` are steps, no unit may have two."""
        rows, units, stack = paths.rows, self.units[paths.rows], self.whiten.stack
        if not paths.kinds.any():
            concentration = np.full(len(rows), self._step_concentration)
            return Moments(units, self.scores[:, rows], self.information[rows], concentration)
        column = self.whiten(paths.column(stack))
        scores = self._products(column)[:, units]
        information = np.where(self.information[rows] > 0, stack.sums(column**2)[units], 0)
        concentration = np.where(
            paths.kinds, self._concentration(column)[units], self._step_concentration
        )
        return Moments(units, scores, information, concentration)

    def statistics(self, weights: Floats, moments: Moments) -> tuple[Floats, Floats, Floats]:
        """For a combination of the variables: the squared t, its df, and the unit's variance."""
        squares = (weights @ (weights @ self.grams)).clip(0)
        pooled, prior_df = pooled_variances(squares, self.df)
        units, gains = moments.units, (weights @ moments.sizes) ** 2 * moments.information
        df = np.maximum(prior_df + self.df[units] - 1, 1)
        variances = (
            (prior_df * pooled + (squares[units] - gains).clip(0)) / df
            + (self._rounding * np.minimum(self._sizes[units], 1)) ** 2
            + TINY
        )
        return gains / variances, df, variances

    def tail_df(self, weights: Floats) -> float:
        """Student's degrees of freedom for the innovations.

        A statistic has that number divided by its concentration. A step spreads over many
        innovations in white noise, which evens their tails out. Where the level wanders it rests on
        one, and a heavy-tailed innovation would pass for a step.
        """
        stack = self.whiten.stack
        errors = np.delete(weights @ self._whitened / self._sizes[stack.units], stack.starts)
        return _student_df(errors[:: len(errors) // MOST_ROWS + 1])

    def _products(self, column: Floats) -> Floats:
        """By variable and unit, the inner product with a whitened `column`."""
        return by_series(lambda series: self.whiten.stack.sums(series * column), self._whitened)

    def _concentration(self, whitened: Floats) -> Floats:
        squares, stack = whitened**2, self.whiten.stack
        return np.maximum(stack.sums(squares**2) / (stack.sums(squares) ** 2 + TINY), 1e-3)


def _student_df(errors: Floats) -> float:
    """The likeliest of `TAILS`, each with its own scale."""
    squares, df = errors[errors != 0] ** 2, TAILS[:, None]
    if len(squares) == 0:
        return TAILS[-1]
    scales = np.full(df.shape, squares.mean())
    for _ in range(10):  # expectation-maximisation
        scales = np.mean((df + 1) * squares / (df + squares / scales), axis=1, keepdims=True)
    fits = (df + 1) / 2 * np.log1p(squares / scales / df).mean(axis=1, keepdims=True)
    return TAILS[np.argmin(fits + special.betaln(df / 2, 0.5) + np.log(df * scales) / 2)]


def log_tail(squares: Floats, df: Floats) -> Floats:
    """The log of both tails of Student's t, beyond the roots of the `squares`."""
    tail = 2 * special.stdtr(df, -np.sqrt(squares))
    return np.where(tail > TINY, np.log(tail + TINY), np.log(TINY) - np.log1p(squares))
