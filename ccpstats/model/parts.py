"""The data of a regression in time, and the parts that a model of it may have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats
from ccpstats.engines.algebra import orthonormal
from ccpstats.intervals import rows_to_fit
from ccpstats.model.cycles import Cycle
from ccpstats.model.features import Feature
from ccpstats.model.shapes import (
    BOTH,
    COEFFICIENTS,
    EPISODE,
    FADING,
    GRADUAL,
    LEVEL,
    PATHS,
    SEASON,
    TURN,
    Shift,
    path,
)
from ccpstats.model.spread import NoiseScale
from ccpstats.time.clock import Clock


class Searches(NamedTuple):
    """The shifts of the `smallest` and the `largest` regression, and single `terms`' steps."""

    smallest: tuple[Shift, ...] = ()
    largest: tuple[Shift, ...] = ()
    terms: tuple[Shift, ...] = ()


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
    is_linearised: bool = False  # the response is a GLM's working one
    forecasts: bool = False  # the model is to be carried past the last row
    all_shapes: bool = True  # if not, a shift neither passes nor changes the season
    seasons: tuple[Cycle, ...] = ()  # the patterns that may change
    _known_waves: dict[Cycle, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def n(self) -> int:
        return len(self.clock.ticks)

    @property
    def constants(self) -> int:
        """How many columns the constant takes: one or none."""
        return int(self.has_constant)

    @property
    def powers(self) -> Floats:
        return self.clock.powers

    @cached_property
    def shifting(self) -> Bools:
        """The covariates whose coefficients may shift."""
        return np.ones(len(self.covariates), dtype=bool) if self.wide is None else ~self.wide

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of shift that a search tries."""
        kinds = [LEVEL, TURN, BOTH, GRADUAL] if self.has_constant else []
        if self.has_constant and self.all_shapes:
            kinds += [FADING, EPISODE, SEASON] if self.seasons else [FADING, EPISODE]
        return (*kinds, COEFFICIENTS) if self.shifting.any() else tuple(kinds)

    def origin(self, values: Floats) -> Floats:
        """The mean of each series in `values`, if the regression has a constant; otherwise zero."""
        means = values.mean(axis=-1, keepdims=True)
        return means if self.has_constant else np.zeros(means.shape)

    def width(self, shift: Shift) -> int:
        """How many coefficients a `shift` changes."""
        if shift.kind == COEFFICIENTS:
            return self.constants + int(np.count_nonzero(self.shifting))
        if shift.cycle:
            return 1 + len(self._waves(shift.cycle))
        return 2 if shift.kind == BOTH else 1

    def rows_beside(self, shift: Shift) -> int:
        """The fewest that a `shift` needs on either side."""
        if shift.kind == LEVEL or shift.kind in PATHS:
            return self.shortest
        rows = max(self.min_size, rows_to_fit(self.width(shift)))
        if shift.cycle:  # a pattern is one only if it repeats
            return max(rows, round(2 * shift.cycle.steps(self.clock)))
        return 2 * rows if shift.kind in (TURN, BOTH) else rows  # a slope needs more than a level

    def breaking(self, shift: Shift, rows: slice = slice(None)) -> Floats:
        """The columns whose coefficients it changes, on `rows`."""
        ones, line = self.powers[:1, rows], self.clock.line
        if shift.kind == COEFFICIENTS:
            covariates = self.covariates[slice(None) if self.wide is None else ~self.wide, rows]
            return np.concatenate([ones[: self.constants], covariates])
        if shift.cycle:
            return np.concatenate([ones, self._waves(shift.cycle)[:, rows]])
        if shift.kind in (TURN, BOTH):
            turn = line[None, rows] - line[shift.row]
            return np.concatenate([ones, turn]) if shift.kind == BOTH else turn
        return ones.copy()

    def shifted(self, shift: Shift, rows: slice) -> Floats:
        """The columns that a `shift` adds: those that it changes, times its path."""
        columns, start = self.breaking(shift, rows), shift.row - rows.start
        columns[:, : max(start, 0)] = 0
        if shift.length > 1 or shift.kind in PATHS:
            later = columns[:, max(start, 0) :]
            later *= path(shift.kind, np.arange(later.shape[1]) + max(-start, 0), shift.length)
        return columns

    def _waves(self, cycle: Cycle) -> Floats:
        """A basis of the cycle's patterns about their mean. Its last sine may be all zeros."""
        if cycle not in self._known_waves:
            waves = cycle.waves(self.clock)
            needed = orthonormal(np.vstack([self.powers[:1], waves]))[1]
            self._known_waves[cycle] = waves[needed[1:] - 1]
        return self._known_waves[cycle]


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
