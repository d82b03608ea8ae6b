"""The families beyond the Gaussian, each with its canonical link."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Bools, Floats

LOWEST = -16.0


class Family(NamedTuple):
    """`mean` inverts the `link`; `variance` is a function of the mean, and also its slope."""

    name: str
    link: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    cumulant: Callable[[Floats], Floats]  # the log likelihood is y times the predictor, less this
    start: Callable[[Floats, Floats], Floats]  # a mean near each response, given its weight
    highest: float  # under separation the predictor would grow without end
    allows: Callable[[Floats], Bools]
    needs: str
    model: str
    ratio: str

    def bounded(self, predictor: Floats) -> Floats:
        return np.minimum(np.maximum(predictor, LOWEST), self.highest)

    def log_likelihood(self, y: Floats, predictor: Floats, weights: Floats) -> float:
        """Without the terms that do not depend on the `predictor`."""
        return float(weights @ (y * predictor - self.cumulant(predictor)))


BINOMIAL = Family(
    name="binomial",
    link=special.logit,
    mean=special.expit,
    variance=lambda mean: mean * (1 - mean),
    cumulant=lambda predictor: np.logaddexp(0, predictor),
    start=lambda y, trials: (trials * y + 0.5) / (trials + 1),
    highest=16.0,
    allows=lambda y: (y == 0) | (y == 1),
    needs="0 or 1",
    model="a 0/1 response (logistic regression)",
    ratio="an odds ratio",
)
POISSON = Family(
    name="poisson",
    link=np.log,
    mean=np.exp,
    variance=lambda mean: mean,
    cumulant=np.exp,
    start=lambda y, _: (y + y.mean()) / 2 + 0.01,
    highest=50.0,
    allows=lambda y: y >= 0,
    needs="0 or more",
    model="counts (Poisson regression, with any overdispersion)",
    ratio="a rate ratio",
)
GAUSSIAN = "gaussian"
# The Gaussian family is plain least squares, and needs no object.
FAMILIES: dict[str, Family | None] = {GAUSSIAN: None, "binomial": BINOMIAL, "poisson": POISSON}
