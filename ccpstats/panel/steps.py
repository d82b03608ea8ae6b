"""The t statistic for a change in the level of a single unit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats, Ints, by_series
from ccpstats.inference.tails import TINY
from ccpstats.panel.noise import MOST_ROWS, Whitener, pooled_variances
from ccpstats.panel.paths import Paths

# The degrees of freedom that are tried for the innovations' tails.
TAILS = np.array([3, 4, 5, 6, 8, 11, 16, 30, 1000.0])


class Moments(NamedTuple):
    """For each of some changes: its unit, its score by variable, and its information.

    Its `focus` is 1 if it rests on one innovation, and falls as it spreads over more.
    """

    units: Ints
    scores: Floats
    information: Floats
    focus: Floats

    @classmethod
    def joined(cls, each: Sequence["Moments"]) -> "Moments":
        parts: Any = (np.concatenate(part, axis=-1) for part in zip(*each, strict=True))
        return cls(*parts)

    def one(self, place: int) -> "Moments":
        parts: Any = (part[..., [place]] for part in self)
        return Moments(*parts)

    @property
    def sizes(self) -> Floats:
        """Its height in each variable; 0 where the rest can make it."""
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
        self.grams = np.array([self._products(own) for own in whitened])
        self.gram = self.grams @ sizes**-2
        self.df = stack.df - np.bincount(stack.units[steps], minlength=len(stack.df))
        places = np.arange(len(stack.units)) - stack.starts[stack.units]
        self._step_focus = np.median(
            self._focus(whiten(1.0 * (places > stack.df[stack.units] / 2)))
        )

    def moments(self, paths: Paths) -> Moments:
        """Unless all the `paths` are steps, no unit may have two."""
        rows, units, stack = paths.rows, self.units[paths.rows], self.whiten.stack
        if not paths.kinds.any():
            focus = np.full(len(rows), self._step_focus)
            return Moments(units, self.scores[:, rows], self.information[rows], focus)
        column = self.whiten(paths.column(stack))
        scores = self._products(column)[:, units]
        information = stack.sums(column**2)[units] * (self.information[rows] > 0)
        focus = np.where(paths.kinds, self._focus(column)[units], self._step_focus)
        return Moments(units, scores, information, focus)

    def statistics(self, weights: Floats, moments: Moments) -> tuple[Floats, Floats, Floats]:
        """For a combination of the variables: the squared t, its df, and the unit's variance."""
        squares = (weights @ (weights @ self.grams)).clip(0)
        pooled, worth = pooled_variances(squares, self.df)
        units, gains = moments.units, (weights @ moments.sizes) ** 2 * moments.information
        df = np.maximum(worth + self.df[units] - 1, 1)
        variances = (
            (worth * pooled + (squares[units] - gains).clip(0)) / df
            + (self._rounding * np.minimum(self._sizes[units], 1)) ** 2
            + TINY
        )
        return gains / variances, df, variances

    def tail_df(self, weights: Floats) -> float:
        """Student's degrees of freedom for the innovations. A statistic has that over its focus.

        A step spreads over many innovations in white noise, which evens their tails out. Where the
        level wanders it rests on one, and a heavy-tailed innovation would pass for a step.
        """
        stack = self.whiten.stack
        errors = np.delete(weights @ self._whitened / self._sizes[stack.units], stack.starts)
        return _student_df(errors[:: len(errors) // MOST_ROWS + 1])

    def _products(self, column: Floats) -> Floats:
        """By variable and unit, the inner product with a whitened `column`."""
        return by_series(lambda own: self.whiten.stack.sums(own * column), self._whitened)

    def _focus(self, whitened: Floats) -> Floats:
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
