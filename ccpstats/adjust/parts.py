"""The data of a regression in time, and the parts that a model of it may have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ccpstats.adjust.features import Feature
from ccpstats.adjust.spread import NoiseScale
from ccpstats.arrays import Bools, Floats
from ccpstats.time.clock import Clock

# What changes at a shift. The first three are changes in the trend alone.
LEVEL, TURN, BOTH, COEFFICIENTS = "level", "turn", "level and turn", "coefficients"
# The rows over which a gradual change in the level may build up.
RAMP_LENGTHS = (2, 3, 4, 6, 8, 12)


class Shift(NamedTuple):
    """A change in the model's regression from `row` on, and its log p-value over all dates.

    A change in the level may build up evenly, and be complete only after `length` rows.
    """

    row: int
    kind: str
    log_p: float = 0.0
    length: int = 1


class Searches(NamedTuple):
    """The shifts of the `smallest` and the `largest` regression, and single `terms`' steps."""

    smallest: tuple[Shift, ...] = ()
    largest: tuple[Shift, ...] = ()
    terms: tuple[Shift, ...] = ()


class Cycle(NamedTuple):
    """The first `harmonics` of a cycle, times the polynomial in time of degree `drift`."""

    name: str
    harmonics: int
    drift: int = 0
    period: float = 0  # in rows, where the dates do not give it


@dataclass(frozen=True, eq=False)
class Regression:
    """The data. Columns are rows here, and the `covariates` leave out the constant.

    `given` are the user's functions of time. No variance is taken to be below `floor`. A regime
    has at least `shortest` rows, and the penalty of a further change if it has under `min_size`.
    """

    clock: Clock
    covariates: Floats
    has_constant: bool
    given: Floats
    floor: float
    min_size: int
    shortest: int
    is_timed: bool
    wide: Bools | None = None  # the covariates of a term that has too many to shift
    condensed: int = 0  # coefficients that are no longer among the covariates
    forecasts: bool = False  # the model is to be carried past the last row

    @property
    def n(self) -> int:
        return len(self.clock.ticks)

    @property
    def powers(self) -> Floats:
        return self.clock.powers

    @property
    def shifting(self) -> Bools:
        """The covariates whose coefficients may shift."""
        return np.ones(len(self.covariates), dtype=bool) if self.wide is None else ~self.wide

    def width(self, kind: str) -> int:
        """How many coefficients a shift of this `kind` changes."""
        if kind == COEFFICIENTS:
            return self.has_constant + int(np.count_nonzero(self.shifting))
        return 1 + (kind == BOTH)

    def breaking(self, kind: str, row: int, rows: slice = slice(None)) -> Floats:
        """Their columns, on `rows`."""
        ones, line = self.powers[:1, rows], self.clock.line
        if kind == COEFFICIENTS:
            own = self.covariates[slice(None) if self.wide is None else ~self.wide, rows]
            return np.concatenate([ones[: int(self.has_constant)], own])
        if kind == LEVEL:
            return ones.copy()
        return np.concatenate([ones[: int(kind == BOTH)], line[None, rows] - line[row]])

    def shifted(self, shift: Shift, rows: slice) -> Floats:
        columns = self.breaking(shift.kind, shift.row, rows)
        columns[:, : max(shift.row - rows.start, 0)] = 0
        if shift.length > 1:
            ages = np.arange(columns.shape[1]) + (rows.start - shift.row + 1)
            columns *= np.minimum(ages / shift.length, 1)
        return columns


@dataclass(frozen=True, eq=False)
class Parts:
    """Each group of columns comes with what it adds to the criterion.

    In the `response`, each outlier is replaced by what its neighbours suggest.
    """

    response: Floats
    scale: Floats
    outliers: Bools
    noise_scale: NoiseScale | None = None
    degree: int = 0
    wander: int = 0
    ratio: float = 0.0
    ar: dict[int, float] = field(default_factory=dict)
    shifts: tuple[Shift, ...] = ()
    cycles: tuple[Cycle, ...] = ()
    calendar: Floats | None = None
    calendar_penalty: float = 0.0
    features: tuple[Feature, ...] = ()
    values: Floats | None = None
    features_penalty: float = 0.0

    @property
    def has_trend(self) -> bool:
        return bool(self.degree or self.wander)

    @property
    def noise_breaks(self) -> list[int]:
        return self.noise_scale.breaks if self.noise_scale else []

    def with_shifts(self, shifts: Sequence[Shift]) -> Parts:
        """A trend that turns is at least a line."""
        turns = any(shift.kind in (TURN, BOTH) for shift in shifts)
        return replace(self, shifts=tuple(sorted(shifts)), degree=max(self.degree, int(turns)))
