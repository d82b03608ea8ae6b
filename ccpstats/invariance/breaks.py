"""Clear breaks, and the leak test that is made at them.

Every causal change is a break for every subset, so the subsets that show it clearly can date it for
those in which it is faint.

The leak test is a one-sided score test for a change that the covariates nearly hide. When a subset
holds an effect of the response, a change in the response passes into that covariate, and the
regression absorbs most of it. The fitted values then shift, and by Bayes' rule a known remainder
must leak into the residuals: the shift in the slope of the response's log density. Testing that one
direction is far more powerful than testing all. The direction depends on the covariates and the
pooled fit alone, so a stable subset keeps the test's level.

References
----------
Huang, Peters and Pfister (2024), for why every subset breaks at a causal change.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import row_dots
from ccpstats.inference import Sample
from ccpstats.inference.likelihood import Likelihood, subset_breaks
from ccpstats.inference.ranks import variance_floor
from ccpstats.inference.robust import NoiseModel
from ccpstats.inference.tails import TINY, chi2_log_sf
from ccpstats.intervals import Interval

# Tuned for speed: the search for many breaks tries the smallest and the largest subsets.
MOST_SUBSETS = 32
# Derived: for standard normal z, the slope of (z**2 - 1) / 2 on |z| standardised.
SIZE_LOADING = 0.66


def clear_breaks(
    likelihood: Likelihood, scan: Callable[[Interval, Ints, int | None], Floats], margin: int
) -> list[int]:
    """Binary segmentation on the most changed subset, for as long as `scan` confirms a break.

    The level is ``CLEAR_LEVEL`` over the number of subsets. Where changes may come and go,
    the breaks of `many_breaks` are tried first.
    """
    sample = likelihood.sample
    threshold = np.log(tuning.CLEAR_LEVEL / len(sample.subsets))
    df = sample.masks.sum(axis=1) + 1

    def within(interval: Interval) -> list[int]:
        if not interval.interior(margin):
            return []
        peaks = likelihood.peaks(interval, margin)
        # The ratios leave out one unit for each coefficient.
        log_p = chi2_log_sf(peaks.peak_ratios + df, df)
        dating_subset = np.argmin(log_p, keepdims=True)
        if log_p[dating_subset] > threshold or scan(interval, dating_subset, None) > threshold:
            return []
        row = likelihood.refine(
            dating_subset, interval, margin, int(peaks.peak_rows[dating_subset[0]])
        )
        before, after = interval.split(row)
        return [*within(before), row, *within(after)]

    edges = []
    if sample.is_adjusted:
        found = many_breaks(sample, sample.min_size)
        windows = sample.whole.around(row for row, _ in found)
        edges = [
            row
            for (row, dating_subset), window in zip(found, windows, strict=True)
            if scan(window, np.array([dating_subset]), row) < threshold - np.log(tuning.SPLITS)
        ]
    return sorted([*edges, *(row for piece in sample.whole.split(*edges) for row in within(piece))])


def many_breaks(sample: Sample, margin: int) -> list[tuple[int, int]]:
    """The breaks in any subset's regression, each with the subset that shows it."""
    subsets, n = sample.subsets, len(sample.whole)
    if len(subsets) > MOST_SUBSETS:
        subsets = np.append(subsets[: MOST_SUBSETS // 2], subsets[-MOST_SUBSETS // 2 :])
    floor, found = variance_floor(sample.ties), dict[int, int]()
    each = subset_breaks(sample.engine, sample.masks[subsets], n, margin, floor)

    def is_new(new: int) -> bool:
        return all(abs(new - row) >= margin for row in found)

    for subset, breaks in sorted(zip(subsets, each, strict=True), key=lambda item: -item[1].saving):
        if any(map(is_new, breaks.rough)):
            found |= dict.fromkeys(filter(is_new, breaks.refined()), int(subset))
    return sorted(found.items())


def leak_log_pvalues(
    noise: NoiseModel,
    interval: Interval,
    subsets: Ints,
    breaks: list[int],
    residuals: Floats,
    scores: Floats,
    sizes: Floats | None,
) -> Floats:
    """Test each of the `breaks` between its neighbours; return each subset's least log p-value.

    `scores` stand for the `residuals`, and `sizes` for their centred absolute values.
    """
    sample = noise.sample
    # Only the optional terms' share of the fit: kept lags would tie it to the residuals.
    fitted = sample.engine.kept_residuals(sample.masks[subsets], interval) - residuals
    noise_size = _root_mean_square(residuals)
    fitted /= np.where(noise_size > 0, noise_size, np.inf)
    if sizes is None:
        sizes = np.zeros(scores.shape)
    sizes = sizes / np.maximum(_root_mean_square(sizes), TINY)
    scores = scores / np.maximum(_root_mean_square(scores), TINY)
    dependences = noise.dependences(subsets, interval) if sample.is_robust else []

    largest = np.full(len(subsets), -np.inf)
    pieces = Interval(0, len(interval)).split(*(row - interval.start for row in breaks))
    for before, after in pairwise(pieces):
        on_scores, on_sizes = _direction(fitted, before, after)
        on_scores = sample.engine.residuals(sample.masks[subsets], interval, on_scores)
        on_sizes[~sizes.any(axis=1)] = 0
        total = row_dots(on_scores, scores) + row_dots(on_sizes, sizes)
        variance = row_dots(on_scores, on_scores) + row_dots(on_sizes, on_sizes)
        for row, (of_scores, of_sizes) in enumerate(dependences):
            terms = of_scores.contributions(on_scores[row], scores[row])
            terms += of_sizes.contributions(on_sizes[row], sizes[row])
            variance[row] = terms @ terms
        testable = variance * len(interval) > 1e-12
        statistic = np.where(testable, total / np.sqrt(np.maximum(variance, TINY)), -np.inf)
        largest = np.maximum(largest, statistic)
    return log_ndtr(-largest)


def _direction(fitted: Floats, before: Interval, after: Interval) -> tuple[Floats, Floats]:
    """Weights on the residuals and on their sizes; `fitted` is in units of the noise."""
    sides = fitted[:, before.rows], fitted[:, after.rows]
    means = [side.mean(axis=1, keepdims=True) for side in sides]
    precisions = [1 / (1 + side.var(axis=1, keepdims=True)) for side in sides]
    shift = means[1] * precisions[1] - means[0] * precisions[0]
    tightening = precisions[1] - precisions[0]
    contrast = np.zeros(fitted.shape[1])
    contrast[before.rows], contrast[after.rows] = -1 / len(before), 1 / len(after)
    return contrast * (shift - tightening * fitted), contrast * (-SIZE_LOADING * tightening)


def _root_mean_square(values: Floats) -> Floats:
    return np.sqrt(row_dots(values, values) / values.shape[1])[:, None]
