"""The t statistic for a step at each date of each unit."""

import numpy as np
from scipy import special

from ccpstats.arrays import Floats, Ints
from ccpstats.inference.tails import TINY
from ccpstats.panel.noise import MOST_ROWS, Whitener, pooled_variances

# The degrees of freedom that are tried for the innovations' tails.
TAILS = np.array([3, 4, 5, 6, 8, 11, 16, 30, 1000.0])


class StepStatistics:
    """The statistics for one more step at every stacked row, given some `steps`.

    The reference's statistics have the median `usual`, and `tails` with so many degrees of freedom.
    """

    usual, tails = float(special.chdtri(1, 0.5)), 1000.0

    def __init__(self, whiten: Whitener, values: Floats, steps: Ints, sizes: Floats) -> None:
        stack, whitened = whiten.stack, whiten(values)
        self.units, self.scores = stack.units, whiten.step_scores(whitened)
        self.information = whiten.step_information()
        self.grams = np.array([stack.sums(own * whitened) for own in whitened])
        self.gram = self.grams @ sizes**-2
        self.whiten, self.whitened = whiten, whitened / sizes[stack.units]
        self.df = stack.df - np.bincount(stack.units[steps], minlength=len(stack.df))

    def statistics(self, weights: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """For a combination of the variables: the squared t, its df, and the unit's variance."""
        squares = (weights @ (weights @ self.grams)).clip(0)
        pooled, worth = pooled_variances(squares, self.df)
        units, gains = self.units[rows], (weights @ self.scores[:, rows]) ** 2 / self._known(rows)
        df = np.maximum(worth + self.df[units] - 1, 1)
        variances = (
            (worth * pooled + (squares[units] - gains).clip(0)) / df
            + 1e-20 * self.gram[-1, -1]
            + TINY
        )
        return gains / variances, df, variances

    def tail_df(self, weights: Floats) -> float:
        """Student's degrees of freedom for a step's statistic, from the tails of the innovations.

        A step spreads over many innovations in white noise, which evens their tails out. Where the
        level wanders it rests on one, and a heavy-tailed innovation would pass for a step.
        """
        stack = self.whiten.stack
        errors = np.delete(weights @ self.whitened, stack.starts)
        places = np.arange(len(stack.units)) - stack.starts[stack.units]
        step = self.whiten(1.0 * (places > stack.df[stack.units] / 2))
        focus = np.median(stack.sums(step**4) / (stack.sums(step**2) ** 2 + TINY))
        return _student_df(errors[:: len(errors) // MOST_ROWS + 1]) / max(focus, 1e-3)

    def sizes(self, rows: Ints) -> Floats:
        return self.scores[:, rows] / self._known(rows)

    def _known(self, rows: Ints) -> Floats:
        return np.where(self.information[rows] > 0, self.information[rows], np.inf)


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
