"""Choosing lags and curves, by score tests within pieces, where no change can pass for them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.adjust.features import RESPONSE, Feature, shifted
from ccpstats.adjust.model import Model
from ccpstats.adjust.pieces import PiecewiseFit
from ccpstats.arrays import Bools, Floats
from ccpstats.engines.sums import row_dots
from ccpstats.inference.tails import TINY

# Tuned: once a trouble is known, further features of its kind enter this much more easily.
LENIENCY, MOST_LENIENT = 25, 0.1
# Tuned: a feature needs this many rows, and residuals count for no more than this size.
ROWS_PER_FEATURE, CLIP = 15, 3.5
MOST_FEATURES = 14
# Echoes are held just short of a unit root, which would filter the constant away.
LARGEST_ROOT = 0.995


@dataclass(frozen=True, eq=False)
class Regression:
    """The reference regression, its columns as orthonormal rows, and the features on offer.

    No variance is taken to be below `floor`. `values` has a row for each offer but the echoes,
    which come first.
    """

    columns: Floats
    response: Floats
    offers: dict[Feature, float]
    values: Floats
    floor: float

    def values_of(self, features: list[Feature]) -> Floats:
        places = {feature: -place for place, feature in enumerate(reversed(self.offers), 1)}
        return self.values[[places[feature] for feature in features]]

    def target(self, model: Model) -> Floats:
        """The response, less what the added features explain."""
        return self.response - [model.mean[f] for f in model.added] @ self.values_of(model.added)


class Residuals(NamedTuple):
    """By row. `innovations` have lost their echoes; `sizes` are the pieces' deviations."""

    fit: PiecewiseFit
    used: Bools
    noise: Floats
    innovations: Floats
    sizes: Floats
    weights: Floats


def residuals_of(regression: Regression, model: Model) -> Residuals:
    """Fit each piece, given the rest of `model`."""
    used = model.usable() & ~model.crossing()
    target, columns = regression.target(model), model.filtered(regression.columns)
    fit, filtered = PiecewiseFit(columns, used / model.scale, model.pieces), model.filtered(target)
    innovations = noise = filtered - fit.predict(filtered, columns)
    if model.echoes:
        noise = target - fit.predict(filtered, regression.columns)
        noise -= fit.by_row(fit.totals(noise) / fit.lengths)
    df = fit.totals(used) - fit.ranks
    variances = fit.totals((innovations * fit.weights) ** 2) / np.maximum(df, 1)
    # A piece that is fitted exactly says nothing about the noise.
    informative = fit.by_row((df > 1) & (variances > 1e-3 * regression.floor))
    sizes = fit.by_row(np.sqrt(variances + regression.floor))
    weights = informative * fit.weights / sizes
    return Residuals(fit, used & informative, noise * ~model.outliers, innovations, sizes, weights)


