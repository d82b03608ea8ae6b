"""The calendar and the trend, extrapolated past a change."""

from typing import NamedTuple

import numpy as np

from ccpstats.adjust import Model, Shift
from ccpstats.adjust.parts import BOTH, COEFFICIENTS, TURN
from ccpstats.adjust.refit import refitted, time_part, trend_part
from ccpstats.arrays import Floats, Ints
from ccpstats.explain.components import shifts_at
from ccpstats.formula import Design


class Extrapolation(NamedTuple):
    """By row: the `old` course of time, and what a `turn` adds to it beyond its own mean.

    `std_err` is that of the new regime's mean gap. `slopes` has the trend's for one step of time,
    before and after a turn, and the standard error of their difference.
    """

    old: Floats
    turn: Floats
    std_err: float = 0.0
    slopes: tuple[float, float, float] | None = None


def extrapolate(
    design: Design, model: Model, columns: Ints, rows: Ints, row: int, points: list[int]
) -> Extrapolation:
    """Fit the model on all rows, with changes at `row` and the `points`, and return its `rows`."""
    nothing = np.zeros(len(rows))
    if not model.has_time:
        return Extrapolation(nothing, nothing)
    shifts = shifts_at(model, [*points, row])
    turns = [shift for shift in shifts if shift.kind in (TURN, BOTH)]
    (length,) = (shift.length for shift in shifts if shift.row == row)
    own = [Shift(row, COEFFICIENTS, length=length)]
    own += [Shift(row, TURN) for shift in turns if shift.row == row]
    fit = refitted(design, model, columns, [*own, *(s for s in shifts if s.row != row)])
    bends = sum((fit.part(s) for s in turns if s.row != row), np.zeros(design.nobs))
    # Centred so that the intercept is the level at the change, over a whole round of the calendar.
    old = time_part(fit) + bends - fit.part("calendar").mean() - (trend_part(fit) + bends)[row]
    late, weights = rows[rows >= row], np.zeros(fit.width)
    for shift in own:
        weights[fit.places[shift]] = fit.layout.group(shift)[:, late].mean(axis=1)
    std_err = np.sqrt(fit.variance(weights))
    if len(own) == 1:
        return Extrapolation(old[rows], nothing, std_err)
    ticks = fit.data.clock.ticks
    trend = fit.part("trend") + bends
    turn = fit.part(own[1])
    ramp = 0 * weights
    ramp[fit.places[own[1]]] = 2 / ticks[-1]
    before = (trend[row] - trend[rows[0]]) / (ticks[row] - ticks[rows[0]])
    slopes = before, before + ramp @ fit.coefficients, np.sqrt(fit.variance(ramp))
    return Extrapolation(
        old[rows], (turn[rows] - turn[late].mean()) * (rows >= row), std_err, slopes
    )
