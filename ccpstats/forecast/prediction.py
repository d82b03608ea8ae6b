"""The best linear prediction of later rows, and the variance of its errors (Goldberger 1962).

The whitening ``W`` of the earlier rows ``e`` and the later rows ``l`` is lower triangular, so::

    y[l] = inv(W[l, l]) ((W X)[l] b - W[l, e] y[e] + z)

The innovations ``z`` are independent of the earlier rows, which give ``b``. So an error has two
independent parts: that of the coefficients, with the season and the trend among them, and that of
the noise. Each form of the noise makes such a prediction, and they are averaged.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ccpstats.adjust.covariance import Covariance
from ccpstats.adjust.features import shifted
from ccpstats.adjust.fit import whitener
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.sums import row_dots
from ccpstats.intervals import batches

# The noise's variances are exact for so many rows, then at rows this factor apart, and interpolated
# between those. That keeps the time linear in the rows, and errs by well under 1%.
EXACT_ROWS, SPACING = 64, 1.08
NUMBERS_AT_ONCE = 2**18


class Equation(NamedTuple):
    """The `response` on the earlier rows; and the `columns` and `ticks` of those and the later.

    The response's own `lags` are further columns. A trend has the slope of the `line`. So that no
    digits are lost, the response is counted from an `origin`, in a `unit`.
    """

    response: Floats
    columns: Floats
    ticks: Ints
    line: Floats
    lags: Sequence[int]
    origin: float
    unit: float


class Noise(NamedTuple):
    """One form of the noise: its probability, and a filter whose innovations have this `variance`.

    `about_level` is the variance of the components that do not wander.
    """

    probability: float
    has_trend: bool
    ar: dict[int, float]
    wander: int
    ratio: float
    variance: float
    about_level: float


class Course:
    """The `mean` of the later rows under one form of the `noise`, which has this `scale` by row."""

    def __init__(self, equation: Equation, noise: Noise, scale: Floats) -> None:
        first, rows = len(equation.response), len(scale)
        covariance = Covariance(equation.ticks, scale, noise.ar, noise.wander, noise.ratio)
        self.noise, self._scale = noise, scale[first:]
        self._variance = noise.variance * equation.unit**2
        self.about_level = noise.about_level * (equation.unit * self._scale) ** 2
        self._colouring = covariance.colouring(first)

        def whitened(later: Floats) -> Floats:
            """The columns and then the response, if the later rows had these values."""
            response = np.append(equation.response, later)
            lags = [shifted(response, lag, response[0]) for lag in equation.lags]
            line = [equation.line] * noise.has_trend
            return covariance.whiten(np.vstack([*lags, equation.columns, *line, response]))

        both = whitened(np.zeros(rows - first))
        coefficients, root = _estimates(both[:, :first], noise)
        self._feedback = np.zeros(max(equation.lags, default=0) + 1)
        self._feedback[0] = 1
        self._feedback[list(equation.lags)] = -coefficients[: len(equation.lags)]
        (mean,) = self._coloured(np.append(coefficients, -1)[None] @ both[:, first:])
        self.mean = equation.origin + equation.unit * mean
        # What each independent error in the coefficients adds to each row.
        columns = (whitened(mean) if equation.lags else both)[:-1, first:]
        self._gradients = self._coloured(root @ columns)

    def row_variances(self) -> Floats:
        """Those of each row's error."""
        squares = self._scale**2
        of_noise = self._of_noise(lambda knots, rows: 1.0 * (rows == knots), squares)
        return self._variance * (of_noise + (self._gradients**2).sum(axis=0))

    def total_variances(self, weights: Floats) -> Floats:
        """Those of the running sum of the errors, each times its weight."""
        squares = np.cumsum((weights * self._scale) ** 2)
        of_noise = self._of_noise(lambda knots, rows: weights[rows] * (rows <= knots), squares)
        of_coefficients = (np.cumsum(self._gradients * weights, axis=1) ** 2).sum(axis=0)
        return self._variance * (of_noise + of_coefficients)

    def _of_noise(self, weights_at: Callable[[Ints, Ints], Floats], if_white: Floats) -> Floats:
        """The variance of a weighted sum of the noise up to each row; `if_white` is its guide."""
        rows = np.arange(len(self._scale))
        if not (self.noise.ar or self.noise.wander or len(self._feedback) > 1):
            return if_white
        steps = np.arange(np.log(len(rows) / EXACT_ROWS) / np.log(SPACING))
        spaced = (EXACT_ROWS * SPACING**steps).astype(int)
        knots = np.unique([*rows[:EXACT_ROWS], *spaced, rows[-1]])
        variances = np.empty(len(knots))
        for batch in batches(len(knots), NUMBERS_AT_ONCE // len(rows)):
            weights = weights_at(knots[batch, None], rows[: knots[batch][-1] + 1])
            loadings = self._colouring.loadings(self._fed_back(weights[:, ::-1])[:, ::-1])
            variances[batch] = row_dots(loadings, loadings)
        return if_white * np.interp(rows, knots, variances / if_white[knots])

    def _coloured(self, innovations: Floats) -> Floats:
        return self._fed_back(self._colouring.times(innovations))

    def _fed_back(self, values: Floats) -> Floats:
        """Pass each row of `values` on through the lags of the response."""
        from scipy.signal import lfilter

        return lfilter([1], self._feedback, values) if len(self._feedback) > 1 else values


class Prediction(NamedTuple):
    """The average of the `courses`. Its errors have Student's distribution with `df` by row.

    `scale` is the noise's on the later rows.
    """

    courses: list[Course]
    scale: Floats
    df: Floats

    @property
    def mean(self) -> Floats:
        return self._averaged([course.mean for course in self.courses])

    @property
    def about_level(self) -> Floats:
        """Each row's variance about the level, wherever that wanders."""
        return self._averaged([course.about_level for course in self.courses])

    def row_variances(self) -> Floats:
        """Within the courses and between them."""
        mean = self.mean
        return self._averaged([c.row_variances() + (c.mean - mean) ** 2 for c in self.courses])

    def total_variances(self, weights: Floats) -> Floats:
        """Those of the running sum of the errors, each times its weight."""
        mean = self.mean
        between = [np.cumsum(weights * (course.mean - mean)) ** 2 for course in self.courses]
        within = [course.total_variances(weights) for course in self.courses]
        return self._averaged(between) + self._averaged(within)

    def _averaged(self, values: list[Floats]) -> Floats:
        weights = [course.noise.probability for course in self.courses]
        return np.asarray(np.average(values, axis=0, weights=weights))


def _estimates(whitened: Floats, noise: Noise) -> tuple[Floats, Floats]:
    """Regress the last row on the others. Return the coefficients, and a root of their variance.

    A trend's slope is random, as in the tests. Its variance is the likeliest, ``(t ** 2 - 1)``
    times that of its estimate, but at least once that: a trend that does not show yet may be there.
    """
    gram = whitened @ whitened.T
    root = whitener(gram[:-1, :-1])[0]
    scores = root @ gram[-1, :-1]
    if noise.has_trend:
        kept = 1 - 1 / max(scores[-1] ** 2 / noise.variance, 2)
        scores[-1] *= np.sqrt(kept)
        root[-1] *= np.sqrt(kept)
    return scores @ root, root
