"""Confidence intervals for least-squares break dates: Bai's (1997), or by the likelihood ratio.

References
----------
Bai (1997), for the limit of the date's error.
Siegmund (1988), for the interval by the likelihood ratio.
"""

from math import ceil

import numpy as np
from scipy.special import log_ndtr, ndtr

from ccpstats.arrays import Floats
from ccpstats.inference import Sample
from ccpstats.inference.robust import NoiseModel
from ccpstats.inference.tails import date_cutoff
from ccpstats.intervals import Interval, Spans

# Tuned: the share of its variance that time explains in a regressor that trends, and the
# chi-squared statistic that noise in a short regime is not expected to reach.
TRENDING, CHANCE = 0.5, 9


def break_interval(sample: Sample, around: Interval, point: int, alpha: float) -> tuple[int, int]:
    """Bound the break at `point`, whose two regimes make up `around`.

    Regressors and noise may differ between the regimes. The bounds stay within the sample.
    """
    from scipy.optimize import brentq

    sides, inner = around.split(point), sample.edges[1:-1]
    shifts, residuals = _shifts(sample, sides)
    signals = np.array([np.mean(shift**2) for shift in shifts])
    if not signals.all():
        return int(inner[0]), int(inner[-1])
    noises = _noises(sample, sides, shifts, residuals)
    if not noises.any():
        return point, point
    noises = np.maximum(noises, 1e-6 * noises.max())

    def reach(side: int) -> int:
        """How many rows the estimate may lie within the regime on `side`."""
        ratio = noises[side] / noises[1 - side]
        if _tail(0, ratio) <= alpha / 2:
            return 0
        quantile = brentq(lambda x: _tail(x, ratio) - alpha / 2, 0, 1000)
        return ceil(quantile * noises[side] / signals[side])

    lower, upper = (
        int(inner[np.abs(inner - row).argmin()]) for row in (point - reach(1), point + reach(0))
    )
    return lower, upper


def ratio_interval(sample: Sample, around: Interval, point: int, alpha: float) -> tuple[int, int]:
    """Bound the dates that fit nearly as well, which assumes nothing of the regressors."""
    sides, rows = around.split(point), around.interior(sample.most_columns)
    noises = _noises(sample, sides, *_shifts(sample, sides))
    noises = noises * len(around) / max(len(around) - 2 * sample.most_columns, 1)
    splits = np.union1d(np.intersect1d(rows, sample.edges), [point]).astype(int)
    _, left, right = sample.engine.fit_sides(sample.masks, around, splits)
    rss = (left.rss + right.rss)[0]
    plausible = splits[rss - rss[splits == point] <= date_cutoff(alpha) * noises.max()]
    return int(plausible[0]), int(plausible[-1])


def is_trending(columns: Floats, regimes: list[Interval]) -> bool:
    """Whether, within some regime, one of the `columns` (given as rows) mostly follows time."""
    for regime in regimes:
        centred = columns[:, regime.rows] - columns[:, regime.rows].mean(axis=1, keepdims=True)
        centred, clock = centred[np.ptp(centred, axis=1) > 0], np.linspace(-1, 1, len(regime))
        shares = (centred @ clock) ** 2 / ((centred**2).sum(axis=1) * (clock @ clock))
        if (shares > max(TRENDING, CHANCE / len(regime))).any():
            return True
    return False


def _noises(
    sample: Sample, sides: list[Interval], shifts: list[Floats], residuals: list[Floats]
) -> Floats:
    """Each side's noise variance, as it bears on the date."""
    noises, model = np.array([np.mean(residual**2) for residual in residuals]), NoiseModel(sample)
    for side, (shift, residual) in enumerate(zip(shifts, residuals, strict=True)):
        if sample.is_robust and shift.any():
            terms = model.dependence(0, sides[side])[0].contributions(shift, residual)
            noises[side] = np.mean(terms**2) / np.mean(shift**2)
    return noises


def _shifts(sample: Sample, sides: list[Interval]) -> tuple[list[Floats], list[Floats]]:
    """On each side, how far the other side's fit is from its own; and its own residuals."""
    around = Spans.of(sides).cover()
    basis, response = sample.basis(0, around).T, sample.response(0, around)
    local = [side.rows_in(around) for side in sides]
    before, after = (np.linalg.lstsq(basis[rows], response[rows], rcond=1e-10)[0] for rows in local)
    shifts = [basis[rows] @ (after - before) for rows in local]
    return shifts, [sample.residuals(0, side) for side in sides]


def _tail(x: float, ratio: float) -> float:
    """The limiting chance that the estimate errs by more than `x` towards one side.

    `x` is in units of that side's noise over its signal, and `ratio` is its noise variance
    over the other side's. This is the distribution of the argmax of a two-sided Brownian
    motion with drift, from Bai's Appendix B.
    """
    root = np.sqrt(x)
    weight = (1 + 2 * ratio) / (ratio * (1 + ratio))
    crossing = np.exp(ratio * (1 + ratio) * x / 2 + log_ndtr(-(0.5 + ratio) * root))
    return float(
        ((1 + 2 * ratio) * weight - 2 + x / 2) * ndtr(-root / 2)
        - root * np.exp(-x / 8) / np.sqrt(2 * np.pi)
        - weight * crossing
    )
