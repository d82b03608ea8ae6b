"""The model that the data are found to need, beyond the user's regression.

For row ``t``::

    g(y[t]) = x[t] b + features[t] + calendar[t] + trend[t] + shifts[t] + u[t]

Here ``g`` is the identity, a log or a link, and the features are lags and curves of the variables.
From its row on, a shift changes the trend's level or slope, or all of ``b``. The tests fit the
trend and the noise ``u`` afresh under each hypothesis (noise.py). The model keeps the filter
closest to its own fit: a line, a level or a slope that wanders, an autoregression in elapsed time
and a scale (see covariance.py). One that was stored in format 3 may have a polynomial trend.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.glm import FAMILIES, GAUSSIAN, Family
from ccpstats.formula import Design
from ccpstats.model.cycles import Cycle
from ccpstats.model.features import AR, Feature, shifted
from ccpstats.model.parts import Searches
from ccpstats.model.shapes import FADING, GRADUAL, LEVEL, SEASON, Shift


@dataclass(eq=False)
class Model:
    """The chosen model. `mean` and `spread` map features to their coefficients in each.

    `scale` is the noise's by row, without its steps. `breaks` are the rows of the shifts and of
    those steps.
    """

    outliers: Bools
    scale: Floats
    breaks: list[int] = field(default_factory=list)
    mean: dict[Feature, float] = field(default_factory=dict)
    spread: dict[Feature, float] = field(default_factory=dict)
    clusters: bool = False
    # Under another family, lags call for HAC in place of a filter, and the scale is the GLM's.
    family: str = GAUSSIAN
    family_was_chosen: bool = False
    on_logs: bool = False  # large counts are tested as a linear model for the log of their rate
    # Format 2 stored none of what follows. It took the first rows as given, and tested windows.
    is_format2: bool = True
    log_offset: float | None = None  # the response is tested as the log of itself plus this
    degree: int = 0  # of the trend's polynomial: 1 for a line
    wander: int = 0  # 1 if the level wanders, 2 if the slope does
    ratio: float = 0.0  # of the wandering's variance to the noise's
    cycles: tuple[Cycle, ...] = ()
    seasonal_spread: bool = False
    drifts: bool = False  # the size of the noise
    shifts: tuple[Shift, ...] = ()
    has_episodes: bool = False
    reference: tuple[int, ...] = ()  # the columns on which the model was chosen
    effect_breaks: tuple[int, ...] = ()  # the rows at which the other terms changed
    given: tuple[int, ...] = ()  # the user's time columns that it keeps
    takes_over: tuple[str, ...] = ()  # the adjustments that stand in for terms of the user's
    stepped_scale: Floats | None = None  # the scale, with its steps
    linearised: Floats | None = None  # a GLM's working response
    # Format 3 stored none of what follows.
    allowed: tuple[str, ...] = ("dynamics", "trend")  # what a test's noise may have
    is_contested: bool = False  # without its fainter shifts, the noise would not look white
    runner_up: Shift | None = None  # the best further shift, if it is too faint to be fitted
    searches: Searches | None = None
    spread_period: int = 1  # in rows, of the rhythm in the noise's size

    @classmethod
    def blank(cls, rows: int) -> Model:
        """The literal model of so many `rows`, which adjusts for nothing."""
        return cls(np.zeros(rows, dtype=bool), np.ones(rows), is_format2=False)

    @property
    def glm(self) -> Family | None:
        """The family that the tests fit, if they do not use least squares."""
        return None if self.on_logs else FAMILIES[self.family]

    @property
    def shift_at(self) -> dict[int, Shift]:
        """The shifts, by each row at which they start a regime."""
        return {edge: shift for shift in self.shifts for edge in shift.edges}

    def with_steps(self, rows: Iterable[int]) -> Model:
        """The model with a further shift in the level at each of these `rows`."""
        steps = (Shift(row, LEVEL) for row in set(rows) - self.shift_at.keys())
        return replace(self, shifts=tuple(sorted([*self.shifts, *steps])))

    def tested(self, design: Design) -> Design:
        """The design with the response that the tests see."""
        if self.log_offset is not None:
            return replace(design, response=np.log(design.response + self.log_offset))
        if not self.on_logs:
            return design
        return replace(design, response=np.log(design.response + 0.5) - design.offset)

    @property
    def names(self) -> list[str]:
        """The adjustments that the model makes."""
        varies_in_time = self.clusters or self.seasonal_spread or self.drifts
        made = {
            "dynamics": any(feature.lag for feature in self.mean),
            "curvature": any(not feature.lag for feature in self.mean),
            "spread": self.spread or varies_in_time or self.spread_period > 1,
            "outliers": self.outliers.any() or self.has_episodes,
            "family": self.family_was_chosen,
            "calendar": self.cycles or "calendar" in self.takes_over,
            "trend": self.has_trend or "trend" in self.takes_over,
            "scale": self.log_offset is not None,
        }
        return [name for name, is_made in made.items() if is_made]

    @property
    def is_adjusted(self) -> bool:
        """If not, nothing else that the choice found may touch a result."""
        return bool(self.names or self.has_own_tests) and self.stepped_scale is not None

    def columns(self, design: Design) -> Ints:
        """The columns of the `design` on which the model rests."""
        return np.array(self.reference, dtype=int) if self.is_adjusted else np.arange(design.ncoef)

    @property
    def has_trend(self) -> bool:
        return bool(self.degree or self.wander)

    @property
    def hides_steps(self) -> bool:
        """Whether a step needs the model's own test: filtering shrinks it, or zeros mislead."""
        is_filtered = sum(self.ar.values()) > tuning.HAC_PERSISTENCE if self.glm else self.ar
        is_shaped = any(shift.kind in (GRADUAL, FADING, SEASON) for shift in self.shifts)
        hides = self.has_trend or is_filtered or self.log_offset or is_shaped
        return bool(hides) and not self.is_format2

    @property
    def has_own_tests(self) -> bool:
        """Whether its shifts get likelihood-ratio tests beside the scan."""
        is_needed = self.hides_steps or self.has_episodes or self.is_contested
        return is_needed or self.searches is not None

    @property
    def has_time(self) -> bool:
        """Whether the response follows a calendar or a trend."""
        return bool(self.has_trend or self.cycles or self.given)

    @property
    def outlier_rows(self) -> Ints:
        """The numbers of the rows that are outliers."""
        return np.flatnonzero(self.outliers)

    @property
    def ar(self) -> dict[int, float]:
        """The noise's autoregressive coefficients, by lag."""
        return {f.lag: slope for f, slope in self.mean.items() if f.shape == AR}

    @property
    def added(self) -> list[Feature]:
        """The features that are columns of the regression."""
        return [feature for feature in self.mean if feature.shape != AR]

    @property
    def reach(self) -> list[int]:
        """How far back a row looks: each distance, from 0."""
        lags = {0, *(feature.lag for feature in self.added)}
        return sorted({lag + further for lag in lags for further in (0, *self.ar)})

    def usable(self) -> Bools:
        """The rows that neither are outliers, nor look back to one or to before the start."""
        return ~np.any([shifted(self.outliers, lag, True) for lag in self.reach], axis=0)
