"""Bonferroni's bound over the dates and the kinds of shift that a search tries.

With ``ratio`` the fall in the deviance, a shift that changes ``q`` coefficients has::

    p = P(chi2[q] > ratio) * rows / share[kind]

A set of shifts costs the ratio at which the same bound over all such sets is ``ADMITTED_LEVEL``.

References
----------
Dunn (1961), for Bonferroni's bound as a test of many hypotheses.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import exp, lgamma, log

from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.inference.tails import TINY, chi2_log_sf
from ccpstats.model.parts import Regression
from ccpstats.model.shapes import (
    BOTH,
    COEFFICIENTS,
    EPISODE,
    GRADUAL,
    LEVEL,
    PATHS,
    SEASON,
    TURN,
    Shift,
    paths_per_row,
)


def searched_log_pvalue(data: Regression, shift: Shift, ratio: float) -> float:
    """The log p-value of a `shift` with this likelihood `ratio`, over all that were tried."""
    return float(chi2_log_sf(ratio, data.width(shift))) + _log_tests(data, shift)


def cost(data: Regression, shifts: Sequence[Shift], level: float | None = None) -> float:
    """The ratio that these `shifts` need together, to pass a `level` or be admitted."""
    level = level or tuning.ADMITTED_LEVEL
    log_sets, width = -lgamma(len(shifts) + 1), 0
    for shift in shifts:
        log_sets, width = log_sets + _log_tests(data, shift), width + data.width(shift)
    return _critical_ratio(width, level * exp(-log_sets)) if shifts else 0.0


@lru_cache(1024)
def _critical_ratio(width: int, level: float) -> float:
    return float(special.chdtri(width, max(level, TINY)))


def _log_tests(data: Regression, shift: Shift) -> float:
    """The shifts of this kind that a search tries, over the share of the level that they have."""
    tried = float(max(data.n - 2 * data.shortest + 1, 1))
    if shift.kind in PATHS:
        tried *= float(variants(shift.kind, shift.length, data.n))
    elif shift.kind == SEASON:
        tried *= max(len(data.seasons), 1)
    return log(tried / share(shift.kind, data.kinds))


def variants(kind: str, length: int | Ints, rows: int) -> float | Floats:
    """How many paths of this `kind` a search tries from each of so many `rows`.

    An episode may have any `length`, and each length has a part in proportion to its inverse.
    """
    return length * log(rows / 2) if kind == EPISODE else paths_per_row(kind, rows)


def share(kind: str, tried: Sequence[str]) -> float:
    """Each other kind that is `tried` has a small share of the level, and steps have the rest."""
    if kind == LEVEL:
        return 1 - sum(share(other, tried) for other in tried if other != LEVEL)
    if kind in (TURN, BOTH):
        return tuning.SIDE_SHARE / 2
    return tuning.SIDE_SHARE if kind in (GRADUAL, COEFFICIENTS) else tuning.SHAPE_SHARE
