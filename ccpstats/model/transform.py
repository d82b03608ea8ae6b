"""The design that the tests and the dating run on: net of time, with independent noise.

Every variable loses its fitted calendar and trend, and is then whitened by the model's covariance.
So each subset's least squares is generalised least squares beside its own calendar and trend.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpstats.arrays import Floats, Ints, by_series
from ccpstats.engines.algebra import condition
from ccpstats.engines.dispatch import Spread
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.model.chosen import Model
from ccpstats.model.covariance import Covariance
from ccpstats.model.fit import Fit
from ccpstats.model.refit import catalogue_of, refitted, time_part
from ccpstats.model.shapes import COEFFICIENTS, TURN
from ccpstats.model.shift_tests import ShiftTests
from ccpstats.time.clock import Clock


@dataclass(frozen=True, eq=False)
class Transformed:
    """A design with the user's subsets, on those of the original `rows` that can be used.

    `shifts` tests the model's own changes, which the design may no longer show.
    """

    design: Design
    rows: Ints
    spread: Spread | None = None
    shifts: ShiftTests | None = None

    def renumbered(self, row: int) -> int:
        """The number here of the first row from the original `row` on."""
        return int(np.searchsorted(self.rows, row))

    def renumbered_interval(self, interval: Interval) -> Interval:
        return Interval(self.renumbered(interval.start), self.renumbered(interval.stop))

    def original(self, point: int) -> int:
        """The original row at which a regime starts: the next after the old regime's last."""
        return int(self.rows[point - 1]) + 1


def apply_model(design: Design, model: Model, with_tests: bool) -> Transformed:
    """Add the features, take out time, whiten, and leave out the outliers.

    `with_tests`, the model's shifts get tests of their own, and if need be are taken out too.
    """
    tested = model.tested(design)
    if set(model.names) <= {"family"} and not (with_tests and model.has_own_tests):
        return Transformed(tested if model.glm else tested.weighted(), np.arange(design.nobs))
    variables, added, ticks = _with_features(design, model), model.added, Clock.of(design).ticks
    spread, common, rows = None, model.scale, _usable_rows(model, ticks)
    if model.spread:
        columns = np.array([feature.column for feature in model.spread])
        shapes = catalogue_of(design, model).evaluate(list(model.spread))
        spread = Spread(columns, shapes, np.array(list(model.spread.values())))
        spread, common = spread._replace(shapes=shapes[:, rows]), common / spread.scale()
    fit, is_exact = None, with_tests and model.hides_steps
    if model.stepped_scale is not None:
        fit = refitted(design, model, model.columns(design), model.shifts)
    if model.glm:
        tested = net_design(design, model, fit, is_exact)
    else:
        if fit and (model.has_time or is_exact):
            # Weighted by the noise's steps, the fit would favour quiet rows, and confirm the steps.
            even = fit.with_parts(scale=model.scale)
            variables = _net(variables, design, model, even, is_exact)
        variables = _whitened(variables, model, ticks, common)
    variables = variables.take(rows, axis=1)
    # A lag is in every subset; a curve enters with its terms.
    enters = [design.masks[:, [] if f.lag else [*f.columns]].all(axis=1) for f in added]
    transformed = replace(
        tested.take(rows),
        response=variables[-1],
        exog=variables[:-1].T,
        column_names=(*design.column_names, *map(repr, added)),
        term_of_column=np.append(design.term_of_column, [-1] * len(added)).astype(int),
        own_masks=np.column_stack([design.masks, *enters]),
    )
    if fit and with_tests and model.has_own_tests:
        return Transformed(transformed, rows, spread, ShiftTests(design, model, fit, rows))
    return Transformed(transformed, rows, spread)


def net_design(
    design: Design, model: Model, fit: Fit | None = None, shifts: bool = False
) -> Design:
    """The design without its calendar and its polynomial trend, and perhaps without its `shifts`.

    A GLM gets them as an offset.
    """
    if not (model.has_time or shifts):
        return model.tested(design)
    fit = fit or refitted(design, model, model.columns(design), model.shifts)
    if model.glm:
        time = time_part(fit)
        if not shifts:  # a wandering level would take the shifts out with it
            time -= fit.covariance.level(fit.residuals)
        time += sum(
            fit.part(s)
            for s in model.shifts
            if s.kind == TURN or (shifts and s.kind != COEFFICIENTS)
        )
        return replace(design, exposure=np.exp(design.offset + (time - time.mean()).clip(-30, 30)))
    variables = _net(_with_features(design, model), design, model, fit, shifts)
    return replace(design, response=variables[-1].copy(), exog=variables[: design.ncoef].copy().T)


