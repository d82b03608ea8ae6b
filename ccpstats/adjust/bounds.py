"""Bonferroni's bound over the dates and the kinds of shift that a search tries.

With ``ratio`` the fall in the deviance, a shift that changes ``q`` coefficients has::

    p = P(chi2[q] > ratio) * rows / share[kind]

A set of shifts costs the ratio at which the same bound over all such sets is 0.05.
"""

from collections.abc import Sequence
from math import exp, lgamma, log

from scipy import special

from ccpstats import tuning
from ccpstats.adjust.parts import BOTH, COEFFICIENTS, LEVEL, RAMP_LENGTHS, TURN, Regression, Shift
from ccpstats.inference.tails import TINY, chi2_log_sf

ADMITTED = 0.05


def searched_log_pvalue(data: Regression, shift: Shift, ratio: float) -> float:
    """That of a `shift` with this likelihood `ratio`, over all that were tried."""
    return float(chi2_log_sf(ratio, data.width(shift.kind))) + log(_tests(data, shift))


def cost(data: Regression, shifts: Sequence[Shift], level: float = ADMITTED) -> float:
    """The likelihood ratio that these `shifts` need together, to pass this `level`."""
    if not shifts:
        return 0.0
    log_sets = sum(log(_tests(data, shift)) for shift in shifts) - lgamma(len(shifts) + 1)
    width = sum(data.width(shift.kind) for shift in shifts)
    return float(special.chdtri(width, max(level * exp(-log_sets), TINY)))


def _tests(data: Regression, shift: Shift) -> float:
    """The shifts of this kind that a search tries, over the share of the level that they have.

    Gradual changes, turns, and changes in all coefficients each get a side share; steps the rest.
    """
    dates = max(data.n - 2 * data.shortest + 1, 1)
    if shift.length > 1:
        return dates * len(RAMP_LENGTHS) / tuning.SIDE_SHARE
    if shift.kind == LEVEL:
        return dates / (1 - (3 if data.shifting.any() else 2) * tuning.SIDE_SHARE)
    return dates * (1 if shift.kind == COEFFICIENTS else len((TURN, BOTH))) / tuning.SIDE_SHARE
