"""Least squares on a level for each date and each unit, without a dummy for either."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ccpstats.arrays import Floats, Ints, by_series
from ccpstats.engines.glm import LONGEST_STEP, MOST_STEPS, Family, OffsetWeights


class Effects:
    """The weighted projection on both factors, exact in an unbalanced panel too.

    The factor with more levels is swept out, which leaves a small system for the other.
    Without `units` there are only the dates. `rank` counts the effects that can be told apart.
    """

    def __init__(self, dates: Ints, units: Ints | None, weights: Floats) -> None:
        self.weights, rows = weights, np.arange(len(dates))
        self.dates = _numbered(dates)
        self.units = 0 * rows if units is None else _numbered(units)
        self._order = 1 if self.dates.max() > self.units.max() else -1
        factors = many, few = (self.dates, self.units)[:: self._order]
        self._sums = [sparse.csr_array((weights, (codes, rows))) for codes in factors]
        self._totals = np.bincount(many, weights)
        self._cross = sparse.csr_array((weights, (many, few)))
        linked = self._cross.T @ sparse.diags(1 / self._totals) @ self._cross
        count, groups = csgraph.connected_components(linked, directed=False)
        self.rank = len(self._totals) + len(groups) - count
        # Within each connected group, a constant can move from one factor to the other.
        totals = np.bincount(few, weights)
        system = np.diag(totals) - linked.toarray()
        shares = totals / np.bincount(groups, totals)[groups]
        system += np.where(groups[:, None] == groups, np.outer(totals, shares), 0)
        self._factor, self._group = linalg.cho_factor(system), groups[few]

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """For each row of `values`, the dates' effects, and the units' with a mean of zero."""
        many, few = (sums @ values.T for sums in self._sums)
        few = linalg.cho_solve(self._factor, few - self._cross.T @ (many.T / self._totals).T)
        many = ((many - self._cross @ few).T / self._totals).T
        by_date, by_unit = (many.T, few.T)[:: self._order]
        if self._order == -1:
            shares, of_date, of_unit = self._groups
            means = by_unit @ shares
            by_date, by_unit = by_date + means[..., of_date], by_unit - means[..., of_unit]
        return by_date, by_unit

    def of_units(self, values: Floats) -> Floats:
        """The units' effects, by row."""
        return self.split(values)[1][..., self.units]

    def residuals(self, values: Floats) -> Floats:
        """What the effects leave. Where that is mere rounding, it is exactly zero."""
        return by_series(self._residuals, values)

    def _residuals(self, values: Floats) -> Floats:
        centred = values - values[..., :1]
        by_date, by_unit = self.split(centred)
        rest = centred - by_date[..., self.dates] - by_unit[..., self.units]
        sizes = [np.abs(array).max(axis=-1, keepdims=True) for array in (rest, centred, values)]
        return np.where(sizes[0] > 1e-9 * sizes[1] + 1e-14 * sizes[2], rest, 0)

    @cached_property
    def _groups(self) -> tuple[Any, Ints, Ints]:
        """Each unit's share in its connected group, and the group of each date and each unit."""
        shares = self.weights / np.bincount(self._group, self.weights)[self._group]
        of_date, of_unit = (
            self._group[np.unique(codes, return_index=True)[1]]
            for codes in (self.dates, self.units)
        )
        return sparse.csr_array((shares, (self.units, self._group))), of_date, of_unit


def _numbered(codes: Ints) -> Ints:
    """Number the codes that occur from 0 on, without sorting the rows."""
    codes = codes - codes.min()
    return (np.bincount(codes) > 0).cumsum()[codes] - 1


def regress(columns: Floats, response: Floats, weights: Floats | float = 1.0) -> Floats:
    """The slopes on `columns` (as rows), whatever their units; 0 for a column of zeros."""
    weighted = np.vstack([columns, response]) * np.sqrt(weights)
    return -residual_weights(weighted @ weighted.T, len(columns), np.arange(len(columns)))[:-1]


def residual_weights(gram: Floats, target: int, columns: Ints) -> Floats:
    """The combination of the variables behind `gram` that is `target`'s residual on `columns`."""
    lengths, weights = np.sqrt(gram.diagonal()[columns]) + 1e-150, np.zeros(len(gram))
    inverse = np.linalg.pinv(
        gram[np.ix_(columns, columns)] / lengths / lengths[:, None], 1e-11, True
    )
    weights[columns], weights[target] = -inverse @ (gram[columns, target] / lengths) / lengths, 1
    return weights


def absorbed_glm(
    family: Family,
    response: Floats,
    columns: Floats,
    known: OffsetWeights,
    dates: Ints,
    units: Ints | None,
) -> tuple[Floats, Floats]:
    """Fit a GLM with both effects; return the working response and weights at its estimate."""
    predictor = family.link(family.start(response, known.weights))
    for _ in range(MOST_STEPS):
        means = family.mean(predictor)
        working = predictor - known.offset + (response - means) / family.variance(means)
        weights = known.weights * family.variance(means)
        rest = Effects(dates, units, weights).residuals(np.vstack([columns, working]))
        fitted = working - rest[-1] + regress(rest[:-1], rest[-1], weights) @ rest[:-1]
        change = fitted + known.offset - predictor
        before = predictor
        predictor = family.bounded(predictor + change.clip(-LONGEST_STEP, LONGEST_STEP))
        if np.abs(predictor - before).max() < 1e-8:
            break
    return working, weights
