"""Effects and forecasts where rows share dates: of the dates' means, or of one unit.

The units' levels and the slopes within dates give each row a baseline, and for one unit so do the
other units' shocks. None of these is fitted to a row whose effect is wanted. What the baseline
leaves is one series, which is carried on as any other is.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccpstats.analysis.effects import Basis, Effect, effect_of, without_effects
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.absorb import Effects, absorbed_glm, regress
from ccpstats.engines.algebra import group_sums
from ccpstats.engines.glm import FAMILIES, POISSON, Family, OffsetWeights
from ccpstats.errors import CCPError
from ccpstats.formula import Design, Scope
from ccpstats.formula.future import with_future
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval
from ccpstats.model import ModelOptions
from ccpstats.model.forecast import SharedNoise
from ccpstats.model.prediction import Scale
from ccpstats.panel.columns import choose_response, date_means, is_thin
from ccpstats.panel.noise import LINE, Loading, Stack, choose_unit_model
from ccpstats.time.clock import Clock


class Baseline(NamedTuple):
    """By row, on the scale of the link or the log: the unit's level and the slopes' `part`.

    What it leaves of the rows that it was fitted to is their `rest`, with these `weights`. It has
    slopes for the columns that vary `within` dates.
    """

    family: Family | None
    added: float | None
    part: Floats
    rest: Floats
    weights: Floats
    within: Bools


def common_effect(
    design: Design,
    options: ModelOptions,
    points: Sequence[int],
    effects: Collection[str],
    span: Interval,
    alpha: float,
) -> Effect:
    """The effect on the dates' means. The `points` and the `span` count the design's rows."""
    narrow, notes = without_effects(design.take(slice(span.stop)), effects)
    baseline = _baseline(narrow, np.arange(narrow.nobs) < span.start, options)
    dates = design.date_numbers
    basis = _of_means(narrow, baseline, options)._replace(
        points=dates[list(points)].tolist(), notes=notes
    )
    effect = effect_of(basis, Interval(int(dates[span.start]), narrow.periods), alpha)
    return replace(effect, notes=[*effect.notes, "The effect is on each date's mean."])


def forecast_of_means(
    design: Design,
    options: ModelOptions,
    points: Sequence[int],
    future: Any,
    scope: Scope,
    alpha: float,
) -> Effect:
    """Forecast the dates' means in the `future`, as an effect in which nothing is observed."""
    both = with_future(without_effects(design, ())[0], future, scope, ())
    return common_effect(both, options, points, (), Interval(design.nobs, both.nobs), alpha)


def unit_basis(
    design: Design,
    options: ModelOptions,
    effects: Collection[str],
    rows: Ints,
    first: int,
    changed: Ints,
) -> Basis:
    """The basis for the effect on the unit on these `rows`, from the `first` of them on.

    The units that `changed` themselves are no controls for it, unless no other is left.
    """
    assert design.units is not None
    narrow, notes = without_effects(design, effects)
    is_of_unit = np.isin(np.arange(design.nobs), rows)
    is_control = ~is_of_unit & ~np.isin(design.units, changed)
    is_control = is_control if is_control.any() else ~is_of_unit
    known = is_control | np.isin(np.arange(design.nobs), rows[:first])
    baseline, dates = _baseline(narrow, known, options), design.date_numbers
    weights = np.where(is_control[known], baseline.weights, 0)
    totals = np.bincount(dates[known], weights, design.periods)[dates[rows]]
    if not totals.all():
        raise CCPError(
            f"No other unit can be compared with this one at {design.date(rows[totals == 0][0])}. "
            "Leave that date out with exclude=."
        )
    sums = np.bincount(dates[known], weights * baseline.rest, design.periods)
    shocks = sums[dates[rows]] / totals
    blank: dict[str, Any] = dict.fromkeys(["dates", "units", "unit_names"])
    of_unit = replace(narrow.take(rows), **blank)
    series = of_unit.with_columns(np.zeros(of_unit.ncoef, dtype=bool)).with_intercept()
    offset = baseline.part[rows] + shocks + of_unit.offset
    basis = _beside(series, of_unit.trials, offset, baseline, options)
    return basis._replace(notes=notes, noise=_shared_noise(design, known, baseline, options))


