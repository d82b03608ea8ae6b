"""Chow's test for a GLM, by its deviance. It needs no more than one row on the later side.

A robust variance would come from the later side's own residuals, and so a few rows could never be
far from what is expected. Here the dispersion comes from the earlier side alone.

References
----------
McCullagh, P. and Nelder, J. A. (1989). Generalized Linear Models, 2nd edition, section 4.5.
"""

import numpy as np
from scipy import special

from ccpstats.arrays import Floats
from ccpstats.engines.basis import orthonormal
from ccpstats.engines.families import Family
from ccpstats.engines.glm import OffsetWeights, fit_glm
from ccpstats.formula import Design
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval


def deviance_log_pvalues(design: Design, family: Family, interval: Interval, at: int) -> Floats:
    """Test each subset's coefficients for a change `at` a row of the `interval`."""

    def fitted(columns: Floats, rows: slice) -> tuple[float, int, float]:
        """Twice the log likelihood, the rank and Pearson's statistic."""
        y, known = design.response[rows], OffsetWeights.of(design).on(rows)
        glm = fit_glm(family, y, columns[:, rows], known)
        likelihood = family.log_likelihood(y, glm.predictor, known.weights)
        rank = len(orthonormal(columns[:, rows])[0])
        return 2 * likelihood, rank, float(glm.residuals @ glm.residuals)

    earlier, later = interval.split(at)
    pvalues = np.ones(len(design.subsets))
    for subset, mask in enumerate(design.masks):
        if not mask.any():
            continue
        each = [fitted(design.exog.T[mask], side.rows) for side in (interval, earlier, later)]
        likelihoods, ranks, pearsons = np.transpose(each)
        gain, df = np.array([likelihoods, ranks]) @ [-1, 1, 1]
        remaining = len(earlier) - ranks[1]
        if df > 0 and remaining > 0:
            dispersion = max(pearsons[1] / remaining, 1)
            pvalues[subset] = special.fdtrc(df, remaining, max(gain, 0) / df / dispersion)
    return np.log(np.maximum(pvalues, TINY))
