"""Stepwise selection of the lags and curves that join the user's columns."""

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.candidates import Candidates
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.precision import Precision
from ccpstats.arrays import Floats
from ccpstats.engines.sums import row_dots

MOST_FEATURES = 14


def choose_features(fit: Fit, candidates: Candidates) -> Fit:
    """Select features forwards, then drop any whose likelihood ratio is below its penalty."""
    fit = without_features(fit)
    chosen = _forward(fit, candidates) if candidates.features else []
    while chosen:
        penalties = candidates.penalties[chosen]
        features = tuple(candidates.features[k] for k in chosen)
        other = fit.with_parts(
            features=features, values=candidates.values(chosen), features_penalty=penalties.sum()
        )
        places = range(other.width)[other.places["features"]]
        margins = np.array([other.loss(slice(k, k + 1)) for k in places]) - penalties
        if margins.min() > 0:
            return other
        del chosen[margins.argmin()], other
    return fit


def without_features(fit: Fit) -> Fit:
    """The same `fit` with none of its lags and curves."""
    if not fit.parts.features:
        return fit
    return fit.with_parts(features=(), values=None, features_penalty=0.0)


def _forward(fit: Fit, candidates: Candidates) -> list[int]:
    """Add features one at a time, while a squared score statistic exceeds its penalty.

    For a whitened feature ``z`` that is orthogonal to the fit, and innovations ``e`` of variance
    ``s2``, it is ``sum(z * e) ** 2 / max(sum((z * e) ** 2), s2 * sum(z ** 2))``. The first variance
    is White's, so that a few rows cannot bring a feature in.
    """
    errors, chosen, basis = fit.innovations, list[int](), fit.basis
    directions = list[Floats]()

    def first_look(values: Floats) -> Floats:
        whitened = fit.covariance.whiten(values)
        cross = whitened @ basis.T
        lengths = row_dots(whitened, whitened) - row_dots(cross[:, :-1], cross[:, :-1])
        return np.column_stack([lengths, cross[:, -1]])

    lengths, scores = candidates.measure(first_look).T
    least = 1e-6 * np.abs(lengths) + 1e-12 * len(errors)
    for _ in range(min(MOST_FEATURES, fit.df // tuning.ROWS_PER_PARAMETER)):
        unit = (errors @ errors + len(errors) * fit.data.floor) / fit.df + 1e-200
        margins = (
            scores**2 / (np.where(lengths > least, lengths, np.inf) * unit) - candidates.penalties
        )
        for place in np.argsort(-margins, kind="stable")[: np.sum(margins > 0)].tolist():
            row = fit.covariance.whiten(candidates.values([place])[0])
            row -= (basis[:-1] @ row) @ basis[:-1]
            for earlier in directions:
                row -= (earlier @ row) * earlier
            products, length = row * errors, row @ row
            variance = max(products @ products, length * unit)
            if (
                length > least[place]
                and products.sum() ** 2 > candidates.penalties[place] * variance
            ):
                break
        else:
            break
        chosen.append(place)
        directions.append(row := row / np.sqrt(length))
        loadings = candidates.times(Precision(fit.covariance).finish(row.copy()))
        taken = errors @ row
        lengths, scores = lengths - loadings**2, scores - taken * loadings
        errors = errors - taken * row
    return chosen