def _shared_noise(
    design: Design, known: Bools, baseline: Baseline, options: ModelOptions
) -> SharedNoise | None:
    """The units' noise on the `known` rows; None if they have trends or factors of their own.

    One unit's few dates cannot tell how far it wanders, but those of all units can.
    """
    assert design.units is not None
    dates, units = design.date_numbers[known], design.units[known]
    clock = Clock.of(design.take(design.edges[:-1]))
    stack = Stack(dates, units, clock.ticks)
    residuals = Effects(dates, units, baseline.weights).residuals(baseline.rest[None])[0]
    if not residuals.any():
        return None
    stacked = residuals[stack.order], baseline.weights[stack.order] ** -0.5
    model = choose_unit_model(stack, *stacked, [Loading(LINE, clock.line)], options.allowed)
    return None if model.loadings else SharedNoise(model.ar, model.ratio)


def _baseline(design: Design, known: Bools, options: ModelOptions) -> Baseline:
    """Fit both effects and the slopes to the `known` rows."""
    known_rows = design.take(np.flatnonzero(known))
    response = choose_response(known_rows, options.family, options.allowed)
    family, values, weights = FAMILIES[response.family], response.values, response.weights
    dates, columns = known_rows.date_numbers, known_rows.exog.T
    within = np.zeros(design.ncoef, dtype=bool)
    if not is_thin(design):
        within[:] = Effects(dates, None, weights).residuals(columns).any(axis=1)
    if family and within.any():
        known_parts = OffsetWeights.of(known_rows)
        values, weights = absorbed_glm(
            family, known_rows.response, columns[within], known_parts, dates, known_rows.units
        )
    effects = Effects(dates, known_rows.units, weights)
    rest = effects.residuals(np.vstack([columns[within], values]))
    part = design.exog[:, within] @ regress(rest[:-1], rest[-1], weights)
    part -= part[known].mean()
    if design.units is not None and known_rows.units is not None:
        # A unit that is not known yet is numbered -1, and gets the mean level: the last, 0.
        levels = np.zeros(design.units.max() + 2)
        levels[np.unique(known_rows.units)] = effects.split(values - part[known])[1]
        part += levels[design.units]
    return Baseline(family, response.log_offset, part, values - part[known], weights, within)


def _of_means(design: Design, baseline: Baseline, options: ModelOptions) -> Basis:
    """A row for each date, with the terms that the baseline lacks."""
    dates, weights, counts = design.date_numbers, design.precisions, np.diff(design.edges)
    totals = group_sums(dates, weights)

    def means(values: Floats) -> Floats:
        return group_sums(dates, weights * values) / totals

    offset: Floats = baseline.part + design.offset
    is_a_factor = baseline.family is POISSON or baseline.added is not None
    offset = np.log(means(np.exp(offset))) if is_a_factor else means(offset)
    exog = date_means(design, design.exog.T, weights)
    varies = np.ptp(exog, axis=1) > 1e-9 * np.abs(design.exog).max(axis=0)
    blank: dict[str, Any] = dict.fromkeys(["exposure", "dates", "units", "unit_names"])
    series = replace(
        design.take(design.edges[:-1]), exog=exog.T, response=means(design.response), **blank
    )
    # The dates' shocks outweigh the noise of a linear model's rows, however many those are.
    series = replace(series, weights=totals if baseline.family else None)
    series = series.with_columns(varies & ~baseline.within).with_intercept()
    return _beside(series, group_sums(dates, design.trials) / counts, offset, baseline, options)


def _beside(
    series: Design, sizes: Floats, offset: Floats, baseline: Baseline, options: ModelOptions
) -> Basis:
    """The `series` as its model sees it: beside the `offset`, and on the scale of the baseline."""
    family, added, observed = baseline.family, baseline.added, series.response * sizes
    if family is None:
        response = series.response
        if added is not None:
            response = np.log(np.maximum(response + added, TINY))
        series = replace(series, response=response - offset)
    else:
        series = replace(series, exposure=np.exp(offset))
    allowed = tuple(name for name in options.allowed if name not in ("family", "scale"))
    options = options._replace(allowed=allowed, family=family and family.name)
    return Basis(
        series, observed, options, scale=Scale(family, added, offset, series.precisions, sizes)
    )