def _with_features(design: Design, model: Model) -> Floats:
    """The columns, the model's features and the tested response, as rows."""
    added = catalogue_of(design, model).evaluate(model.added) if model.added else design.exog.T[:0]
    return np.vstack([design.exog.T, added, model.tested(design).response])


def _usable_rows(model: Model, ticks: Ints) -> Ints:
    """The rows that are not outliers, and that have every lag which the model uses as a column."""
    if model.is_format2:
        return np.flatnonzero(model.usable())
    usable = ~model.outliers
    for lag in {feature.lag for feature in model.added} - {0}:
        usable[lag:] &= ~model.outliers[:-lag] & (ticks[lag:] - ticks[:-lag] == lag)
        usable[:lag] = False
    return np.flatnonzero(usable)


def _net(variables: Floats, design: Design, model: Model, fit: Fit, shifts: bool) -> Floats:
    """Take time out of every column, so that each subset gets its own calendar and trend.

    The response loses its own part, and what its slopes in each regime pass on of the columns'.
    The `variables` are overwritten.
    """
    data, time = fit.data, fit.in_time(list(model.shifts))
    is_removed = np.ones(time.width, dtype=bool)
    for shift in time.parts.shifts:
        is_removed[time.places[shift]] = shifts or shift.kind == TURN
    clean = catalogue_of(design, model).variables[:-1], variables[design.ncoef : -1]
    groups = *clean, data.covariates, fit.layout.group("features")
    *lost, of_covariates, of_features = (slopes[:, is_removed] for slopes in time.slopes_of(groups))
    varies = np.concatenate([np.ptp(values, axis=1) > 0 for values in clean])
    course, size = time.columns[is_removed], variables[-1].std()
    course -= data.origin(course)
    del clean, groups, time

    passed = sum(fit.part(name) for name in ("trend", "given", "calendar"))
    passed += fit.coefficients[fit.places["covariates"]] @ of_covariates @ course
    passed += fit.coefficients[fit.places["features"]] @ of_features @ course
    for shift in model.shifts:
        slopes, late = fit.coefficients[fit.places[shift]], np.arange(design.nobs) >= shift.row
        if shift.kind == COEFFICIENTS:
            of_terms = slopes[data.constants :] @ of_covariates[data.shifting] @ course
            step = slopes[0] if shifts and data.has_constant else 0.0
            passed += np.where(late, of_terms + step, 0)
        elif shifts or shift.kind == TURN:
            passed += fit.part(shift)
    of_time = np.where(varies[:, None], np.vstack(lost), 0)
    for values, slopes in zip(variables[:-1], of_time, strict=True):
        values -= slopes @ course
    variables[-1] -= passed - data.origin(np.asarray(passed))
    # If time explains all that the terms leave, rounding errors must not pass for noise.
    basis = condition(variables, len(variables) - 1)
    if (rest := basis.variables[-1] * basis.response_scale).std() < 1e-9 * size:
        variables[-1] -= rest
    return variables


def _whitened(variables: Floats, model: Model, ticks: Ints, scale: Floats) -> Floats:
    """The innovations, in the rows that are no outliers. The `variables` are overwritten."""
    clean = ~model.outliers
    covariance = Covariance(ticks[clean], scale[clean], model.ar, model.wander, model.ratio)
    constant = covariance.whiten(np.ones(clean.sum()))

    def innovations(values: Floats) -> Floats:
        clean_values = values.compress(clean, axis=1)
        whitened = covariance.whiten(clean_values)
        if model.wander:  # a constant dies away, and what is left of a level is a constant drift
            whitened -= np.outer(whitened @ constant, constant) / (constant @ constant)
            whitened = np.where(
                np.ptp(clean_values, axis=1, keepdims=True) > 0, whitened, clean_values
            )
        values[:, clean] = whitened
        return values

    return by_series(innovations, variables, overwrite=True)
