"""The notes of `ccp_each`."""

from collections.abc import Sequence

from ccpstats.errors import listed
from ccpstats.explain.events import Event, Move
from ccpstats.formula import Design


def shared_cause_notes(design: Design, events: Sequence[Event]) -> list[str]:
    """Point out the events with several origins."""
    several = [event for event in events if len(event.origin_names) > 1]
    if not several:
        return []
    dates = design.dates_at(event.row for event in several)
    also = f" The same holds at {listed(dates[1:])}." if dates[1:] else ""
    return [
        f"At {dates[0]}, each of {listed(several[0].origin_names, 4)} looks like an origin. A "
        "cause that they share may be missing from the data, or they may feed back on each other."
        f"{also}"
    ]


def unexplained_notes(design: Design, moves: Sequence[Move]) -> list[str]:
    """Name the `moves` for which no origin was found."""
    if not moves:
        return []
    moves = sorted(moves, key=lambda move: move.row)
    dates = design.dates_at(move.row for move in moves)
    each = [f"{move.variable} at {date}" for move, date in zip(moves, dates, strict=True)]
    return [
        f"Some variables moved where no origin was found: {listed(each, 6)}. The data cannot tell "
        "whose mechanism changed there."
    ]


def screening_notes(sizes: Sequence[int], count: int) -> list[str]:
    """`sizes` are the numbers of terms with which each of `count` variables was searched."""
    if min(sizes) >= count - 1:
        return []
    kept = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    return [
        f"Screening kept {kept} of the other {count - 1} variables as the terms of each. A "
        "follower whose causes were left out can look like an origin; screen= keeps more."
    ]
