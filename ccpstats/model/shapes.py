"""The shapes of a change. Each is a column, or a few, that is zero before the change's row.

At an age of ``a`` rows, a change in the level has this share of its height::

    a step        1
    gradual       min((a + 1) / length, 1)
    fading        0.5 ** (a / length)
    an episode    1 if a < length, else 0

A turn adds a line. A change in the coefficients, or in the season, adds a step in the level and one
in each covariate's coefficient, or in each wave of a cycle.

References
----------
Box and Tiao (1975), for interventions that step, build up or fade.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.model.cycles import Cycle

LEVEL, TURN, BOTH, COEFFICIENTS = "level", "turn", "level and turn", "coefficients"
GRADUAL, FADING, EPISODE, SEASON = "gradual", "fading", "episode", "season"
# These change the level alone, along a path that has a length.
PATHS = (GRADUAL, FADING, EPISODE)
# These and a new season are what the scan and Bai and Perron's dating cannot name.
SHAPED = (*PATHS, SEASON)
# A change has faded after so many half-lives, when an eighth of it is left.
HALF_LIVES = 3


class Shift(NamedTuple):
    """A change in the model's regression from `row` on, and its log p-value over all dates.

    A path has a `length` in rows, and a new seasonal pattern is that of a `cycle`. It too may
    build up over some rows.
    """

    row: int
    kind: str
    log_p: float = 0.0
    length: int = 1
    cycle: Cycle | None = None

    @property
    def edges(self) -> tuple[int, ...]:
        """The rows at which it starts a regime."""
        return (self.row, self.row + self.length) if self.kind == EPISODE else (self.row,)

    @property
    def builds_up(self) -> bool:
        return self.kind in (GRADUAL, SEASON) and self.length > 1

    @property
    def stop(self) -> int:
        """The first row by which it is complete, or over."""
        return self.row + self.length * (HALF_LIVES if self.kind == FADING else 1)


def path(kind: str, ages: Ints, length: int | Ints) -> Floats:
    """The share of its height that a change in the level has at these `ages`."""
    if kind in (GRADUAL, SEASON):
        return ((ages + 1.0) / length).clip(0.0, 1.0)
    if kind == FADING:
        return np.where(ages >= 0, np.exp2((ages / -length).clip(-100.0, 0.0)), 0)
    is_on = (ages >= 0) & (ages < length) if kind == EPISODE else ages >= 0
    return is_on.astype(float)


def along_paths(kind: str, steps: Floats) -> Callable[[int, slice], Floats]:
    """Turn the scores of `steps`, by row, into those of the paths of a length from some rows.

    A path is a sum of steps, so that is a filter. It is right up to a factor that all rows share.
    """
    from scipy.signal import lfilter

    if kind == FADING:
        pulls = np.append(np.diff(steps), 0)[::-1].copy()
        return lambda length, rows: lfilter([1.0], [1.0, -(0.5 ** (1 / length))], pulls)[::-1][rows]
    sums = np.append(0, steps.cumsum()) if kind == GRADUAL else steps
    return lambda length, rows: sums[length:][rows] - sums[:-length][rows]


def stride(kind: str, length: int) -> int:
    """The rows between the starts that a search tries. A long rise has no sharp start."""
    return max(length // 8, 1) if kind == GRADUAL else 1


@lru_cache
def lengths(kind: str, rows: int) -> tuple[int, ...]:
    """The lengths that a search tries. Paths of lengths between them differ little."""
    powers = 2 ** np.arange(1, rows.bit_length())
    if kind == FADING:
        powers = powers * 3 // 2
        return tuple(powers[powers <= max(rows // 12, 6)].tolist())
    longest = rows if kind == EPISODE else max(rows // 3, 12)
    both = np.sort([*powers, *(powers * 3 // 2)])
    return tuple(both[both <= longest].tolist())


@lru_cache
def paths_per_row(kind: str, rows: int) -> float:
    """How many paths of this `kind` a search tries, on average, from one row."""
    return sum(1 / stride(kind, length) for length in lengths(kind, rows))
