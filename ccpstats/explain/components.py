"""The response as the sum of its trend, calendar, covariates, changes and noise."""

from typing import NamedTuple

import numpy as np

from ccpstats.adjust import Model, Shift
from ccpstats.adjust.calendar import Calendar
from ccpstats.adjust.refit import refitted_at, trend_part
from ccpstats.adjust.shapes import COEFFICIENTS, TURN
from ccpstats.arrays import Floats
from ccpstats.engines.families import FAMILIES
from ccpstats.formula import Design


class Components(NamedTuple):
    """`parts` add up to the response, or to its log. `swings` is the calendar in its own units."""

    parts: dict[str, Floats]
    swings: Floats


def shifts_at(model: Model, rows: list[int]) -> list[Shift]:
    """Changes at these rows, of the kind that the model found there or else in all coefficients."""
    found = model.shift_at if model.is_adjusted else {}
    return sorted({found.get(row, Shift(row, COEFFICIENTS)) for row in rows})


def decompose(design: Design, model: Model, rows: list[int]) -> Components:
    """Fit the model with changes at `rows`. Under a link, each part is what it adds to the mean."""
    # A turn that is too faint to report is still the trend's.
    bends = [s for s in model.shifts if s.kind == TURN and s.row not in rows and model.has_trend]
    changes = shifts_at(model, rows)
    fit, family = refitted_at(design, model, [*changes, *bends]), FAMILIES[model.family]
    given = {"trend": np.zeros(design.nobs), "calendar": np.zeros(design.nobs)}
    slopes, kinds = fit.coefficients[fit.places["given"]], design.time_terms or {}
    for column, slope, values in zip(model.given, slopes, fit.data.given, strict=True):
        given[kinds[design.time_owners[column]]] += slope * values
    calendar = fit.part("calendar") + given["calendar"]
    parts = {
        "trend": trend_part(fit) + sum(map(fit.part, bends)) + given["trend"] + calendar.mean(),
        "calendar": calendar - calendar.mean(),
        "covariates": fit.part("covariates") + fit.part("features"),
        "changes": sum(map(fit.part, changes), np.zeros(design.nobs)),
    }
    applies = {"calendar": calendar.any(), "covariates": len(fit.data.covariates), "changes": rows}
    parts = {name: values for name, values in parts.items() if applies.get(name, True)}
    if "covariates" in parts and not (model.has_trend or given["trend"].any()):
        parts["covariates"] += parts.pop("trend")  # a mere intercept
    total, response = np.sum(list(parts.values()), axis=0), model.tested(design).response
    # The covariates bring seasons of their own, so a short cycle gets a level for each place.
    dates = Calendar(fit.data.clock, [c.period for c in model.cycles if c.period] or None, None)
    short = [
        c
        for c in dates.candidates()
        if c.harmonics <= 6 and c.name in {own.name for own in model.cycles}
    ]
    columns = np.vstack([fit.layout.group("calendar"), dates.all_columns(short)])
    swings = (
        fit.in_time(list(fit.parts.shifts)).with_parts(calendar=columns).part("calendar")
        + given["calendar"]
    )
    swings -= swings.mean()
    if model.log_offset is not None:
        swings = np.exp(total) - np.exp(total - swings)
    if family:
        order = sorted(parts, key=lambda name: name == "calendar" and "trend" not in parts)
        means = family.mean(
            family.bounded(np.cumsum([parts[name] for name in order], axis=0) + design.offset)
        )
        parts |= dict(zip(order, np.diff(means, axis=0, prepend=0), strict=True))
        swings = means[-1] - family.mean(family.bounded(total - swings + design.offset))
        total, response = means[-1], design.response
    return Components(parts | {"noise": response - total}, swings)
