"""Choosing how the size of the noise varies: with the covariates, and with its own past.

Both are fitted to the absolute residuals by Gamma quasi-likelihood, which heavy tails leave sound.
"""

import numpy as np
from scipy import special

from ccpstats.adjust.features import Feature
from ccpstats.adjust.mean import LENIENCY, MOST_LENIENT
from ccpstats.adjust.pieces import PiecewiseFit
from ccpstats.arrays import Bools, Floats
from ccpstats.engines.sums import row_dots
from ccpstats.engines.weighted import Spread
from ccpstats.inference.segments import segment
from ccpstats.intervals import Interval, Spans

MOST_FEATURES = 5
# Tuned: a size counts for no more than this many times the mean.
CLIP = 5
# The clustering models tried: how slowly the past fades, and the share of the size that it sets.
MEMORIES, SHARES = (0.0, 0.5, 0.75, 0.87, 0.94), (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)
# Tuned, in twice the log likelihood: what clustering costs, and what a step in the size does.
CLUSTER_PRICE, STEP_PRICE = 7.0, 14.0
# Tuned likewise: clustering is cheaper where the size surely varies, and steps beside it must
# gain this much before they decide its form.
RIVAL_PRICE, CLEAR_GAIN = 3.0, 10.0
# Tuned: steps after the first two cost this share of their price.
LATER_STEPS = 0.4


def choose_spread(
    sizes: Floats, used: Bools, pieces: list[Interval], offers: dict[Feature, float], values: Floats
) -> tuple[dict[Feature, float], Floats]:
    """Choose among the features for the log of `sizes`. Return their coefficients and the scale."""
    levels = np.array(list(offers.values()) if used.any() else [])
    scale: Floats = np.ones(len(sizes))
    chosen: list[int] = []
    slopes = np.zeros(0)
    fit = PiecewiseFit(np.ones((1, len(sizes))), used.astype(float), pieces)
    centred = fit.clear(values * used)
    lengths = row_dots(centred, centred)

    def excess() -> Floats:
        ratios = used * sizes / scale
        ratios = np.minimum(ratios / np.maximum(fit.predict(ratios, fit.columns), 1e-300), CLIP)
        return fit.clear(ratios[None])[0]

    errors, rows = excess(), centred
    while len(levels) and len(chosen) < MOST_FEATURES:
        squares = rows * rows
        own = squares.sum(axis=1)
        variances = np.maximum(squares @ errors**2, own * (errors @ errors) / used.sum())
        statistics = (rows @ errors) ** 2 / np.where(
            own > 1e-6 * lengths, variances + 1e-300, np.inf
        )
        wanted = np.minimum(levels * LENIENCY, MOST_LENIENT) if chosen else levels
        margins = statistics - special.chdtri(1, wanted)
        if margins.max() <= 0:
            break
        chosen.append(int(margins.argmax()))
        slopes, solver = np.append(slopes, 0), np.linalg.pinv(centred[chosen].T)
        for _ in range(5):
            slopes += solver @ errors
            scale = Spread(np.array(chosen), values[chosen], slopes).scale()
            errors = excess()
        rows = centred - (centred @ solver.T) @ centred[chosen]
    features = list(offers)
    return {features[row]: float(slope) for row, slope in zip(chosen, slopes, strict=True)}, scale


def cluster_scale(sizes: Floats, used: Bools, margin: int) -> Floats | None:
    """Each row's size as its past predicts it; None if steps in the size explain as much.

    A step looks like clustering and clustering like steps, so they compete, alone and together.
    """
    if used.sum() < 2 * margin or not sizes[used].any():
        return None
    seen = np.minimum(sizes[used] / sizes[used].mean(), 2 * CLIP)
    seen /= seen.mean()
    pasts = _pasts(seen)
    scores = ((pasts - 1) @ (seen - 1)).clip(0) ** 2 / (row_dots(pasts - 1, pasts - 1) + 1e-300)
    if scores.max() <= seen.var():
        return None
    alone, choice, dispersion = _best_clustering(seen, pasts)
    sums = np.append(0, seen.cumsum())

    def cost(spans: Spans) -> Floats:
        rows = spans.stops - spans.starts
        means = (sums[spans.stops] - sums[spans.starts]) / rows
        return (2 * rows * np.log(means + 1e-12) / dispersion)[None]

    pieces = Spans.of(Interval(0, len(seen)).split(*segment(cost, STEP_PRICE, len(seen), margin)))
    count = len(pieces) - 1
    steps = -cost(pieces).sum() - STEP_PRICE * (min(count, 2) + LATER_STEPS * max(count - 2, 0))
    lengths = pieces.stops - pieces.starts
    level = seen / np.repeat((sums[pieces.stops] - sums[pieces.starts]) / lengths + 1e-12, lengths)
    within, choice_within, _ = _best_clustering(level, _pasts(level))
    price = CLUSTER_PRICE if len(pieces) == 1 else RIVAL_PRICE
    if max(alone / dispersion, steps + within / dispersion) - price <= steps:
        return None
    if steps + (within - alone) / dispersion > CLEAR_GAIN:
        choice = choice_within
    memory, share = choice
    predicted = 1 - share + share * pasts[memory]
    return predicted[np.minimum(used.cumsum() - used, len(seen) - 1)]


def _pasts(sizes: Floats) -> Floats:
    """The fading mean of the earlier sizes, for each memory."""
    from scipy.signal import lfilter

    return 1 + np.array([lfilter([0, 1 - b], [1, -b], sizes - 1) for b in MEMORIES])


def _best_clustering(sizes: Floats, pasts: Floats) -> tuple[float, tuple[int, float], float]:
    """The largest fall in deviance, the memory and share that give it, and the dispersion."""
    best = -np.inf, (0, 0.0), 1.0
    shares, n = np.array(SHARES)[:, None], len(sizes)
    for memory, past in enumerate(pasts):
        predicted = 1 + shares * (past - 1)
        ratios = sizes / predicted
        means = ratios.mean(axis=1)
        gains = -2 * (np.log(predicted).sum(axis=1) + n * np.log(means))
        if gains[share := gains.argmax()] > best[0]:
            dispersion = ratios[share] @ ratios[share] / (n * means[share] ** 2) - 1
            best = gains[share], (memory, SHARES[share]), max(dispersion, 1e-6)
    return best
