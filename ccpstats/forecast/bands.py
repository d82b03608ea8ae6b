"""A prediction in the response's own units, with a band for each row and for the running total.

Under a log or a link, the total's error is that of the rows, each times the slope of its mean. A
sum of lognormals is then taken as lognormal (Fenton 1960). Counts get the negative binomial, and
successes the binomial, with the same mean and variance, so that their bands hold possible values.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats
from ccpstats.engines.families import POISSON, Family
from ccpstats.forecast.prediction import Prediction

# Far along a wandering log, an exponent would otherwise overflow when it is squared.
LARGEST_EXPONENT = 150.0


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
