"""The design that the tests and the dating run on: net of time, with independent noise.

Every variable loses its fitted calendar and trend, and is then whitened by the model's covariance.
So each subset's least squares is generalised least squares beside its own calendar and trend.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpstats.adjust.covariance import Covariance
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.model import Model
from ccpstats.adjust.refit import catalogue_of, refitted, time_part
from ccpstats.adjust.shapes import COEFFICIENTS, TURN
from ccpstats.adjust.shift_tests import ShiftTests
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.weighted import Spread
from ccpstats.formula import Design
from ccpstats.intervals import Interval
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
    catalogue, added, ticks = catalogue_of(design, model), model.added, Clock.of(design).ticks
    variables = np.vstack([design.exog.T, catalogue.evaluate(added), tested.response])
    spread, common, rows = None, model.scale, _usable_rows(model, ticks)
    if model.spread:
        columns = np.array([feature.column for feature in model.spread])
        shapes = catalogue.evaluate(list(model.spread))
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
    variables = variables[:, rows]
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
        time = time_part(fit) - (not shifts) * fit.covariance.level(fit.residuals)
        time += sum(
            fit.part(s)
            for s in model.shifts
            if s.kind == TURN or (shifts and s.kind != COEFFICIENTS)
        )
        return replace(design, exposure=np.exp(design.offset + (time - time.mean()).clip(-30, 30)))
    added = catalogue_of(design, model).evaluate(model.added)
    variables = _net(
        np.vstack([design.exog.T, added, model.tested(design).response]), design, model, fit, shifts
    )
    return replace(design, response=variables[-1], exog=variables[: design.ncoef].T)


def _usable_rows(model: Model, ticks: Ints) -> Ints:
    """Those that are no outliers, and have the lags that are columns."""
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
    """
    data, time = fit.data, fit.in_time(list(model.shifts))
    gone = np.ones(time.width, dtype=bool)
    for shift in time.parts.shifts:
        gone[time.places[shift]] = shifts or shift.kind == TURN

    def swings(values: Floats) -> Floats:
        parts = time.slopes_of(values)[:, gone] @ time.columns[gone]
        return parts - parts.mean(axis=1, keepdims=True) * data.has_constant

    clean = np.vstack([catalogue_of(design, model).variables[:-1], variables[design.ncoef : -1]])
    lost = swings(clean) * (np.ptp(clean, axis=1, keepdims=True) > 0)
    own = swings(fit.data.covariates)
    passed = sum(fit.part(name) for name in ("trend", "given", "calendar"))
    passed = passed + fit.coefficients[fit.places["covariates"]] @ own
    passed += fit.coefficients[fit.places["features"]] @ swings(fit.layout.group("features"))
    for shift in model.shifts:
        slopes, late = fit.coefficients[fit.places[shift]], np.arange(design.nobs) >= shift.row
        if shift.kind == COEFFICIENTS:
            passed += late * (
                slopes[data.has_constant :] @ own[data.shifting]
                + shifts * slopes[0] * data.has_constant
            )
        elif shifts or shift.kind == TURN:
            passed += fit.part(shift)
    net = variables - np.vstack([lost, passed - passed.mean() * data.has_constant])
    # If time explains all that the terms leave, rounding errors must not pass for noise.
    fitted = np.linalg.lstsq(net[:-1].T, net[-1], rcond=None)[0] @ net[:-1]
    if (net[-1] - fitted).std() < 1e-9 * variables[-1].std():
        net[-1] = fitted
    return net


def _whitened(variables: Floats, model: Model, ticks: Ints, scale: Floats) -> Floats:
    """The innovations, in the rows that are no outliers."""
    clean = ~model.outliers
    covariance = Covariance(ticks[clean], scale[clean], model.ar, model.wander, model.ratio)
    own, constant = variables[:, clean], covariance.whiten(np.ones(clean.sum()))
    if model.wander:  # a constant dies away, and what is left of a level is a constant drift
        varies = np.ptp(own, axis=1, keepdims=True) > 0
        both = covariance.whiten(own)
        both -= np.outer(both @ constant, constant) / (constant @ constant)
        own = np.where(varies, both, own)
    else:
        own = covariance.whiten(own)
    whitened = np.zeros(variables.shape)
    whitened[:, clean] = own
    return whitened
