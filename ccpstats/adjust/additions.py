"""Choosing the lags and curves that join the user's columns."""

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.offers import Offers
from ccpstats.adjust.precision import Precision
from ccpstats.arrays import Floats
from ccpstats.engines.sums import row_dots

MOST_FEATURES = 14


def choose_features(fit: Fit, offers: Offers) -> Fit:
    """Choose afresh: add the features that pay one at a time, then drop those left needless."""
    if fit.parts.features:
        fit = fit.with_parts(features=(), values=None, features_price=0.0)
    chosen = _forward(fit, offers) if offers.features else []
    while chosen:
        prices, features = offers.prices[chosen], tuple(offers.features[k] for k in chosen)
        other = fit.with_parts(
            features=features, values=offers.values(chosen), features_price=prices.sum()
        )
        places = range(other.width)[other.places["features"]]
        margins = np.array([other.loss(slice(k, k + 1)) for k in places]) - prices
        if margins.min() > 0:
            return other
        del chosen[margins.argmin()], other
    return fit


def _forward(fit: Fit, offers: Offers) -> list[int]:
    """A feature must pay by its robust score too, so that a few rows cannot bring it in."""
    errors, chosen, basis = fit.innovations, list[int](), fit.basis
    directions = list[Floats]()

    def first_look(values: Floats) -> Floats:
        whitened = fit.covariance.whiten(values)
        cross = whitened @ basis.T
        lengths = row_dots(whitened, whitened) - row_dots(cross[:, :-1], cross[:, :-1])
        return np.column_stack([lengths, cross[:, -1]])

    lengths, scores = offers.measure(first_look).T
    least = 1e-6 * np.abs(lengths) + 1e-12 * len(errors)
    for _ in range(min(MOST_FEATURES, fit.df // tuning.ROWS_PER_PARAMETER)):
        unit = (errors @ errors + len(errors) * fit.data.floor) / fit.df + 1e-200
        margins = scores**2 / (np.where(lengths > least, lengths, np.inf) * unit) - offers.prices
        for place in np.argsort(-margins, kind="stable")[: np.sum(margins > 0)].tolist():
            row = fit.covariance.whiten(offers.values([place])[0])
            row -= (basis[:-1] @ row) @ basis[:-1]
            for earlier in directions:
                row -= (earlier @ row) * earlier
            products, length = row * errors, row @ row
            variance = max(products @ products, length * unit)
            if length > least[place] and products.sum() ** 2 > offers.prices[place] * variance:
                break
        else:
            break
        chosen.append(place)
        directions.append(row := row / np.sqrt(length))
        loadings, taken = offers.times(Precision(fit.covariance).finish(row.copy())), errors @ row
        lengths, scores = lengths - loadings**2, scores - taken * loadings
        errors = errors - taken * row
    return chosen
