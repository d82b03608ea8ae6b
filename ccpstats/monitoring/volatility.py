"""The size of each subset's noise, as far as the model says that it varies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust import Model
from ccpstats.arrays import Bools, Floats

# Noise that clusters or drifts follows a GARCH(1, 1) with these common coefficients.
SHOCK, MEMORY = 0.12, 0.83


class Noise(NamedTuple):
    """One subset's autoregression, and its squared innovations beside the `shapes` that it has."""

    ar: dict[int, float]
    squares: Floats
    shapes: Floats


@dataclass(eq=False)
class Volatility:
    """The log of a variance is ``slopes @ shapes``, learnt further by recursive Fisher scoring."""

    slopes: Floats
    covariances: Floats
    factors: Floats  # by which clustering raises it now
    clusters: bool

    @classmethod
    def of(cls, model: Model, noises: list[Noise]) -> Volatility:
        slopes, covariances = map(np.array, zip(*map(_fitted, noises), strict=True))
        return cls(slopes, covariances, np.ones(len(noises)), model.clusters or model.drifts)

    def keep(self, places: Bools) -> None:
        self.slopes, self.covariances = self.slopes[places], self.covariances[places]
        self.factors = self.factors[places]

    def variances(self, shapes: Floats) -> Floats:
        if not len(shapes):
            return self.factors
        widest = 2 * np.log(tuning.WIDEST_SCALE)
        return self.factors * np.exp(np.clip(self.slopes @ shapes, -widest, widest))

    def learn(self, shapes: Floats, counted: Bools, squares: Floats) -> None:
        """Take the `squares` of a row's standardised errors."""
        if len(shapes):
            cross = self.covariances @ shapes * counted[:, None]
            gains = cross / (2 + cross @ shapes)[:, None]
            self.slopes += gains * (squares - 1)[:, None]
            self.covariances -= gains[:, :, None] * cross[:, None]
        if self.clusters:
            shocks = np.where(counted, squares, 1)
            self.factors = 1 - SHOCK - MEMORY + self.factors * (SHOCK * shocks + MEMORY)


def _fitted(noise: Noise) -> tuple[Floats, Floats]:
    """The slopes of a Gamma regression of the squares, and their covariance."""
    inverse, slopes = np.linalg.pinv(noise.shapes @ noise.shapes.T), np.zeros(len(noise.shapes))
    for _ in range(8 * bool(len(slopes))):
        ratios = noise.squares * np.exp(-slopes @ noise.shapes) + 1e-100
        ratios = np.minimum(ratios / ratios.mean(), tuning.LARGEST_SCORE**2)
        slopes += inverse @ noise.shapes @ (ratios - ratios.mean())
    return slopes, 2 * inverse
