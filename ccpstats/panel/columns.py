"""Which terms vary within a date, which only between dates, and which the effects absorb."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats
from ccpstats.engines.absorb import Effects
from ccpstats.errors import CCPError, counted
from ccpstats.formula import Design
from ccpstats.formula.time_terms import without_time_terms
from ccpstats.time.layout import are_units

# A regime of a panel needs two dates, since one goes to the units' levels.
FEWEST_DATES = 4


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
        """With only these optional `terms`."""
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
    live = {
        term for term, name in zip(design.owners, design.column_names, strict=True) if name in used
    }
    gone = [
        t
        for t in (*design.terms, *design.kept_terms)
        if t not in {*live, *(series.time_terms or ())}
    ]
    design = replace(
        design,
        absorbed=(*design.absorbed, *gone),
        time_terms=series.time_terms,
        written_terms=design.terms,
    )
    return Columns(design.narrowed(live), series, within)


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
    owners = np.array(design.owners)
    for term in (
        design.kept_terms if design.units is None and design.periods >= FEWEST_DATES else ()
    ):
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
        own = without_time_terms(series, adjust)
        return 2 * (own.ncoef + 2) + len(own.time_owners) > series.nobs

    while series.ncoef > 1 and is_crowded():
        owners = series.owners
        widest = max(reversed(owners[1:]), key=owners.count)
        stays = np.array(owners) != widest
        series = series.with_columns(stays)
    return series
