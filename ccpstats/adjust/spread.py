"""Choosing how the size of the noise varies: with covariates and cycles, its own past, or in steps.

All are fitted to the absolute innovations by Gamma quasi-likelihood, which heavy tails leave sound.
"""

from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.criterion import price
from ccpstats.arrays import Floats
from ccpstats.engines.sums import row_dots
from ccpstats.engines.weighted import Spread
from ccpstats.intervals import Spans
from ccpstats.segmentation import Penalised

# The clustering models tried: how slowly the past fades, and the share of the size that it sets.
MEMORIES, SHARES = (0.0, 0.5, 0.75, 0.87, 0.94), (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)


class Sizes(NamedTuple):
    """The noise's size is `smooth` times `by_steps`. `slopes` go by the shapes' numbers."""

    slopes: dict[int, float]
    clusters: bool
    drifts: bool
    smooth: Floats
    cuts: list[int]
    by_steps: Floats
    price: float

    @property
    def scale(self) -> Floats:
        scale = self.smooth * self.by_steps
        return scale / np.exp(np.log(scale).mean())


def choose_sizes(
    sizes: Floats,
    shapes: Floats,
    prices: Floats,
    margin: int,
    clusters: bool,
    line: Floats | None = None,
) -> Sizes:
    """Choose among the `shapes` for the log of `sizes`; then among steps, clustering and a `line`.

    Each of those three looks like the others, so they compete.
    """
    n, cuts = len(sizes), _steps(_capped(sizes), margin)
    slopes, by_shapes = _shapes(sizes, cuts, shapes, prices)
    seen, paid = _capped(sizes / by_shapes), prices[list(slopes)].sum()
    cuts, options = _steps(seen, margin) if slopes else cuts, []
    for own in [[], *[cuts] * bool(cuts)]:
        cost = paid + price(n, 2 * len(own) + tuning.STAIRCASE * min(len(own), 2))
        plain = Sizes(slopes, False, False, by_shapes, own, _means(seen, own), cost)
        options.append(plain)
        if clusters and (by_past := _clustering(seen / plain.by_steps)) is not None:
            cost += price(n)
            options.append(plain._replace(clusters=True, smooth=by_shapes * by_past, price=cost))
    if line is not None and (drift := _shapes(seen, [], line[None], np.zeros(1)))[0]:
        options.append(
            options[0]._replace(drifts=True, smooth=by_shapes * drift[1], price=paid + price(n))
        )
    fitted = [option.scale / by_shapes for option in options]
    ratios = [seen / own / np.mean(seen / own) for own in fitted]
    dispersion = max(min(map(np.var, ratios)), 1e-6)
    deviances = [-2 * np.log(own).sum() / dispersion for own in ratios]
    return options[int(np.argmin(np.add(deviances, [option.price for option in options])))]


def _capped(sizes: Floats) -> Floats:
    sizes = np.minimum(sizes / sizes.mean(), 2 * tuning.CLIP)
    return sizes / sizes.mean()


def _means(values: Floats, cuts: list[int]) -> Floats:
    """For each row, the mean of its piece."""
    lengths = np.diff([0, *cuts, values.shape[-1]])
    return np.repeat(np.add.reduceat(values, [0, *cuts], axis=-1) / lengths, lengths, axis=-1)


def _steps(sizes: Floats, margin: int) -> list[int]:
    n, sums = len(sizes), np.append(0, sizes.cumsum())
    # Neighbours mostly share their size, whatever the steps.
    dispersion = 2 * np.mean(np.diff(sizes) ** 2) / np.mean((sizes[1:] + sizes[:-1]) ** 2)
    dispersion = max(dispersion / (1 - dispersion / 2), 0.1)

    def cost(spans: Spans) -> Floats:
        rows = spans.stops - spans.starts
        means = (sums[spans.stops] - sums[spans.starts]) / rows
        return 2 * rows * np.log(means + 1e-12) / dispersion

    return Penalised(cost, price(n, 2), n, margin).refined()


def _shapes(
    sizes: Floats, cuts: list[int], shapes: Floats, prices: Floats
) -> tuple[dict[int, float], Floats]:
    """Add shapes one at a time by their robust scores within the pieces."""
    scale: Floats = np.ones(len(sizes))
    chosen: list[int] = []
    slopes, centred = np.zeros(0), shapes - _means(shapes, cuts)
    lengths, rows = row_dots(centred, centred), centred

    def excess() -> Floats:
        ratios = np.minimum(sizes / scale / _means(sizes / scale, cuts), tuning.CLIP)
        return ratios - _means(ratios, cuts)

    errors = excess()
    while len(chosen) < len(shapes):
        squares = rows * rows
        own = squares.sum(axis=1)
        variances = np.maximum(squares @ errors**2, own * np.mean(errors**2)) + 1e-300
        margins = (rows @ errors) ** 2 / np.where(own > 1e-6 * lengths, variances, np.inf) - prices
        if margins.max() <= 0:
            break
        chosen.append(int(margins.argmax()))
        slopes, solver = np.append(slopes, 0), np.linalg.pinv(centred[chosen].T)
        for _ in range(5):
            slopes += solver @ errors
            scale = Spread(np.array(chosen), shapes[chosen], slopes).scale()
            errors = excess()
        rows = centred - (centred @ solver.T) @ centred[chosen]
    return dict(zip(chosen, slopes.tolist(), strict=True)), scale


def _clustering(sizes: Floats) -> Floats | None:
    """Each row's size as a fading mean of the earlier ones predicts it, if any does at all."""
    from scipy.signal import lfilter

    pasts = np.array([lfilter([0, 1 - b], [1, -b], sizes - 1) for b in MEMORIES])
    scores = (pasts @ (sizes - 1)).clip(0) ** 2 / (row_dots(pasts, pasts) + 1e-300)
    if scores.max() <= sizes.var():
        return None
    options = (1 + share * past for past in pasts for share in SHARES)
    return min(options, key=lambda own: np.log(own).mean() + np.log(np.mean(sizes / own)))
