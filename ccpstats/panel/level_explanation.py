"""What a common change did to the level, and the response's components, in the rows' own units."""

import numpy as np

from ccpstats.adjust.shapes import FADING
from ccpstats.analysis import CausalFindings
from ccpstats.arrays import Floats
from ccpstats.engines.families import BINOMIAL, GAUSSIAN, POISSON
from ccpstats.explain.components import Components
from ccpstats.explain.movers import explain_response
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.level import predicted_part
from ccpstats.panel.rows import Panel
from ccpstats.quantities import Quantity, level_from_logs, ratio_of


def explain_level(
    panel: Panel, level: CausalFindings, series: Design, window: Interval, date: int
) -> list[Quantity]:
    """Explain a change in the dates' series, so that "after" is the mean of the new regime's rows.

    The `series` is described under the `level`'s model.
    """
    offset = panel.response.log_offset
    rows = np.setdiff1d(np.arange(window.start, window.stop), level.model.outlier_rows)
    rows = rows if rows[0] < date <= rows[-1] else np.arange(window.start, window.stop)
    terms = (
        level.mechanism(level.points.index(date))
        if date in level.points
        else np.ones(len(series.terms), dtype=bool)
    )
    points = [point for point in level.points if point == date or point not in window.interior(1)]
    columns = np.flatnonzero(series.columns_of(terms))
    first, *others = explain_response(
        series, level.listed_model, level.cov_type, columns, rows, date, points
    )
    # A gradual or a fading change is measured where it is at its full height.
    shift, full = level.listed_model.shift_at.get(date), Interval(date, window.stop)
    if shift and shift.builds_up:
        full = Interval(min(shift.stop, window.stop) - 1, window.stop)
    elif shift and shift.kind == FADING:
        full = Interval(date, date + 1)
    late = slice(panel.edges[full.start], panel.edges[full.stop])
    after = float(np.average(panel.design.response[late], weights=panel.design.precisions[late]))
    gap = first.after - first.before
    if offset is not None:
        first = level_from_logs(first, (after + offset) * np.exp(-gap) - offset, after, offset)
    elif panel.response.family == POISSON.name:  # the series has each date's total
        counts = np.bincount(panel.dates, panel.design.precisions)
        each = counts[full.rows].mean()
        first = first._replace(
            before=first.before / each,
            after=first.after / each,
            std_err=first.std_err / each,
            ratio=ratio_of(first.before, first.after),
        )
    else:
        first = first._replace(before=after - gap, after=after)
        if panel.response.family == BINOMIAL.name:
            odds = (after - gap) * (1 - after), after * (1 - after + gap)  # over one denominator
            first = first._replace(ratio=ratio_of(*odds))
    early = panel.design.response[panel.edges[window.start] : panel.edges[date]]
    if np.ptp(early) == 0:  # the series favours quiet units, but here each had the same level
        ratio = first.ratio if np.isnan(first.ratio) else ratio_of(early[0], first.after)
        first = first._replace(before=float(early[0]), ratio=ratio)
    if min(map(len, window.split(date))) < 2:  # one date cannot show how large the shocks are
        first = first._replace(std_err=np.nan, pvalue=1.0)
    return [first, *(q for q in others if q.name not in ("Intercept", "noise"))]


def components(panel: Panel, common: CommonChanges | None, level: CausalFindings) -> Components:
    """Hand the series' parts out to the rows, and add the units' levels and the covariates."""
    design, response, (parts, swings) = panel.design, panel.response, level.components
    shares: Floats | float = 1.0
    if response.family == POISSON.name:
        exposures = np.exp(design.offset + response.levels)
        totals = np.bincount(panel.dates, design.precisions * exposures)
        shares = exposures / totals[panel.dates]
        swings = swings / np.bincount(panel.dates, design.precisions)
    parts = {name: part[panel.dates] * shares for name, part in parts.items() if name != "noise"}
    y = response.values if response.family == GAUSSIAN else design.response
    if common is None and level.log_offset is not None:
        y = np.log(y + level.log_offset)
    if common and response.family == GAUSSIAN:
        predicted, steady = predicted_part(common), predicted_part(common, first_only=True)
        own = {"covariates": steady, "changes": predicted - steady}
        if design.units is not None:
            effects = panel.effects(common.noise)
            own["units"] = effects.of_units(y - predicted)
        parts |= {name: parts.get(name, 0) + part for name, part in own.items() if part.any()}
        if response.log_offset is not None:
            swings = np.exp(np.mean(y)) * np.expm1(swings)
    order = ["trend", "calendar", "covariates", "changes", "units"]
    parts = {name: parts[name] for name in order if name in parts}
    return Components(parts | {"noise": y - sum(parts.values())}, swings)
