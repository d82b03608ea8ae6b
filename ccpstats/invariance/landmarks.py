"""Landmarks: dates at which some subset's regression has plainly changed.

Every causal change is a change for every subset, so the subsets that show it clearly can
date it for those in which it is faint.
"""

from collections.abc import Callable

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.inference.likelihood import Likelihood
from ccpstats.inference.tails import chi2_log_sf
from ccpstats.intervals import Interval

# Tuned: the chance of a landmark in data without any change.
LEVEL = 0.002


def find_landmarks(
    likelihood: Likelihood, scan: Callable[[Interval, Ints], Floats], margin: int
) -> list[int]:
    """Cut where the most changed subset changes, for as long as `scan` confirms it."""
    sample = likelihood.sample
    threshold = np.log(LEVEL / len(sample.subsets))
    df = sample.masks.sum(axis=1) + 1

    def within(interval: Interval) -> list[int]:
        if not interval.interior(margin):
            return []
        survey = likelihood.survey(interval, margin)
        # The ratios leave out one unit for each coefficient.
        surprise = chi2_log_sf(survey.peak_ratios + df, df)
        witness = np.argmin(surprise, keepdims=True)
        if surprise[witness] > threshold or scan(interval, witness) > threshold:
            return []
        row = likelihood.refine(witness, interval, margin, int(survey.peak_rows[witness[0]]))
        before, after = interval.split(row)
        return [*within(before), row, *within(after)]

    return within(sample.whole)