def choose_mean(regression: Regression, model: Model, most: int | None = None) -> Residuals:
    """Add and drop features of `model` one at a time, and estimate their coefficients."""
    dropped: set[Feature] = set()
    most = min(most or MOST_FEATURES, len(regression.response) // ROWS_PER_FEATURE)
    while True:
        residuals, slopes, statistics = _estimate(regression, model)
        margins = statistics - prices(regression, model, list(model.mean))
        if len(margins) and margins.min() < 0:
            weakest = list(model.mean)[margins.argmin()]
            dropped.add(weakest)
            del model.mean[weakest]
            continue
        if len(model.mean) >= most:
            return residuals
        best = _best_offer(regression, model, residuals, slopes, dropped | set(model.mean))
        if best is None:
            return residuals
        model.mean[best] = 0.0


def prices(regression: Regression, model: Model, features: list[Feature]) -> Floats:
    """The chi-squared statistic that each of `features` must reach."""
    levels = np.array([regression.offers[feature] for feature in features])
    known = [
        any(other != feature and bool(other.lag) == bool(feature.lag) for other in model.mean)
        for feature in features
    ]
    return special.chdtri(1, np.where(known, np.minimum(levels * LENIENCY, MOST_LENIENT), levels))


def _estimate(regression: Regression, model: Model) -> tuple[Residuals, Floats, Floats]:
    """Take Gauss-Newton steps. Return the features' cleared rows and their Wald statistics too."""
    features = list(model.mean)
    residuals = residuals_of(regression, model)
    if not features:
        return residuals, np.zeros((0, len(residuals.used))), np.zeros(0)
    for _ in range(6):
        slopes = residuals.fit.clear(_rows(regression, model, residuals, features))
        inverse = np.linalg.pinv(slopes @ slopes.T, hermitian=True)
        errors = residuals.innovations * residuals.weights
        step = inverse @ (slopes @ errors + _bias(model, residuals, features))
        for feature, change in zip(features, step.tolist(), strict=True):
            model.mean[feature] += change
        _keep_stationary(model)
        residuals = residuals_of(regression, model)
        if (step**2 <= np.diag(inverse)).all():  # within a standard error
            break
    variances = np.maximum(np.diag(inverse), TINY)
    return residuals, slopes, np.square(list(model.mean.values())) / variances


def _best_offer(
    regression: Regression, model: Model, residuals: Residuals, slopes: Floats, tried: set[Feature]
) -> Feature | None:
    """Of the features that pass a robust score test, the one that gains most beyond its price."""
    features = list(regression.offers)
    if not features or not residuals.used.any():
        return None
    echoes = features[: len(features) - len(regression.values)]
    rows = np.empty((len(features), len(residuals.used)))
    rows[: len(echoes)] = _rows(regression, model, residuals, echoes)
    np.multiply(model.filtered(regression.values), residuals.weights, out=rows[len(echoes) :])
    lengths = row_dots(rows, rows)
    residuals.fit.clear(rows)
    if len(slopes):
        rows -= (rows @ slopes.T) @ np.linalg.pinv(slopes @ slopes.T, hermitian=True) @ slopes
    errors = np.clip(residuals.innovations * residuals.weights, -CLIP, CLIP)
    noise = errors @ errors / max(residuals.used.sum() - residuals.fit.ranks.sum(), 1)
    scores = rows @ errors + noise * _bias(model, residuals, features)
    rows *= rows
    plain = noise * rows.sum(axis=1) + TINY
    price = prices(regression, model, features)
    passes = scores**2 > price * np.maximum(rows @ errors**2, plain)
    passes &= (plain > 1e-8 * noise * lengths) & [feature not in tried for feature in features]
    if not passes.any():
        return None
    return features[
        np.flatnonzero(passes)[(scores[passes] ** 2 / plain[passes] - price[passes]).argmax()]
    ]


def _rows(
    regression: Regression, model: Model, residuals: Residuals, features: list[Feature]
) -> Floats:
    """How the weighted innovations fall as each feature's coefficient rises."""
    rows = np.empty((len(features), len(residuals.used)))
    for row, feature in zip(rows, features, strict=True):
        if feature.shape == "echo":
            row[:] = shifted(residuals.noise, feature.lag)
        else:
            row[:] = model.filtered(regression.values_of([feature])[0])
    return rows * residuals.weights


def _bias(model: Model, residuals: Residuals, features: list[Feature]) -> Floats:
    """What fitting each piece takes from the score of a lag: residuals echo less than noise."""
    from scipy.signal import lfilter

    fit = residuals.fit
    past = fit.basis
    if model.echoes:
        past = np.hstack([lfilter([1], model.polynomial, past[:, p.rows]) for p in fit.pieces])
    same_piece = fit.by_row(np.arange(len(fit.pieces)))
    unit = np.mean(residuals.weights * residuals.sizes * model.scale)

    def trace(lag: int) -> float:
        products = np.einsum("ij,ij->j", fit.basis[:, lag:], past[:, :-lag])
        return unit * float(products @ (same_piece[lag:] == same_piece[:-lag]))

    return np.array([trace(f.lag) if f.shape == "echo" else 0 for f in features])


def _keep_stationary(model: Model) -> None:
    if sum(map(abs, model.echoes.values())) < LARGEST_ROOT:
        return
    shrink = min(LARGEST_ROOT / np.abs(np.roots(model.polynomial)).max(), 1)
    for lag in model.echoes:
        model.mean[Feature("echo", RESPONSE, lag)] *= shrink**lag
