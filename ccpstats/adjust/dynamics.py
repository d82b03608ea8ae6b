"""Choosing the trend and the autoregression, which compete for the same slow swings.

The forms of trend are none, a line, a local level with or without a line, a polynomial of degree 2
to 5, and a smooth trend. Each is fitted with its own autoregression, and the least criterion wins.
"""

from collections.abc import Collection

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.autoregression import odd_rows, polynomial
from ccpstats.adjust.covariance import Covariance
from ccpstats.adjust.criterion import LAGS, WANDERINGS, lag_penalty, penalty
from ccpstats.adjust.fit import Fit, best, whitener
from ccpstats.adjust.parts import BOTH, TURN
from ccpstats.arrays import Floats, Ints

# The noise is held just short of a unit root, which is the wandering level's part.
LARGEST_ROOT = 0.995
# The stiffest wandering trend bends about once in the sample, or as little as floats can tell.
STIFFEST, LEAST_RATIO, MOST_RATIO = 6.0, 1e-10, 100.0
# A long series has many ratios between those, so the steps towards the best one lengthen.
STRIDES = (1, 1, 2, 4, 8)
# Tuned for speed: lags cannot hide a trend in a sample this many times as long as their memory.
MEMORIES = 2000


def choose_dynamics(fit: Fit, allowed: Collection[str]) -> Fit:
    """Try each form of the trend with its own best autoregression."""
    turns = any(shift.kind in (TURN, BOTH) for shift in fit.parts.shifts)
    has_lags = "dynamics" in allowed
    if "trend" not in allowed or not fit.data.has_constant:
        return best(fit, _with_trend(fit, 0, 0, 0.0, has_lags)) if has_lags else fit
    fits = [_with_trend(fit, degree, 0, 0.0, has_lags) for degree in range(turns, 2)]
    can_hide = (1 - sum(map(abs, fits[0].parts.ar.values()))) * fit.data.n < MEMORIES
    for degree, wander in [(0, 1), (1, 1), (2, 0), (1, 2)][turns:]:
        if degree > 1 and fit.data.forecasts:
            continue
        known = [f for f in (fit, *fits) if f.parts.wander == wander]
        start = known[-1].parts.ratio if known else 0.0
        fits.append(_wandering(fit, degree, wander, start, has_lags, can_hide))
        # A wandering level takes up any other curve in part. If it gains nothing, they will not.
        rival = best(
            *(f for f in fits if f.parts.degree == degree and not f.parts.wander), fits[-1]
        )
        extra = fit.data.trend_surcharge * (not degree)
        is_needless = (
            fits[-1].criterion > rival.criterion + penalty(fit.data.n, 1 + extra, WANDERINGS) - 1
        )
        is_needless &= sum(rival.parts.ar.values()) < 0.9  # lags near a unit root do so too
        if wander == 1 and is_needless and (degree or best(*fits) is rival):
            break
    return best(fit, *fits)


def with_own_lags(fit: Fit, allowed: Collection[str]) -> Fit:
    """Choose the autoregression alone."""
    parts = fit.parts
    return _with_trend(fit, parts.degree, parts.wander, parts.ratio, "dynamics" in allowed)


def _wandering(
    fit: Fit, degree: int, wander: int, start: float, has_lags: bool, can_hide: bool
) -> Fit:
    """Minimise the criterion over the signal-to-noise ratio, on a geometric grid.

    A step multiplies the ratio by ``4 ** wander``, which halves the trend's bandwidth.
    """
    if not wander:
        return _curved(fit, has_lags)
    least, step = max((STIFFEST / fit.data.n) ** (2 * wander), LEAST_RATIO), 4.0**wander

    def climb(origin: Fit, lags: bool, factors: tuple[float, ...]) -> Fit:
        """Walk to the first minimum, doubling the stride while the criterion falls."""
        top = first = _with_lags(origin, lags)
        tried = {top.parts.ratio}

        def advance(factor: float, stride: int) -> bool:
            nonlocal top
            ratios = (top.parts.ratio * factor**k for k in range(stride, 0, -1))
            ratio = next((ratio for ratio in ratios if least <= ratio <= MOST_RATIO), None)
            if ratio is None or ratio in tried:
                return False
            tried.add(ratio)
            other = _with_lags(origin.with_parts(ratio=ratio), lags)
            if is_better := other.criterion < top.criterion:
                top = other
            return is_better

        for factor in factors:
            for stride in STRIDES:
                if not advance(factor, stride):
                    break
            if top is not first:
                while advance(factor, 1) or advance(1 / factor, 1):
                    pass
                break
        return top

    origin = fit.with_parts(degree=degree, wander=wander, ratio=start or least, ar={})
    # Lags can take up what a stiff trend leaves, and so would hide the way to a looser one.
    if can_hide and not start:
        origin = climb(origin, False, (step * step,))
    return climb(origin, has_lags, (1 / step, step))


