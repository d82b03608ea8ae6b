"""The shape of a change, as users see it, and the model's shifts at the listed changes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust import Model, Shift, Transformed
from ccpstats.adjust.refit import refitted
from ccpstats.adjust.shapes import (
    EPISODE,
    FADING,
    GRADUAL,
    LEVEL,
    SEASON,
    SHAPED,
    TURN,
)
from ccpstats.adjust.shares import distance
from ccpstats.formula import Design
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
        """That of a `shift` in a series of so many `rows`."""
        name = NAMES[GRADUAL if shift.builds_up else shift.kind]
        if shift.length == 1:
            return cls(name)
        return cls(name, shift.row, min(shift.stop, rows) - 1, shift.kind == FADING)


def shape_of(shift: Shift | None, rows: int, quantities: Callable[[], Sequence[Quantity]]) -> Shape:
    """That of the model's `shift`. Without one that tells, the `quantities` that changed do."""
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
