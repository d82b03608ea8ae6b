"""The best linear prediction of later rows, with bands in the response's own units.

The whitening ``W`` of the earlier rows ``e`` and the later rows ``l`` is lower triangular, so::

    y[l] = inv(W[l, l]) ((W X)[l] b - W[l, e] y[e] + z)

The innovations ``z`` are independent of the earlier rows, which give ``b``. So an error has two
independent parts: that of the coefficients, with the season and the trend among them, and that of
the noise. Each form of the noise makes such a prediction, and they are averaged.

Each row gets a band, and so does the running total. Under a log or a link, the total's error is
that of the rows, each times the slope of its mean. A sum of lognormals is then taken as lognormal.
Counts get the negative binomial, and successes the binomial, with the same mean and variance, so
that their bands hold possible values.

References
----------
Goldberger (1962), for the best linear predictor.
Fenton (1960), for the sum of lognormals.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import row_dots
from ccpstats.engines.glm import POISSON, Family
from ccpstats.intervals import batches
from ccpstats.model.covariance import Covariance
from ccpstats.model.features import shifted
from ccpstats.model.fit import whitener

# The noise's variances are exact for so many rows, then at rows this factor apart, and interpolated
# between those. That keeps the time linear in the rows, and errs by well under 1%.
EXACT_ROWS, SPACING = 64, 1.08
NUMBERS_AT_ONCE = 2**18
# Far along a wandering log, an exponent would otherwise overflow when it is squared.
LARGEST_EXPONENT = 150.0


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


class Predictor:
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
            line = [equation.line] if noise.has_trend else []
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
        """The variance of each row's error."""
        squares = self._scale**2
        of_noise = self._of_noise(lambda knots, rows: (rows == knots).astype(float), squares)
        return self._variance * (of_noise + (self._gradients**2).sum(axis=0))

    def total_variances(self, weights: Floats) -> Floats:
        """The variances of the running sum of the errors, each error times its weight."""
        squares = np.cumsum((weights * self._scale) ** 2)

        def running(knots: Ints, rows: Ints) -> Floats:
            return np.where(rows <= knots, weights[rows], 0)

        of_noise = self._of_noise(running, squares)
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
    """The average of the `predictors`. Its errors have Student's distribution with `df` by row.

    `scale` is the noise's on the later rows.
    """

    predictors: list[Predictor]
    scale: Floats
    df: Floats

    @property
    def mean(self) -> Floats:
        return self._averaged([predictor.mean for predictor in self.predictors])

    @property
    def about_level(self) -> Floats:
        """Each row's variance about the level, wherever that wanders."""
        return self._averaged([predictor.about_level for predictor in self.predictors])

    def row_variances(self) -> Floats:
        """Within the predictors and between them."""
        mean = self.mean
        return self._averaged([p.row_variances() + (p.mean - mean) ** 2 for p in self.predictors])

    def total_variances(self, weights: Floats) -> Floats:
        """The variances of the running sum of the errors, each error times its weight."""
        mean = self.mean
        between = [np.cumsum(weights * (p.mean - mean)) ** 2 for p in self.predictors]
        within = [predictor.total_variances(weights) for predictor in self.predictors]
        return self._averaged(between) + self._averaged(within)

    def _averaged(self, values: list[Floats]) -> Floats:
        weights = [predictor.noise.probability for predictor in self.predictors]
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


class Scale(NamedTuple):
    """The model is of ``g(y) - offset``: ``g`` is a link, ``log(y + added)`` or the identity.

    Under a link, ``y`` is a mean of so many `draws`, and is reported times its `sizes`.
    """

    family: Family | None
    added: float | None
    offset: Floats
    draws: Floats
    sizes: Floats

    def on(self, rows: slice) -> "Scale":
        return self._replace(
            offset=self.offset[rows], draws=self.draws[rows], sizes=self.sizes[rows]
        )


