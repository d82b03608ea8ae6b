"""Clear breaks: the rows at which some subset's regression has plainly changed.

Every causal change is a break for every subset, so the subsets that show it clearly can date it for
those in which it is faint.
"""

from collections.abc import Callable

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.inference import Sample
from ccpstats.inference.likelihood import Likelihood
from ccpstats.inference.segments import subset_breaks
from ccpstats.inference.tails import chi2_log_sf
from ccpstats.inference.ties import variance_floor
from ccpstats.intervals import Interval

# Tuned for speed: the search for many breaks tries the smallest and the largest subsets.
MOST_SUBSETS = 32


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
