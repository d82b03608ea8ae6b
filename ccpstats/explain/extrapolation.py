"""The calendar, the trend and the other changes' shapes, extrapolated past a change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpstats.adjust import Model, Shift
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.noise import with_own_noise
from ccpstats.adjust.refit import refitted
from ccpstats.adjust.shapes import BOTH, COEFFICIENTS, LEVEL, SHAPED, TURN
from ccpstats.arrays import Floats, Ints
from ccpstats.explain.components import shifts_at
from ccpstats.explain.heights import Height, heights
from ccpstats.formula import Design

# These kinds of shift are not constant within a regime.
VARYING = (TURN, BOTH, *SHAPED)


class Extrapolation(NamedTuple):
    """By row: the `old` course of time, and what the change's `shape` adds beyond its own mean.

    `std_err` is that of the new regime's mean gap. `slopes` has the trend's for one step of time,
    before and after a turn, and the standard error of their difference. `walk` is the part of `old`
    that a random walk has added since the change.
    """

    old: Floats
    shape: Floats
    std_err: float = 0.0
    slopes: tuple[float, float, float] | None = None
    heights: tuple[Height, ...] = ()
    walk: Floats | None = None


def extrapolate(
    design: Design, model: Model, columns: Ints, rows: Ints, row: int, points: Sequence[int]
) -> Extrapolation:
    """Fit the model on all rows, with changes at `row` and the `points`, and return its `rows`."""
    shifts, nothing = shifts_at(model, [*points, row]), np.zeros(len(rows))
    if not (model.has_time or any(shift.kind in VARYING for shift in shifts)):
        return Extrapolation(nothing, nothing)
    (found,) = (shift for shift in shifts if row in shift.edges)
    others, turn = [shift for shift in shifts if shift != found], Shift(row, TURN)
    if found.row != row:  # the end of an episode, told by itself, is a step from its level
        others, found = [*others, Shift(found.row, LEVEL)], Shift(row, LEVEL)
    parts = [found]
    if found.kind not in SHAPED:
        parts = [Shift(row, COEFFICIENTS), *[turn] * (found.kind in (TURN, BOTH))]
    fit = refitted(design, model, columns, [*parts, *others])
    # Where the level wanders, a change's size rests on the noise, of which terms are now a part.
    if model.wander and not model.glm and set(columns.tolist()) < set(model.reference):
        fit = with_own_noise(fit, model.allowed, model.scale)
    bends = sum((fit.part(s) for s in others if s.kind in VARYING), np.zeros(design.nobs))
    # Centred so that the intercept is the level at the change, over a whole round of the calendar.
    level, calendar = fit.covariance.level(fit.residuals), fit.part("calendar")
    course = fit.part("trend") + level + bends
    old = course - course[row] + fit.part("given") + calendar - calendar.mean()
    late, weights = rows[rows >= row], np.zeros(fit.width)
    for shift in parts:
        weights[fit.places[shift]] = fit.layout.group(shift)[:, late].mean(axis=1)
    shape = fit.part(parts[-1]) * (found.kind in VARYING)
    turns = sum(fit.part(shift) for shift in others if shift.kind in (TURN, BOTH))
    return Extrapolation(
        old[rows],
        (shape[rows] - shape[late].mean()) * (rows >= row),
        np.sqrt(fit.variance(weights)),
        _slopes(fit, fit.part("trend") + turns, int(rows[0]), turn) if turn in parts else None,
        tuple(heights(fit, found, late)),
        np.where(rows >= row, level[rows] - level[row], 0) if model.wander == 1 else None,
    )


def _slopes(fit: Fit, trend: Floats, first: int, turn: Shift) -> tuple[float, float, float]:
    """The `trend`'s from the row `first` up to the `turn`, that after it, and the turn's s.e."""
    ticks, weights = fit.data.clock.ticks, np.zeros(fit.width)
    weights[fit.places[turn]] = 2 / ticks[-1]
    before = (trend[turn.row] - trend[first]) / (ticks[turn.row] - ticks[first])
    return before, before + weights @ fit.coefficients, np.sqrt(fit.variance(weights))
