"""Gathering many variables' changes into events, each with its origins and its followers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Ints

# Changes fall together if the intervals of their dates are at most so many dates apart, since a
# variable often answers another with a lag. It sets no test, but only what is listed together.
MOST_DATES_APART = 5


class Move(NamedTuple):
    """A change in a variable's own series at a `row`, whose interval is `lower` to `upper`."""

    variable: str
    row: int
    lower: int
    upper: int


class Origin(NamedTuple):
    """A causal change, which is the one of this `number` among its variable's changes.

    A gradual or temporary one lasts until the row `last`. The `pvalue` allows for all variables.
    """

    variable: str
    row: int
    lower: int
    upper: int
    number: int
    pvalue: float
    shape: str
    last: int | None

    @property
    def is_end(self) -> bool:
        """Whether it is the return from an episode."""
        return self.last is not None and self.row > self.last


class Event(NamedTuple):
    """The `origins` come earliest first. The `followers` moved with no causal change."""

    origins: list[Origin]
    followers: list[Move]

    @property
    def row(self) -> int:
        """The row of the clearest origin."""
        return min(self.origins, key=lambda origin: origin.pvalue).row

    @property
    def origin_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(origin.variable for origin in self.origins))

    @property
    def follower_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(move.variable for move in self.followers))


def gather_events(
    origins: Sequence[Origin], moves: Sequence[Move], dates: Ints
) -> tuple[list[Event], list[Move]]:
    """Return the events, earliest first, and the `moves` that belong to none.

    `dates` numbers each row's date. A move goes to the nearest origin that was under way then.
    """
    events = [Event(_without_own_ends(group), []) for group in _together(origins, dates)]
    unexplained = []
    for move in moves:
        near = [
            (abs(origin.row - move.row), number)
            for number, event in enumerate(events)
            for origin in event.origins
            if _dates_apart(move, _under_way(origin), dates) <= MOST_DATES_APART
        ]
        if not near:
            unexplained.append(move)
        elif move.variable not in (event := events[min(near)[1]]).origin_names:
            event.followers.append(move)
    return events, unexplained


def _together(origins: Sequence[Origin], dates: Ints) -> list[list[Origin]]:
    """Join the nearest first, as long as each of a group falls together with all its others."""
    from scipy.cluster.hierarchy import fcluster, linkage

    origins = sorted(origins, key=lambda origin: (origin.row, origin.pvalue))
    if len(origins) < 2:
        return [[origin] for origin in origins]
    # An infinite distance is not taken, and no two rows are as far apart as this.
    never = len(dates)
    distances = [
        later.row - earlier.row
        if _dates_apart(earlier, later, dates) <= MOST_DATES_APART
        else never
        for place, earlier in enumerate(origins)
        for later in origins[place + 1 :]
    ]
    labels = fcluster(linkage(np.array(distances, float), "complete"), never - 1, "distance")
    groups: dict[int, list[Origin]] = {}
    for label, origin in zip(labels, origins, strict=True):
        groups.setdefault(label, []).append(origin)
    return list(groups.values())


def _without_own_ends(origins: list[Origin]) -> list[Origin]:
    """An episode that begins and ends within one event is one change, dated by its start."""
    begun = {(origin.variable, origin.last) for origin in origins if not origin.is_end}
    return [o for o in origins if not (o.is_end and (o.variable, o.last) in begun)]


def _under_way(origin: Origin) -> Origin:
    """The `origin`, with an interval that reaches to the end of a gradual or temporary change."""
    return origin._replace(upper=max(origin.upper, origin.last or 0))


def _dates_apart(first: Move | Origin, second: Move | Origin, dates: Ints) -> int:
    """The gap between two intervals, which is at most 0 if they overlap."""
    return int(dates[max(first.lower, second.lower)] - dates[min(first.upper, second.upper)])
