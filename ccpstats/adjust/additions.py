"""Choosing the lags and curves that join the user's columns."""

from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.features import Feature
from ccpstats.adjust.fit import Fit
from ccpstats.arrays import Floats
from ccpstats.engines.sums import row_dots

MOST_FEATURES = 14


class Offers(NamedTuple):
    """Features, with a row of `values` and a price for each."""

    features: list[Feature]
    values: Floats
    prices: Floats


def choose_features(fit: Fit, offers: Offers) -> Fit:
    """Choose afresh: add the features that pay one at a time, then drop those left needless."""
    if fit.parts.features:
        fit = fit.with_parts(features=(), values=None, features_price=0.0)
    chosen = _forward(fit, offers) if offers.features else []
    while chosen:
        prices, features = offers.prices[chosen], tuple(offers.features[k] for k in chosen)
        other = fit.with_parts(
            features=features, values=offers.values[chosen], features_price=prices.sum()
        )
        places = range(len(other.columns))[other.places["features"]]
        margins = np.array([other.loss(slice(k, k + 1)) for k in places]) - prices
        if margins.min() > 0:
            return other
        del chosen[margins.argmin()]
    return fit


def _forward(fit: Fit, offers: Offers) -> list[int]:
    """A feature must pay by its robust score too, so that a few rows cannot bring it in."""
    rows, errors, chosen = fit.cleared(offers.values), fit.innovations.copy(), []
    least = 1e-6 * row_dots(rows, rows) + 1e-12 * len(errors)
    for _ in range(min(MOST_FEATURES, fit.df // tuning.ROWS_PER_PARAMETER)):
        squares, scores = rows * rows, (rows @ errors) ** 2
        lengths = squares.sum(axis=1)
        plain = lengths * (errors @ errors + len(errors) * fit.data.floor) / fit.df + 1e-300
        pays = (scores > offers.prices * np.maximum(squares @ errors**2, plain)) & (lengths > least)
        if not pays.any():
            break
        chosen.append(
            place := int(np.where(pays, scores / plain - offers.prices, -np.inf).argmax())
        )
        direction = rows[place] / np.sqrt(lengths[place])
        errors -= (errors @ direction) * direction
        rows -= np.outer(rows @ direction, direction)
    return chosen