class Outlook(NamedTuple):
    """What is `expected` in each row, its band, and the band of its running total.

    `widening` is the band's width on the model's scale, over that of the first row.
    """

    expected: Floats
    lower: Floats
    upper: Floats
    total_lower: Floats
    total_upper: Floats
    widening: Floats


def outlook(prediction: Prediction, scale: Scale, alpha: float) -> Outlook:
    """Each band misses with the chance `alpha`."""
    mean, variances = prediction.mean + scale.offset, prediction.row_variances()
    # In standard deviations, downwards and upwards.
    reach = np.outer([1, -1], special.stdtrit(prediction.df, alpha / 2))
    if scale.family:
        expected, rows, totals = _under_a_link(prediction, scale, mean, variances, reach)
    elif scale.added is not None:
        expected, rows, totals = _under_a_log(prediction, scale.added, mean, variances, reach)
    else:
        expected, rows = mean, mean + reach * np.sqrt(variances)
        totals = mean.cumsum() + reach * np.sqrt(prediction.total_variances(np.ones(len(mean))))
    widths = reach[1] * np.sqrt(variances) / prediction.scale
    bands = (*_around(expected, rows), *_around(expected.cumsum(), totals))
    return Outlook(expected, *bands, widths / widths[0])


def _around(middle: Floats, band: Floats) -> tuple[Floats, Floats]:
    """The mean of a skewed distribution may lie outside a narrow band of it."""
    return np.minimum(band[0], middle), np.maximum(band[1], middle)


def _under_a_log(
    prediction: Prediction, added: float, mean: Floats, variances: Floats, reach: Floats
) -> tuple[Floats, Floats, Floats]:
    """What is expected is the mean over the noise, at the median of the level.

    The mean over a wandering level too would grow without end, on the strength of its upper tail.
    """
    expected = _exp(mean + prediction.about_level / 2)
    total = expected.cumsum()
    of_total = prediction.total_variances(expected) / total**2
    skew = np.minimum(of_total, np.cumsum(expected * prediction.about_level) / total) / 2
    rows = _exp(mean + reach * np.sqrt(variances)) - added
    totals = total * _exp(reach * np.sqrt(of_total) - skew) - added * np.arange(1, len(mean) + 1)
    return np.maximum(expected - added, 0), np.maximum(rows, 0), np.maximum(totals, 0)


def _under_a_link(
    prediction: Prediction, scale: Scale, predictor: Floats, variances: Floats, reach: Floats
) -> tuple[Floats, Floats, Floats]:
    family, sizes = scale.family, scale.sizes
    assert family is not None
    means = family.mean(family.bounded(predictor))
    expected, slopes = means * sizes, family.variance(means) * sizes
    of_rows, of_totals = slopes**2 * variances, prediction.total_variances(slopes)
    chances = special.ndtr(reach).clip(1e-12, 1 - 1e-12)
    if family is POISSON:
        draws = expected.cumsum() / np.cumsum(expected / scale.draws)
        rows: Floats = (
            _counts(chances, expected * scale.draws, of_rows * scale.draws**2) / scale.draws
        )
        totals = _counts(chances, expected.cumsum() * draws, of_totals * draws**2) / draws
        return expected, rows, totals
    rows = _successes(chances, expected, of_rows, sizes)
    return expected, rows, _successes(chances, expected.cumsum(), of_totals, sizes.cumsum())


def _counts(chances: Floats, mean: Floats, variance: Floats) -> Floats:
    """The negative binomial's quantiles. It varies at least as much as Poisson's."""
    from scipy.stats import nbinom

    share = np.minimum(mean / variance, 0.9999)
    return np.asarray(nbinom.ppf(chances, mean * share / (1 - share), share))


def _successes(chances: Floats, mean: Floats, variance: Floats, most: Floats) -> Floats:
    """The quantiles of a binomial share with as many trials as that `variance` implies."""
    from scipy.stats import binom

    trials = np.clip(np.round(mean * (most - mean) / variance), 1, 1e9)
    return np.asarray(most * binom.ppf(chances, trials, mean / most) / trials)


def _exp(values: Floats) -> Floats:
    return np.exp(values.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))
