"""Gross errors, which are found before any fit, and outliers, which are found from one.

References
----------
Hampel (1974), for the median absolute deviation.
Chen and Liu (1993), for outliers judged by their innovations.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats
from ccpstats.engines.algebra import quantile

# A value is compared with this many neighbours on each side.
NEIGHBOURS = 7


def despike(variables: Floats) -> tuple[Floats, Bools]:
    """Replace gross errors, such as a 9999, by their neighbours' median; and mask their rows.

    With ``d`` the 90% quantile of a variable's distances from its median, a gross error is over
    ``GROSS_ERROR * d`` from that median, and over ``GROSS_ERROR * max(2 * MAD, d / 2)`` from the
    median of its 15 neighbours. It would bend any fit so far that its residual need not stand out.
    The last of the `variables` is the response, in which a run of such values is an episode.
    """
    despiked, gross = variables.copy(), np.zeros(variables.shape[1], dtype=bool)
    if len(gross) <= 2 * NEIGHBOURS:
        return despiked, gross
    for number, values in enumerate(despiked, 1):
        distances = np.abs(values - np.median(values))
        apart = distances[distances > 0]
        if len(apart) == 0:
            continue
        usual = np.partition(apart, place := int(0.9 * (len(apart) - 1)))[place]
        if len(rows := np.flatnonzero(distances > tuning.GROSS_ERROR * usual)):
            starts = np.clip(rows - NEIGHBOURS, 0, len(values) - 2 * NEIGHBOURS - 1)
            windows = sliding_window_view(values, 2 * NEIGHBOURS + 1)[starts]
            middles = np.median(windows, axis=1)
            local = np.median(np.abs(windows - middles[:, None]), axis=1)
            limits = tuning.GROSS_ERROR * np.maximum(2 * local, usual / 2)
            alone = np.abs(values[rows] - middles) > limits
            if number == len(despiked):
                runs = np.cumsum(np.diff(rows, prepend=-1) > 1)
                alone &= np.bincount(runs)[runs] < tuning.SHORTEST_EPISODE
            values[rows[alone]], gross[rows[alone]] = middles[alone], True
    return despiked, gross


def far_out(residuals: Floats, innovations: Floats, scale: Floats) -> tuple[Bools, Floats]:
    """Mask the rows that stand out from their past and from their neighbours' median alike.

    Also return each row's distance from that median, which follows steps and trends.
    """
    n = len(residuals)
    distances = residuals - ndimage.median_filter(
        residuals, 2 * tuning.SHORTEST_EPISODE - 1, mode="mirror"
    )
    # Measured at a high quantile, so that skewed noise keeps its tail.
    usual = quantile(np.abs(innovations), 0.8) / special.ndtri(0.9) + 1e-6 * innovations.std()
    # A quantile is about half as efficient as the standard deviation.
    limit = max(tuning.OUTLIER_LIMIT, -special.stdtrit(n / 2, 0.0025 / n)) * usual
    return (np.abs(innovations) > limit) & (np.abs(distances) > 0.75 * limit * scale), distances
