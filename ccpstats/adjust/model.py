"""The model that the data are found to need, beyond the user's regression.

With ``u = y - X b - features``, where ``b`` is constant between the cuts, it says that
``u`` less its echoes, over the scale, is independent noise of one size in each piece.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ccpstats.adjust.features import Feature, shifted
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.design import Design
from ccpstats.engines.families import FAMILIES, GAUSSIAN, Family
from ccpstats.intervals import Interval


@dataclass(eq=False)
class Model:
    """`mean` and `spread` map features to their coefficients; `scale` is the noise's, by row."""

    outliers: Bools
    scale: Floats
    cuts: list[int] = field(default_factory=list)
    mean: dict[Feature, float] = field(default_factory=dict)
    spread: dict[Feature, float] = field(default_factory=dict)
    clusters: bool = False
    # Under another family, echoes call for HAC in place of a filter, and the scale is the GLM's.
    family: str = GAUSSIAN
    family_was_chosen: bool = False
    on_logs: bool = False  # large counts are tested as a linear model for the log of their rate

    @classmethod
    def blank(cls, outliers: Bools) -> Model:
        return cls(outliers.copy(), np.ones(len(outliers)))

    @property
    def glm(self) -> Family | None:
        """The family that the tests fit, if they do not use least squares."""
        return None if self.on_logs else FAMILIES[self.family]

    def tested(self, design: Design) -> Design:
        """The design with the response that the tests see."""
        if not self.on_logs:
            return design
        return replace(design, response=np.log(design.response + 0.5) - design.offset)

    @property
    def names(self) -> list[str]:
        """The adjustments that the model makes."""
        made = {
            "dynamics": any(feature.lag for feature in self.mean),
            "curvature": any(not feature.lag for feature in self.mean),
            "spread": self.spread or self.clusters,
            "outliers": self.outliers.any(),
            "family": self.family_was_chosen,
        }
        return [name for name, is_made in made.items() if is_made]

    @property
    def strays(self) -> Ints:
        """The outliers, but for the spikes that filtering makes of a step."""
        return np.flatnonzero(self.outliers & ~self.crossing())

    @property
    def echoes(self) -> dict[int, float]:
        return {f.lag: slope for f, slope in self.mean.items() if f.shape == "echo"}

    @property
    def added(self) -> list[Feature]:
        """The features that are columns of the regression."""
        return [feature for feature in self.mean if feature.shape != "echo"]

    @property
    def pieces(self) -> list[Interval]:
        return Interval(0, len(self.scale)).split(*self.cuts)

    @property
    def reach(self) -> list[int]:
        """How far back a row looks: each distance, from 0."""
        lags = {0, *(feature.lag for feature in self.added)}
        return sorted({lag + echo for lag in lags for echo in (0, *self.echoes)})

    @property
    def polynomial(self) -> Floats:
        """The coefficients of `filtered`, by lag."""
        taps = np.zeros(max(self.echoes, default=0) + 1)
        taps[0], taps[list(self.echoes)] = 1, [-slope for slope in self.echoes.values()]
        return taps

    def filtered(self, values: Floats) -> Floats:
        """Take the echoes out of each row of `values`."""
        result = values.copy() if self.echoes else values
        for lag, slope in self.echoes.items():
            result[..., lag:] -= slope * values[..., :-lag]
        return result

    def usable(self) -> Bools:
        """The rows that neither are outliers, nor look back to one or to before the start."""
        return ~np.any([shifted(self.outliers, lag, True) for lag in self.reach], axis=0)

    def crossing(self) -> Bools:
        """The rows whose echoes come from an earlier piece."""
        rows = np.zeros(len(self.scale), dtype=bool)
        for cut in self.cuts:
            rows[cut : cut + max(self.echoes, default=0)] = True
        return rows
