"""Confidence intervals for least-squares break dates (Bai 1997)."""

from math import ceil

import numpy as np
from scipy.special import log_ndtr, ndtr

from ccpstats.arrays import Floats
from ccpstats.inference import Sample
from ccpstats.inference.robust import NoiseModel
from ccpstats.intervals import Interval, Spans


def break_interval(sample: Sample, around: Interval, point: int, alpha: float) -> tuple[int, int]:
    """Bound the break at `point`, whose two regimes make up `around`.

    Regressors and noise may differ between the regimes. The bounds stay within the sample.
    """
    from scipy.optimize import brentq

    sides = around.split(point)
    shifts, residuals = _shifts(sample, sides)
    signals = np.array([np.mean(shift**2) for shift in shifts])
    if not signals.all():
        return 1, len(sample.whole) - 1
    noises = np.array([np.mean(residual**2) for residual in residuals])
    if sample.is_robust:
        model = NoiseModel(sample)
        for side, (shift, residual) in enumerate(zip(shifts, residuals, strict=True)):
            terms = model.dependence(0, sides[side])[0].contributions(shift, residual)
            noises[side] = np.mean(terms**2) / signals[side]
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

    return max(point - reach(1), 1), min(point + reach(0), len(sample.whole) - 1)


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
