"""A quantity before and after a change, and which of several are worth telling."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints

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


class Counterfactual(NamedTuple):
    """A variable on some `rows`, and what a fit to both sides gives without the change."""

    variable: str
    rows: Ints
    values: Floats
    expected: Floats


def ratio_of(before: float, after: float) -> float:
    """One size over another; NaN if it started from zero, to within rounding, or is negative."""
    return after / before if 0 <= NEGLIGIBLE * after < before else np.nan


def telling(quantities: Sequence[Quantity]) -> list[Quantity]:
    """The quantities that clearly changed, with the level first; or else the likeliest one."""
    level, *others = quantities
    # The level says what the intercept would, and says it for the rows that there are.
    others = sorted((q for q in others if q.name != "Intercept"), key=lambda q: q.pvalue)
    clear = [level] if level.pvalue < tuning.MOVED_LEVEL else []
    clear += [q for q in others if q.pvalue * len(others) < tuning.MOVED_LEVEL]
    likeliest = [q for q in others[:1] if q.pvalue * len(others) < level.pvalue]
    return clear or likeliest or [level]


def at_least(quantity: Quantity, std_err: float) -> Quantity:
    """The `quantity` with this standard error and its p-value, if that is larger than its own."""
    if not std_err > quantity.std_err:
        return quantity
    pvalue = 2 * special.ndtr(-abs(quantity.after - quantity.before) / std_err)
    return quantity._replace(std_err=std_err, pvalue=float(pvalue))


def level_from_logs(level: Quantity, before: float, after: float, offset: float) -> Quantity:
    """Give a `level` of ``log(y + offset)`` in the units of ``y``, in which it has these means."""
    std_err = level.std_err * (np.sqrt(abs(before * after)) + offset)
    ratio = ratio_of(before, after)
    return level._replace(before=before, after=after, std_err=std_err, ratio=ratio)


def with_ratios(quantities: list[Quantity]) -> list[Quantity]:
    """Under a log or a link, a difference in a slope is the log of a ratio.

    The level comes first, and has its ratio if there is one. So do those of a season's places.
    """

    def ratio(quantity: Quantity) -> float:
        if quantity.name == "noise":
            return ratio_of(quantity.before, quantity.after)
        is_told = quantity.name.startswith("level ") or not np.isnan(quantity.ratio)
        return (
            quantity.ratio if is_told else float(np.exp(min(quantity.after - quantity.before, 700)))
        )

    level, *others = quantities
    return [level, *(quantity._replace(ratio=ratio(quantity)) for quantity in others)]
