"""The shape of each change, and the response as the sum of its changes and its other parts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats
from ccpstats.engines.glm import FAMILIES
from ccpstats.formula import Design
from ccpstats.model import Model, Shift, Transformed
from ccpstats.model.calendar import Calendar
from ccpstats.model.refit import refitted, refitted_at, trend_part
from ccpstats.model.shapes import (
    COEFFICIENTS,
    EPISODE,
    FADING,
    GRADUAL,
    LEVEL,
    SEASON,
    SHAPED,
    TURN,
)
from ccpstats.model.shift_tests import distance
from ccpstats.quantities import Quantity, telling

NAMES = {
    LEVEL: "step",
    GRADUAL: "gradual",
    FADING: "temporary",
    EPISODE: "temporary",
    TURN: "turn",
    SEASON: "season",
}


class Shape(NamedTuple):
    """A gradual or temporary change runs from the row `first` to the row `last`.

    A temporary one `fades`, or else has a sharp end.
    """

    name: str
    first: int | None = None
    last: int | None = None
    fades: bool = False

    @classmethod
    def of(cls, shift: Shift, rows: int) -> "Shape":
        """The shape of a `shift` in a series of so many `rows`."""
        name = NAMES[GRADUAL if shift.builds_up else shift.kind]
        if shift.length == 1:
            return cls(name)
        return cls(name, shift.row, min(shift.stop, rows) - 1, shift.kind == FADING)


def shape_of(shift: Shift | None, rows: int, quantities: Callable[[], Sequence[Quantity]]) -> Shape:
    """The shape of the model's `shift`. If that does not tell, the `quantities` that changed do."""
    if shift and shift.kind in NAMES:
        return Shape.of(shift, rows)
    names = {quantity.name for quantity in telling(quantities())}
    if names - {"level", "noise", "trend"}:
        return Shape("slopes")
    return Shape("step" if "level" in names else "turn" if "trend" in names else "noise")


def main_part(design: Design, model: Model, shift: Shift) -> Shift:
    """A `shift` in both the level and the slope, as the one that the fit would miss more."""
    fit = refitted(design, model, model.columns(design), model.shifts)
    step, turn = (fit.loss(np.array([fit.places[shift].start + k])) for k in (0, 1))
    return shift._replace(kind=LEVEL if step > turn else TURN)


def as_listed(model: Model, transformed: Transformed, rows: list[int]) -> Model:
    """The model with the shaped shifts at the changes' `rows`, whichever search found them.

    A change is dated from the last row that was used before it, so outliers may move its shift.
    """
    tests, listed = transformed.shifts, []
    shifts = tests.shifts if tests else {}
    for shift in dict.fromkeys(shifts.values()):
        edges = [transformed.original(point) for point in shifts if shifts[point] == shift]
        if shift.kind in SHAPED and len(edges) == len(shift.edges) and {*edges} & {*rows}:
            length = edges[1] - edges[0] if shift.kind == EPISODE else shift.length
            listed.append(shift._replace(row=edges[0], length=length))
    if not listed:
        return model
    others = [
        shift
        for shift in model.shifts
        if all(distance(shift, known) >= tuning.SHORTEST_EPISODE for known in listed)
    ]
    return replace(model, shifts=tuple(sorted([*others, *listed])))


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
        if c.harmonics <= 6 and c.name in {cycle.name for cycle in model.cycles}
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
