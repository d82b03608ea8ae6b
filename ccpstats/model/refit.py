"""Fitting a chosen model again, on any of the terms and with any shifts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.algebra import row_dots
from ccpstats.engines.glm import POISSON, Family, Linearised, OffsetWeights, fit_glm
from ccpstats.formula import Design
from ccpstats.formula.time_terms import follows
from ccpstats.model.calendar import Calendar
from ccpstats.model.chosen import Model
from ccpstats.model.features import Catalogue
from ccpstats.model.fit import WIDEST, Fit
from ccpstats.model.outliers import despike
from ccpstats.model.parts import Parts, Regression
from ccpstats.model.shapes import Shift
from ccpstats.time.clock import Clock


def variables_of(design: Design, model: Model, despiked: bool) -> tuple[Floats, Bools]:
    """The columns and the tested response, as rows; and a mask of the rows with gross errors."""
    variables = np.vstack([design.exog.T, model.tested(design).response])
    gross = np.zeros(design.nobs, dtype=bool)
    if despiked:
        clean, gross = despike(variables)
        gross &= ~_recurring(design, gross)
        np.copyto(variables, clean, where=gross)
    if family := model.glm:  # the response's lags enter on the scale of the link
        variables[-1] = family.link(family.start(variables[-1], design.precisions)) - design.offset
    return variables, gross


def _recurring(design: Design, gross: Bools) -> Bools:
    """Mask the holidays, and the places in a cycle at which most rows look like gross errors."""
    recurs = (
        np.zeros(len(gross), dtype=bool) if design.holidays is None else design.holidays.any(axis=1)
    )
    if gross.sum() > 1:
        clock, gaps = Clock.of(design), np.diff(np.flatnonzero(gross))
        phases = [
            *map(clock.phase, clock.cycles),
            *([clock.ticks % max(gaps.min(), 2)] if len(gaps) > 1 else []),
        ]
        for _, places in (np.unique(phase, return_inverse=True) for phase in phases):
            recurs |= (np.bincount(places, gross) > np.maximum(np.bincount(places) / 2, 1))[places]
    return np.asarray(recurs)


def catalogue_of(design: Design, model: Model) -> Catalogue:
    """The catalogue from which `model` was chosen."""
    return Catalogue(design, variables_of(design, model, bool(model.outliers.any()))[0])


def wide_columns(design: Design) -> Bools:
    """Mask the columns of a large design that are too many to be chosen among one by one.

    They are the columns of a term that has very many, as a factor may; and if very many others are
    left, all but those that are most correlated with the response.
    """
    if design.ncoef <= 2 * WIDEST:
        return np.zeros(design.ncoef, dtype=bool)
    _, terms, widths = np.unique(design.owners, return_inverse=True, return_counts=True)
    wide = widths[terms] > WIDEST
    if len(others := np.flatnonzero(~wide)) > 2 * WIDEST:
        exog, response = design.exog[:, others], design.response - design.response.mean()
        closeness = np.abs(response @ (exog - exog.mean(axis=0))) / (exog.std(axis=0) + 1e-300)
        wide[others[np.argsort(-closeness, kind="stable")[WIDEST:]]] = True
    return wide


def regression_of(
    design: Design, variables: Floats, numbers: Ints, given: Sequence[int], clock: Clock
) -> Regression:
    """Standardise the variables of these `numbers`, and the user's `given` time columns."""
    columns, wide = variables[numbers], np.append(wide_columns(design), False)[numbers]
    varies, ones = np.ptp(columns, axis=1) > 0, np.ones(columns.shape[1])
    has_constant = bool(columns[~varies].any() or (len(columns) > 1 and follows(ones, columns)))

    def standardised(values: Floats) -> Floats:
        if has_constant:
            values -= values.mean(axis=1, keepdims=True)
        values /= np.sqrt(row_dots(values, values) / len(ones))[:, None] + 1e-300
        return values

    of_time = (
        np.zeros((0, len(ones)))
        if design.time_columns is None
        else design.time_columns.T[list(given)]
    )
    return Regression(
        clock,
        standardised(columns[varies]),
        has_constant,
        standardised(of_time),
        1e-200,
        1,
        1,
        design.times is not None,
        wide=wide[varies] if wide[varies].any() else None,
    )


def refitted(design: Design, model: Model, columns: Ints, shifts: Sequence[Shift]) -> Fit:
    """Fit on all rows, in the response's own units. An outlier follows its neighbours."""
    clock, catalogue = Clock.of(design), catalogue_of(design, model)
    features = [f for f in model.added if f.lag or set(f.columns) <= set(columns.tolist())]
    response = catalogue.variables[-1].copy() if model.linearised is None else model.linearised
    parts = Parts(
        response,
        model.stepped_scale
        if model.stepped_scale is not None and model.is_adjusted
        else model.scale,
        model.outliers,
        degree=model.degree,
        wander=model.wander,
        ratio=model.ratio,
        ar=model.ar,
        calendar=Calendar(clock, None, design.holidays).all_columns(model.cycles),
        features=tuple(features),
        values=catalogue.evaluate(features),
    )
    data = regression_of(design, catalogue.variables, columns, model.given, clock)
    fit = Fit(replace(data, is_linearised=bool(model.glm)), parts.with_shifts(shifts))
    for _ in range(3 if len(model.outlier_rows) else 0):
        rows, clean = np.arange(design.nobs), ~model.outliers
        filled = np.interp(rows, rows[clean], fit.residuals[clean])
        fit = fit.with_parts(response=fit.parts.response - fit.residuals + filled)
    return fit


def refitted_at(
    design: Design, model: Model, shifts: Sequence[Shift], columns: Ints | None = None
) -> Fit:
    """Fit `columns`, or the model's own, with these `shifts`. A GLM is linearised about the fit."""
    fit = refitted(design, model, model.columns(design) if columns is None else columns, shifts)
    return linearised_about(fit, design, model.glm, design.response) if model.glm else fit


def linearised_about(fit: Fit, design: Design, family: Family, y: Floats, unit: float = 1) -> Fit:
    """The same model for the working response about `fit`, which measures it in this `unit`."""
    level = unit * fit.covariance.level(fit.residuals)
    response, scale = linearised(design, family, y, fit.columns, level)
    return fit.with_parts(response=response / unit, scale=scale)


def linearised(
    design: Design, family: Family, y: Floats, columns: Floats, offset: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """The working response of the GLM of `y` on `columns`, and its standard deviation.

    They are ``eta + (y - mu) / V(mu)`` and ``sqrt(1 / w + overdispersion)``, for the working
    weights ``w``. Weighted least squares on them mimics the GLM.
    """
    glm = fit_glm(family, y, columns, OffsetWeights.of(design).plus(offset))
    return glm.working(design.offset), np.sqrt(1 / glm.roots**2 + excess_of(design, family, glm))


def excess_of(design: Design, family: Family, glm: Linearised) -> float:
    """The overdispersion, which a single outcome of 0 or 1 cannot have."""
    return overdispersion(glm) if family is POISSON or design.weights is not None else 0.0


def overdispersion(glm: Linearised) -> float:
    """The one variance that it adds to every row's predictor, as in the negative binomial."""
    return float(max(np.mean(glm.residuals**2) - 1, 0) / np.mean(glm.roots**2))


def trend_part(fit: Fit) -> Floats:
    """The polynomial with its constant, and the wandering."""
    return fit.part("trend") + fit.covariance.level(fit.residuals)


def time_part(fit: Fit) -> Floats:
    """All that follows from time alone, but for the shifts."""
    return trend_part(fit) + fit.part("given") + fit.part("calendar")
