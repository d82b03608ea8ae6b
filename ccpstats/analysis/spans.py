"""The rows over which an effect is measured, from the dates that the user gives."""

from collections.abc import Sequence
from typing import Any

from ccpstats import tuning
from ccpstats.errors import CCPError, listed
from ccpstats.formula import Design
from ccpstats.intervals import Interval


def span_of(
    design: Design, date: Any, until: Any, points: Sequence[int], starts: Sequence[int]
) -> Interval:
    """From `date` up to and with `until`, or else up to the next of the `points`.

    Without a `date`, it is that of the one change: the only one of the points that `starts` one.
    """
    if date is not None:
        first = design.row_of(date, "date")
    elif len(starts) == 1:
        (first,) = starts
    elif starts:
        raise CCPError(
            f"There are {len(starts)} causal changes, at {listed(design.dates_at(starts))}. Name "
            f"one, as in date={design.date(starts[0])!r}."
        )
    else:
        raise CCPError("There is no causal change to start from. Name a date with date=.")
    if until is not None:
        return Interval(first, stop_after(design, until, first))
    # A date on record often lies a row or two before the one found, and means that change.
    nearest = 1 if first in points else tuning.SHORTEST_EPISODE
    dates = design.date_numbers
    later = (point for point in points if dates[point] - dates[first] >= nearest)
    return Interval(first, min(later, default=design.nobs))


def stop_after(design: Design, until: Any, first: int) -> int:
    """The row after the last that `until` covers, which must not come before the row `first`."""
    stop = design.rows_of(until, "until").stop
    if stop <= first:
        raise CCPError(
            f"until={until!r} is before the change at {design.date(first)}. It names the last date "
            "of the change."
        )
    return int(stop)
