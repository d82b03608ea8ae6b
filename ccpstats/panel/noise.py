"""Each unit's own model of time, with parameters that all units share.

Net of the covariates and the dates' shocks, unit i follows

    mu_i + sum_j b_ij f_j(t) + m_it + u_it,

where ``mu_i`` is free; ``m`` is a random walk; ``u`` is an AR(1) in elapsed time; and the
coefficients ``b_ij`` on a line, on seasonal waves and on common factors are random, with a variance
for each ``f_j``. All variances are in proportion to the unit's own.

References
----------
Patterson and Thompson (1971), for the restricted likelihood.
Smyth (2004), for drawing variances towards the pooled one.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse import linalg

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints, by_series
from ccpstats.model.covariance import FURTHEST, Covariance, Precision
from ccpstats.model.criterion import AKAIKE

LINE, WAVE, FACTOR = "line", "wave", "factor"
# Tuned for speed: the rows on which the parameters are estimated, and the factors that are tried.
MOST_ROWS, MOST_FACTORS = 20_000, 3
# A random coefficient's variance is tried at these multiples of its estimate's.
VARIANCES = np.append(0, np.logspace(-1.5, 4, 23))


class Stack:
    """The units' series end to end. `order` takes a design's rows there."""

    def __init__(self, dates: Ints, units: Ints, ticks: Ints, order: Ints | None = None) -> None:
        self.order = np.lexsort([dates, units]) if order is None else order
        self.dates, self._rows = dates[self.order], (dates, units, ticks)
        self.names, self.starts, self.units = np.unique(units[self.order], True, True)
        self.df, self.periods = np.bincount(self.units) - 1, len(ticks)
        self.ticks = ticks[self.dates] + self.units * (ticks[-1] + 2 * FURTHEST)

    def sums(self, values: Floats) -> Floats:
        """By unit, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def means(self, values: Floats) -> Floats:
        return self.sums(values) / (self.df + 1)

    def spread(self, values: Floats) -> Floats:
        """Give each unit's value to all its rows."""
        return values.repeat(self.df + 1, axis=-1)

    def thinned(self, most: int) -> tuple["Stack", Ints]:
        """Evenly spread units with about `most` rows in all, and the places of their rows."""
        places = np.flatnonzero(self.units % -(-len(self.units) // most) == 0)
        return Stack(*self._rows, self.order[places]), places

    def unstacked(self, values: Floats) -> Floats:
        rows = np.empty(values.shape)
        rows[..., self.order] = values
        return rows


class Loading(NamedTuple):
    """A function of time, by date, on which the units' coefficients have this `variance`."""

    kind: str
    values: Floats
    variance: float = 0.0


@dataclass(frozen=True, eq=False)
class UnitModel:
    """`ratio` is the variance of the walk's steps over that of the AR(1)'s innovations."""

    ar: float = 0.0
    ratio: float = 0.0
    loadings: tuple[Loading, ...] = ()

    @property
    def parts(self) -> int:
        """How many it has beyond the AR(1)."""
        return len(self.loadings) + (1 if self.ratio else 0)

    def covariance(self, stack: Stack, scale: Floats) -> Covariance:
        return Covariance(
            stack.ticks, scale, {1: self.ar} if self.ar else {}, 1, self.ratio, stack.starts
        )


class Whitener:
    """Turns stacked series into independent innovations. Each unit's first is zero.

    A random coefficient adds a term of rank one to a unit's covariance. So each is taken out in
    turn, by shrinking the series along its whitened column.
    """

    def __init__(self, stack: Stack, model: UnitModel, scale: Floats) -> None:
        self.stack, self.covariance = stack, model.covariance(stack, scale)
        # Each is a unit vector, and the share that is left along it.
        self._shrinks: list[tuple[Floats, Floats]] = []
        for loading in model.loadings:
            self.add(loading.values[stack.dates], loading.variance)

    def beside(self, fixed: Iterable[Floats]) -> "Whitener":
        """A whitener that also takes these `fixed` columns out altogether."""
        _ = self._whole_steps  # so that all copies share it
        other = copy(self)
        for column in fixed:
            other.add(column, 1e200)
        return other

    def add(self, column: Floats, variance: float) -> None:
        whitened = self(column)
        squares = self.stack.sums(whitened**2)
        direction = whitened / self.stack.spread(np.sqrt(squares + 1e-100))
        shares = self.stack.spread((1 + variance * squares) ** -0.5)
        self._shrinks = [*self._shrinks, (direction, shares)]

    def __call__(self, values: Floats) -> Floats:
        return by_series(self._whitened, values)

    def step_scores(self, whitened: Floats) -> Floats:
        """For each row, the inner product with a whitened step that starts there."""
        return by_series(lambda series: self._step_scores(series, self._shrinks), whitened)

    def step_information(self) -> Floats:
        """For each row, the squared length of that step; 0 where the rest can make it."""
        whole = self._whole_steps
        left = whole.copy()
        for count, (direction, share) in enumerate(self._shrinks):
            left -= self._step_scores(direction, self._shrinks[:count]) ** 2 * (1 - share**2)
        return np.where((left > 1e-5 * whole) & (whole > 0), left, 0)

    @cached_property
    def _precision(self) -> Precision:
        return Precision(self.covariance)

    @cached_property
    def _whole_steps(self) -> Floats:
        """The squared length of each whitened step before any column is taken out."""
        ones = np.ones((1, n := len(self.stack.units)))
        splits = [np.arange(1, n)]
        (moments,) = self._precision.step_moments(ones, splits, self.covariance.whiten(ones))
        whole = np.append(0, moments)
        whole[self.stack.starts] = 0
        return whole

    def _whitened(self, values: Floats) -> Floats:
        starts = self.stack.starts
        whitened = self.covariance.whiten(values - self.stack.spread(values[..., starts]))
        whitened[..., starts] = 0
        return self._shrunk(whitened, self._shrinks)

    def _step_scores(self, whitened: Floats, shrinks: list[tuple[Floats, Floats]]) -> Floats:
        scores = self._precision.finish(self._shrunk(whitened, shrinks[::-1]).copy())
        earlier = scores.cumsum(axis=-1) - scores
        return self.stack.spread(earlier[..., self.stack.starts]) - earlier

    def _shrunk(self, values: Floats, shrinks: list[tuple[Floats, Floats]]) -> Floats:
        for direction, share in shrinks:
            along = self.stack.spread(self.stack.sums(values * direction))
            values = values - along * (direction * (1 - share))
        return values


def choose_unit_model(
    stack: Stack,
    residuals: Floats,
    scale: Floats,
    candidates: list[Loading],
    allowed: Collection[str],
) -> UnitModel:
    """Maximise the restricted likelihood of stacked `residuals`, with a variance for each unit.

    A part that is left out raises false alarms, so the walk and each loading need only pass AIC.
    """
    few, places = stack.thinned(MOST_ROWS)
    thinned = few, residuals[places], scale[places]
    model = _best_dynamics(
        *thinned, [candidate for candidate in candidates if candidate.kind == LINE], allowed
    )
    wider = _with_loadings(*thinned, model, candidates)[1]
    for _ in range(MOST_FACTORS if "dynamics" in allowed else 0):
        if (factor := _common_factor(stack, residuals, Whitener(stack, wider, scale))) is None:
            break
        wider = _with_loadings(*thinned, model, [*wider.loadings, factor])[1]
    if all(loading.kind == LINE for loading in wider.loadings):
        return model
    return _best_dynamics(
        *thinned, sorted(wider.loadings, key=lambda loading: loading.kind == LINE), allowed
    )


def pooled_variances(squares: Floats, df: Ints) -> tuple[float, float]:
    """The variance about which groups' variances scatter, and its prior degrees of freedom.

    Both follow from the mean and variance of the logs of their `squares` (Smyth 2004).
    """
    from scipy.optimize import brentq

    known = (df > 0) & (squares > 1e-12 * squares.mean())
    if known.sum() < 2:
        return max(squares.sum() / max(df.sum(), 1), 1e-300), 1.0
    trigamma = partial(special.zeta, 2)
    half, most = df[known] / 2, df[known].sum() / 2
    logs = np.log(squares[known] / 2) - special.digamma(half)
    weights = 1 / trigamma(half)
    mean = np.average(logs, weights=weights)
    excess = (weights @ (logs - mean) ** 2 - len(logs) + 1) / weights.sum()
    if excess > trigamma(most):
        most = brentq(lambda x: trigamma(x) - excess, 1e-4, most)
    return float(np.exp(mean + special.digamma(most)) / most), 2 * most


def shrunk_scales(squares: Floats, df: Ints) -> Floats:
    """Each group's standard deviation, drawn towards the pooled one; their geometric mean is 1."""
    variance, prior_df = pooled_variances(squares, df)
    logs = np.log((prior_df * variance + squares) / (prior_df + df)) / 2
    return np.exp(logs - logs.mean())


def _best_dynamics(
    stack: Stack,
    residuals: Floats,
    scale: Floats,
    candidates: list[Loading],
    allowed: Collection[str],
) -> UnitModel:
    from scipy.optimize import minimize, minimize_scalar

    tried: list[tuple[float, UnitModel]] = []
    has_ar = "dynamics" in allowed

    def criterion(ar: float, ratio: float) -> float:
        model = UnitModel(float(ar) if has_ar else 0.0, float(ratio))
        value, model = _with_loadings(stack, residuals, scale, model, candidates)
        tried.append((value + (AKAIKE if ratio else 0.0), model))
        return value

    ar = 0.0
    criterion(ar, 0)
    if has_ar:
        ar = minimize_scalar(criterion, bounds=(-0.9, 0.98), args=(0,), options={"xatol": 0.01}).x
    if "trend" in allowed:
        starts = [(0.8 * ar, -4.0), (0.3 * ar, -1.0), (0.0, 2.0)]
        first = np.array(min(starts, key=lambda x: criterion(x[0], np.exp(x[1]))))
        simplex = first + np.array([[0, 0], [0.15, 0], [0, 1]])
        options = {"initial_simplex": simplex, "xatol": 0.2, "fatol": 0.2, "maxfev": 40}
        bounds = [(-0.9, 0.98), (-12, 5)]
        minimize(
            lambda x: criterion(x[0], np.exp(x[1])),
            first,
            method="Nelder-Mead",
            bounds=bounds,
            options=options,
        )
    return min(tried, key=lambda pair: pair[0])[1]


def _with_loadings(
    stack: Stack, residuals: Floats, scale: Floats, model: UnitModel, candidates: list[Loading]
) -> tuple[float, UnitModel]:
    """Give each loading in turn its likeliest variance. Return the criterion, and the model."""
    whiten, loadings = Whitener(stack, replace(model, loadings=()), scale), []
    rest, penalty_so_far = whiten(residuals), whiten.covariance.log_determinant
    floor = 1e-9 * np.mean(rest**2) + 1e-300
    for candidate in candidates:
        column = whiten(candidate.values[stack.dates])
        lengths, products, squares = stack.sums(np.array([column**2, column * rest, rest**2]))
        variances = VARIANCES[:, None] / (lengths.mean() + 1e-100)
        left = squares - variances * products**2 / (1 + variances * lengths)
        penalties = np.log1p(variances * lengths).sum(axis=1) + np.where(VARIANCES > 0, AKAIKE, 0)
        if best := int(np.argmin(np.log(left + floor) @ stack.df + penalties)):
            loadings.append(candidate._replace(variance=variances.item(best)))
            whiten.add(candidate.values[stack.dates], variances.item(best))
            rest, penalty_so_far = whiten(residuals), penalty_so_far + penalties[best]
    deviance = np.log(stack.sums(rest**2) + floor) @ stack.df
    return float(deviance + penalty_so_far), replace(model, loadings=tuple(loadings))


def _common_factor(stack: Stack, residuals: Floats, whiten: Whitener) -> Loading | None:
    """The first principal component, if it stands out from the edge of Marchenko and Pastur's law.

    Every unit counts alike in it, and none may make up half of it, so that a step is no factor.
    """
    rest = whiten(residuals)
    lengths = np.sqrt(stack.sums(rest**2))[stack.units] + 1e-150
    dates = stack.dates - stack.dates.min()
    table = sparse.csr_array((rest / lengths, (stack.units, dates)))
    if min(table.shape) < tuning.ROWS_PER_PARAMETER or not rest.any():
        return None
    by_date = np.bincount(dates, (rest / lengths) ** 2)
    # The dates' means took one unit's worth from the table, and the rest grew to make up for it.
    edge = (1 + np.sqrt(np.quantile(by_date, 0.9))) / np.sqrt(1 - 1 / table.shape[0])
    with suppress(linalg.ArpackError):
        left, size, _ = linalg.svds(table, k=1, v0=np.cos(np.arange(min(table.shape))))
        if size[0] > edge and np.max(left**2) < 0.5:
            weights, count = left[stack.units, 0], stack.periods
            sums = np.bincount(stack.dates, weights * residuals / lengths, count)
            return Loading(FACTOR, sums / (np.bincount(stack.dates, weights**2, count) + 1e-12))
    return None
