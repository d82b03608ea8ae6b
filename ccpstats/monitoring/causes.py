"""Subsets that plainly lack a cause of the response, as its calendar shows.

An effect of the response inherits its calendar, and is free of it given the response. A cause that
has no calendar is the other way round: it follows the calendar only given the response.
"""

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.fit import Fit
from ccpstats.arrays import Bools, Floats
from ccpstats.engines.basis import orthonormal
from ccpstats.formula import Design


def lacks_a_cause(design: Design, fit: Fit) -> Bools:
    """Test each term that a subset lacks, given the subset's own and the trend."""
    lacks, calendar = np.zeros(len(design.subsets), dtype=bool), fit.part("calendar")
    if not np.ptp(calendar):
        return lacks
    for subset, own in enumerate(design.masks):
        given = np.vstack([design.exog.T[own], fit.data.powers[: 1 + fit.parts.has_trend]])
        alone, beside = (
            _scores(design.exog.T[~own], calendar, columns)
            for columns in (given, np.vstack([given, fit.parts.response]))
        )
        lacks[subset] = np.any((alone < tuning.NO_CALENDAR) & (beside > 2 * tuning.NO_CALENDAR))
    return lacks


def _scores(terms: Floats, calendar: Floats, given: Floats) -> Floats:
    """The absolute t statistic of the calendar in each term's regression."""
    basis = orthonormal(given)[0]
    terms, calendar = (own - (own @ basis.T) @ basis for own in (terms, calendar))
    calendar = calendar / (np.linalg.norm(calendar) + 1e-300)
    scores = terms @ calendar
    variances = ((terms**2).sum(axis=1) - scores**2) / max(len(calendar) - len(basis) - 1, 1)
    return np.abs(scores) / np.sqrt(np.maximum(variances, 1e-300))
