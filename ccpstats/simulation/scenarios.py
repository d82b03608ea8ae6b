"""A model whose parameters change at given rows."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats
from ccpstats.errors import CCPError, listed
from ccpstats.simulation.model import LinearSCM

_NOISES: dict[str, Callable[[np.random.Generator, tuple[int, int]], Floats]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t3": lambda rng, shape: rng.standard_t(3, shape) / np.sqrt(3),
    "exponential": lambda rng, shape: rng.standard_exponential(shape) - 1,
}


class Scenario:
    """A model and the changes that it goes through.

    Parameters
    ----------
    model : LinearSCM
        The model in the first rows.
    changes : mapping
        From the first row of each new regime to the parameters that take new values there.
        A key below 1 is a fraction of the rows.

    Examples
    --------
    >>> model = LinearSCM(["x", "y", "z"], {"x_to_y": 1, "y_to_z": 1})
    >>> story = Scenario(model, {100: {"y_to_z": 3}, 200: {"x_to_y": 2}})
    >>> story.simulate(300, seed=0).shape
    (300, 3)
    >>> story.truth(300).to_dict()
    {100: 'non-causal', 200: 'causal'}
    """

    def __init__(self, model: LinearSCM, changes: Mapping[float, Mapping[str, float]]) -> None:
        self.model, self.changes = model, dict(changes)

    def __repr__(self) -> str:
        return f"Scenario({self.model!r}, {self.changes})"

    @property
    def formula(self) -> str:
        """The regression of the response on all observed covariates."""
        return f"{self.model.response} ~ {' + '.join(self.model.covariates) or 1}"

    def simulate(
        self, n: int, seed: Any = None, *, noise: str = "normal", ar: float = 0.0
    ) -> pd.DataFrame:
        """Draw `n` rows of the observed variables.

        Parameters
        ----------
        n : int
        seed : optional
            Anything that ``numpy.random.default_rng`` takes.
        noise : {"normal", "t3", "exponential"}
            The shape of every noise term; its mean and variance stay the model's.
        ar : float
            Makes every noise term AR(1) with this coefficient and the same variance.
        """
        if noise not in _NOISES:
            raise CCPError(f"noise must be one of {listed(map(repr, _NOISES))}, not {noise!r}.")
        if not -1 < ar < 1:
            raise CCPError(f"ar must lie strictly between -1 and 1, not {ar!r}.")
        models = self._models(n)
        values = _NOISES[noise](np.random.default_rng(seed), (n, len(self.model.variables)))
        if ar:
            from scipy.signal import lfilter

            values[1:] *= np.sqrt(1 - ar**2)
            values = lfilter([1], [1, -ar], values, axis=0)
        for start, stop in pairwise([*models, n]):
            values[start:stop] = models[start].generate(values[start:stop])
        frame = pd.DataFrame(values, columns=self.model.variables)
        return frame[[self.model.response, *self.model.covariates]]

    def truth(self, n: int) -> pd.Series:
        """Give the kind of each change under Gaussian noise, indexed by its row."""
        models = self._models(n)
        kinds = {row: models[last].kind_of_change(models[row]) for last, row in pairwise(models)}
        return pd.Series(kinds, name="kind", dtype=object).rename_axis("position")

    def causal_points(self, n: int) -> list[int]:
        """List the rows at which the true causal changes happen."""
        return [row for row, kind in self.truth(n).items() if kind == "causal"]

    def _models(self, n: int) -> dict[int, LinearSCM]:
        """The model in force from each row on."""
        rows = {at: round(at * n) if at < 1 else int(at) for at in self.changes}
        model, models = self.model, {0: self.model}
        for at in sorted(rows, key=rows.__getitem__):
            if not 0 < rows[at] < n:
                raise CCPError(f"The change at {at} lies outside the {n} rows. Raise n.")
            model = models[rows[at]] = model.changed(**self.changes[at])
        return models
