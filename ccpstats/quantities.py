"""A quantity before and after a change, and which of several are worth telling."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Tuned: a quantity is mentioned below this p-value, shared among a variable's coefficients.
WORTH_SAYING = 0.01
# A fit under a link stops at about this share of a level, where it should give zero.
NEGLIGIBLE = 1e-6


class Quantity(NamedTuple):
    """A "level", the "noise" or a coefficient, in the equation of `variable`."""

    variable: str
    name: str
    before: float
    after: float
    std_err: float
    pvalue: float
    ratio: float = np.nan  # of odds or rates


def ratio_of(before: float, after: float) -> float:
    """One size over another; NaN if it started from zero, to within rounding, or is negative."""
    return after / before if 0 <= NEGLIGIBLE * after < before else np.nan


def telling(quantities: Sequence[Quantity]) -> list[Quantity]:
    """Those that clearly changed, the level first and then the clearest; or else the likeliest."""
    level, *others = quantities
    # The level says what the intercept would, and says it for the rows that there are.
    others = sorted((q for q in others if q.name != "Intercept"), key=lambda q: q.pvalue)
    clear = [level] * bool(level.pvalue < WORTH_SAYING)
    clear += [q for q in others if q.pvalue * len(others) < WORTH_SAYING]
    likeliest = [q for q in others[:1] if q.pvalue * len(others) < level.pvalue]
    return clear or likeliest or [level]