def _curved(fit: Fit, has_lags: bool) -> Fit:
    """A parabola, or the higher polynomial that would be best if the noise were independent."""
    plain = fit.with_parts(degree=2, wander=0, ratio=0.0, ar={})
    rest = plain.cleared(fit.data.powers[3:])
    gains = plain.gain(np.cumsum((whitener(rest @ rest.T)[0] @ rest @ plain.innovations) ** 2))
    more = int(np.argmax([0, *(gains - penalty(fit.data.n) * np.arange(1, len(rest) + 1))]))
    return best(*(_with_trend(plain, degree, 0, 0.0, has_lags) for degree in {2, 2 + more}))


def _with_trend(fit: Fit, degree: int, wander: int, ratio: float, has_lags: bool) -> Fit:
    return _with_lags(fit.with_parts(degree=degree, wander=wander, ratio=ratio, ar={}), has_lags)


def _with_lags(plain: Fit, has_lags: bool) -> Fit:
    """Add the autoregression of the fit's residuals, if that lowers the criterion."""
    if not has_lags or not (ar := _autoregression(plain, plain.innovations)):
        return plain
    lagged = plain.with_parts(ar=ar)
    if sum(map(abs, ar.values())) > 0.6 and not plain.parts.wander:
        # The first fit was far from efficient.
        ar = _autoregression(plain, plain.covariance.whiten(lagged.residuals))
        lagged = best(lagged, plain.with_parts(ar=ar))
    return best(plain, lagged)


def _autoregression(fit: Fit, series: Floats) -> dict[int, float]:
    """Regress `series` on its own past, adding the lags that lower the criterion one at a time."""
    ticks, n = fit.data.clock.ticks, len(series)
    lags = np.array([lag for lag in LAGS if lag * tuning.ROWS_PER_PARAMETER <= n], dtype=int)
    if len(lags) == 0:
        return {}
    if not fit.data.clock.is_mostly_even:
        return _uneven(ticks, series, n * fit.data.floor)
    gram = _lagged_products(ticks, series, np.append(lags, 0))
    rest, chosen, penalties = gram.copy(), [], np.array([lag_penalty(n, k) for k in lags.tolist()])
    while True:
        explained = rest[-1, :-1] ** 2 / (rest.diagonal()[:-1] + 1e-9 * gram[-1, -1] + 1e-300)
        margins = -n * np.log1p(-explained / (rest[-1, -1] + n * fit.data.floor)) - penalties
        if margins[place := int(margins.argmax())] <= 0:
            break
        chosen.append(place)
        rest -= np.outer(rest[place], rest[place] / rest[place, place])
    if not chosen:
        return {}
    slopes = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen, -1])
    ar = dict(sorted(zip(lags[chosen].tolist(), slopes.tolist(), strict=True)))
    if 1 in ar and not fit.parts.wander:
        # Each slow column takes about this much from the first lag (Kendall 1954).
        slow = 1 + fit.parts.degree + len(fit.parts.shifts)
        ar[1] += min(slow * (1 + ar[1]) / n, max(1 - sum(ar.values()), 0) / 2)
    return _stationary(ar)


def _lagged_products(ticks: Ints, series: Floats, lags: Ints) -> Floats:
    """The cross-products of the `lags` of `series`, each of which is 0 where it has no value.

    They are its autocovariances, less what reaches across a gap or past the end.
    """
    n, most = len(series), int(lags.max())
    padded = np.concatenate([np.zeros(most), series, np.zeros(most)])
    gram = np.correlate(padded[most:], series)[np.abs(lags[:, None] - lags)]
    beyond = padded[most + np.arange(n, n + most) - lags[:, None]]
    gram -= beyond @ beyond.T
    if ticks[-1] >= n:
        rows = odd_rows(ticks, most)
        earlier = rows - lags[:, None]
        past = padded[most + earlier]
        held = past * (ticks[rows] - ticks[np.maximum(earlier, 0)] == lags[:, None])
        gram += held @ held.T - past @ past.T
    return gram


def _uneven(ticks: Ints, series: Floats, floor: float) -> dict[int, float]:
    """Where few rows are one step apart, fit an AR(1) by its likelihood in elapsed time."""
    from scipy.optimize import minimize_scalar

    def deviance(log_gap: float) -> float:
        covariance = Covariance(ticks, np.ones(len(ticks)), {1: 1 - np.exp(log_gap)})
        squares = np.sum(covariance.whiten(series) ** 2) + floor
        return len(ticks) * np.log(squares) + covariance.log_determinant

    found = minimize_scalar(deviance, bounds=(np.log(1 - LARGEST_ROOT), 0), options={"xatol": 0.03})
    return {1: float(1 - np.exp(found.x))} if deviance(0) - found.fun > penalty(len(ticks)) else {}


def _stationary(ar: dict[int, float]) -> dict[int, float]:
    if sum(map(abs, ar.values())) < LARGEST_ROOT:
        return ar
    shrink = min(LARGEST_ROOT / np.abs(np.roots(polynomial(ar))).max(), 1)
    return {lag: slope * shrink**lag for lag, slope in ar.items()}
