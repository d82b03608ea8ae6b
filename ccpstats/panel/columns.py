"""A panel's regression: which terms vary within a date, the response's scale, and any curves."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats
from ccpstats.engines.absorb import Effects, regress
from ccpstats.engines.algebra import group_sums, orthonormal
from ccpstats.engines.glm import FAMILIES, GAUSSIAN, Family
from ccpstats.errors import CCPError, counted
from ccpstats.formula import Design
from ccpstats.formula.time_terms import without_time_terms
from ccpstats.model.criterion import penalty
from ccpstats.model.family import blocks, choose_family, is_switch, log_offset
from ccpstats.time.timeline import are_units

# Each of two regimes needs two dates, since one goes to the units' levels.
FEWEST_DATES = 4
SWEEPS = 20


class Columns(NamedTuple):
    """The `design` without the optional terms that need no subsets, and a row for each date.

    The `series` has the terms that vary only between dates, and as yet a placeholder response.
    `within` names the other columns; it is None if the dates' means are all that is analysed.
    """

    design: Design
    series: Design
    within: tuple[str, ...] | None

    @property
    def inside(self) -> Bools:
        """Mask the design's columns that are `within`."""
        return np.isin(self.design.column_names, list(self.within or ()))

    def narrowed(self, terms: Collection[str]) -> "Columns":
        """The columns of these optional `terms` alone, with the kept ones."""
        return Columns(self.design.narrowed(terms), self.series.narrowed(terms), self.within)


def sort_columns(
    design: Design, adjust: Collection[str], means_only: bool, find_units: bool = True
) -> Columns:
    """Sort the terms into those of the deviations and those of the dates' series.

    With `means_only`, or under two rows to a date, every term goes to the series.
    """
    design = with_kept_units(design) if find_units else design
    check_panel(design)
    within = None
    if is_thin(design):
        series = _series(design, None)
    elif means_only:
        series = _with_room(_series(design, np.ones(design.ncoef, dtype=bool)), adjust)
    else:
        varies = (
            Effects(design.date_numbers, design.units, design.precisions)
            .residuals(design.exog.T)
            .any(axis=1)
        )
        series = _with_room(_series(design, np.asarray(~varies)), adjust)
        within = tuple(np.array(design.column_names, dtype=object)[varies])
    series = without_time_terms(series, adjust)
    used = {*(within or ()), *series.column_names}
    needed = {
        term for term, name in zip(design.owners, design.column_names, strict=True) if name in used
    }
    absorbed = [
        t
        for t in (*design.terms, *design.kept_terms)
        if t not in {*needed, *(series.time_terms or ())}
    ]
    design = replace(
        design,
        absorbed=(*design.absorbed, *absorbed),
        time_terms=series.time_terms,
        written_terms=design.terms,
    )
    return Columns(design.narrowed(needed), series, within)


def deviations_design(columns: Columns) -> Design:
    """The design net of both effects, in which a term of the series keeps its means."""
    design = columns.design
    effects = Effects(design.date_numbers, design.units, design.precisions)
    exog = np.where(
        columns.inside,
        effects.residuals(design.exog.T).T,
        design.exog,
    )
    rest = effects.residuals(design.response)
    return replace(
        design, exog=exog, response=rest + effects.split(design.response)[0][effects.dates]
    )


def is_thin(design: Design) -> bool:
    """Whether the dates' means hold more than the deviations from them."""
    return design.units is None and design.nobs < 2 * design.periods


def check_panel(design: Design) -> None:
    """Require enough dates, and units that can be compared."""
    fewest = 2 if design.unit is None else FEWEST_DATES
    if design.periods < fewest:
        raise CCPError(
            f"Too few dates: the complete rows have {design.periods}, and two regimes need at "
            f"least {fewest}. Check time=, or add dates."
        )
    if design.unit is None or design.unit_names is None:
        return
    if len(design.unit_names) < 2:
        raise CCPError(
            f"unit={design.unit!r} has only one unit, {design.unit_names.tolist()[0]!r}, and "
            "there are no others to compare it with. Leave out unit=."
        )
    spare = design.nobs - Effects(design.date_numbers, design.units, design.precisions).rank
    if spare < design.ncoef + 1:
        raise CCPError(
            f"Too few rows: the levels of {counted(len(design.unit_names), 'unit')} and the shocks "
            f"of {design.periods} dates leave {spare} of {design.nobs:,}. Units must recur, and "
            "share dates with others. Check unit= and time=."
        )


def with_kept_units(design: Design) -> Design:
    """Take a kept factor whose levels come once on a date, as in ``C(state)``, for the units."""
    if design.units is not None or design.periods < FEWEST_DATES:
        return design
    owners = np.array(design.owners)
    for term in design.kept_terms:
        if (columns := design.exog[:, owners == term]).shape[1] > 1:
            units = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
            if units.max() <= columns.shape[1] and are_units(units, design.date_numbers):
                return replace(design, units=units)
    return design


def date_means(design: Design, values: Floats, weights: Floats) -> Floats:
    """Each date's mean, net of the units that it has. What a date's rows share is kept exactly."""
    effects = Effects(design.date_numbers, design.units, weights)
    first = values[..., design.edges[:-1]]
    return first + effects.split(values - first[..., effects.dates])[0]


def _series(design: Design, columns: Bools | None) -> Design:
    """A row for each date: with an intercept and those `columns` whose means vary, or with all."""
    means = date_means(design, design.exog.T, design.precisions)
    blank: dict[str, Any] = dict.fromkeys(["exposure", "weights", "dates", "units", "unit_names"])
    series = replace(design.take(design.edges[:-1]), exog=means.T, doubts=(), **blank)
    if columns is None:
        return series
    varies = np.ptp(means, axis=1) > 1e-9 * np.abs(design.exog).max(axis=0)
    return series.with_columns(columns & varies).with_intercept()


def _with_room(series: Design, adjust: Collection[str]) -> Design:
    """Give up terms, widest first, until two regimes of dates can be fitted, as with C(year)."""

    def is_crowded() -> bool:
        without_time = without_time_terms(series, adjust)
        return 2 * (without_time.ncoef + 2) + len(without_time.time_owners) > series.nobs

    while series.ncoef > 1 and is_crowded():
        owners = series.owners
        widest = max(reversed(owners[1:]), key=owners.count)
        stays = np.array(owners) != widest
        series = series.with_columns(stays)
    return series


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
        totals = group_sums(design.date_numbers, y)[design.date_numbers]
        nonzero = design.take(np.flatnonzero(totals))
        offset = log_offset(y)
        logs = np.log(nonzero.response + offset)
        gain = _deviance(nonzero, nonzero.response) - _deviance(nonzero, logs) - 2 * logs.sum()
        if gain > max(tuning.LOG_GAIN * nonzero.nobs, 2 * np.log(nonzero.nobs)):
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
        in_piece = rest[:, design.edges[piece.start] : design.edges[piece.stop]]
        basis = orthonormal(in_piece[: len(exog)])[0]
        in_piece -= (in_piece @ basis.T) @ basis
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
    """The deviance with both effects fitted. The noise is Laplace's, so that no row sways it."""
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
