"""The regression's shape: the response, its log or a GLM's working response; and any curves."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.criterion import penalty
from ccpstats.adjust.family import blocks, choose_family, is_switch, log_offset
from ccpstats.arrays import Floats
from ccpstats.engines.absorb import Effects, regress
from ccpstats.engines.basis import orthonormal
from ccpstats.engines.families import FAMILIES, GAUSSIAN, Family
from ccpstats.engines.sums import group_sums
from ccpstats.formula import Design
from ccpstats.panel.columns import Columns

SWEEPS = 20


class Response(NamedTuple):
    """`values` with their `weights`. Under a GLM, `levels` has each row's unit's effect."""

    values: Floats
    weights: Floats
    family: str = GAUSSIAN
    log_offset: float | None = None
    levels: Floats | float = 0.0


def choose_response(design: Design, family: str | None, adjust: Collection[str]) -> Response:
    """Take the `family`, or if allowed find one, or take logs."""
    y, weights = design.response, design.scale**-2
    name = family or (choose_family(design) if "family" in adjust else GAUSSIAN)
    if glm := FAMILIES[name]:
        return _linearised(design, glm)
    if "scale" in adjust and y.min() >= 0 and np.ptp(y) and not is_switch(design):
        # A date on which all is zero fits alike on any scale, and yet the Jacobian would count it.
        live = design.take(np.flatnonzero(group_sums(design.date_numbers, y)[design.date_numbers]))
        offset = log_offset(y)
        logs = np.log(live.response + offset)
        gain = _deviance(live, live.response) - _deviance(live, logs) - 2 * logs.sum()
        if gain > max(tuning.LOG_GAIN * live.nobs, 2 * np.log(live.nobs)):
            return Response(np.log(y + offset), weights, log_offset=offset)
    return Response(y, weights)


def with_curves(columns: Columns, response: Response) -> Columns:
    """Add the square of each column that needs one, to enter and leave with its term.

    Blocks of dates have slopes of their own here, so that a change in those does not pass for one.
    """
    design, inside = columns.design, columns.inside
    exog = design.exog.T[inside]
    if len(exog) == 0:
        return columns
    squares, roots = (exog - exog.mean(axis=1, keepdims=True)) ** 2, np.sqrt(response.weights)
    effects = Effects(design.date_numbers, design.units, response.weights)
    rest = effects.residuals(np.vstack([exog, squares, response.values])) * roots
    lengths = np.linalg.norm(rest[len(exog) : -1], axis=1)
    for piece in blocks(design.periods, 1):
        own = rest[:, design.edges[piece.start] : design.edges[piece.stop]]
        basis = orthonormal(own[: len(exog)])[0]
        own -= (own @ basis.T) @ basis
    scores = rest[len(exog) : -1] * rest[-1]
    variances = (scores**2).sum(axis=1)
    if design.units is not None:
        variances = np.maximum(variances, (group_sums(design.units, scores) ** 2).sum(axis=1))
    needed = scores.sum(axis=1) ** 2 > penalty(design.nobs, among=len(exog)) * variances
    needed &= np.linalg.norm(rest[len(exog) : -1], axis=1) > 1e-6 * lengths  # not so for a dummy
    names = tuple(f"{name} squared" for name in np.array(design.column_names)[inside][needed])
    design = replace(
        design,
        exog=np.hstack([design.exog, squares[needed].T]),
        column_names=(*design.column_names, *names),
        term_of_column=np.append(design.term_of_column, design.term_of_column[inside][needed]),
    )
    return columns._replace(design=design, within=(*(columns.within or ()), *names))


def _deviance(design: Design, y: Floats) -> float:
    """That of the regression with both effects and Laplace noise, which no few rows sway."""
    weights = design.scale**-2
    rest = Effects(design.date_numbers, design.units, weights).residuals(
        np.vstack([design.exog.T, y])
    )
    errors = (rest[-1] - regress(rest[:-1], rest[-1], weights) @ rest[:-1]) / design.scale
    return float(2 * design.nobs * np.log(np.abs(errors).mean() + 1e-12 * y.std()))


def _linearised(design: Design, family: Family) -> Response:
    """The GLM's working response and weights, about a fit of the effects alone.

    So the weights favour no subset of the terms. A standard normal prior keeps the effect of a date
    or unit without events finite.
    """
    y, weights = design.response, design.precisions
    overall = (weights @ y + 0.5) / (weights @ np.exp(design.offset) + 1)
    predictor = design.offset + family.link(np.array(overall))
    factors = [design.date_numbers, *([] if design.units is None else [design.units])]
    effects = [np.zeros(codes.max() + 1) for codes in factors]
    for _ in range(SWEEPS):
        for codes, effect in zip(factors, effects, strict=True):
            means = family.mean(predictor)
            scores = np.bincount(codes, weights * (y - means)) - effect
            step = np.clip(
                scores / (np.bincount(codes, weights * family.variance(means)) + 1), -1, 1
            )
            effect += step
            predictor = predictor + step[codes]
    means = family.mean(family.bounded(predictor))
    working = predictor - design.offset + (y - means) / family.variance(means)
    levels = 0.0 if design.units is None else effects[1][design.units]
    return Response(working, weights * family.variance(means), family.name, levels=levels)
