"""One linear Gaussian structural causal model and its population regressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats
from ccpstats.errors import CCPError, suggestion


class LinearSCM:
    """A model in which each variable is a weighted sum of its causes plus its own noise.

    Parameters
    ----------
    variables : sequence of str
        All variables, hidden ones included.
    parameters : mapping
        ``"a_to_b"`` is the coefficient of ``a`` in the equation of ``b`` (default 0).
        ``"mean_b"`` and ``"sd_b"`` describe the noise of ``b`` (defaults 0 and 1).
    response : str
        The variable whose mechanism is of interest.
    hidden : sequence of str
        Variables that are not observed.

    Examples
    --------
    >>> model = LinearSCM(["x", "y"], {"x_to_y": 2})
    >>> model.coefficients(["x"]).to_dict()
    {'Intercept': 0.0, 'x': 2.0}
    >>> model.kind_of_change(model.changed(sd_y=3))
    'causal'
    """

    def __init__(
        self,
        variables: Sequence[str],
        parameters: Mapping[str, float],
        *,
        response: str = "y",
        hidden: Sequence[str] = (),
    ) -> None:
        self.variables, self.parameters = list(variables), dict(parameters)
        self.response, self.hidden = response, list(hidden)
        for name in [response, *hidden]:
            self._place(name)
        means, sds = ([f"{kind}_{name}" for name in variables] for kind in ("mean", "sd"))
        edges = [f"{cause}_to_{effect}" for effect in variables for cause in variables]
        for name in parameters:
            if name not in (known := [*means, *sds, *edges]):
                raise CCPError(f"Unknown parameter {name!r}. {suggestion(name, known, 'names')}")
        size = len(variables)
        weights = np.reshape([parameters.get(edge, 0.0) for edge in edges], (size, size))
        if np.linalg.matrix_power(np.abs(weights), size).any():
            raise CCPError("The edges form a cycle. Set one of its coefficients to 0.")
        self._mean = np.array([parameters.get(name, 0.0) for name in means])
        self._sd = np.array([parameters.get(name, 1.0) for name in sds])
        self._total_effects = np.linalg.inv(np.eye(size) - weights)

    def __repr__(self) -> str:
        return f"LinearSCM({self.variables}, {self.parameters})"

    @property
    def covariates(self) -> list[str]:
        """The observed variables other than the response."""
        return [name for name in self.variables if name not in (self.response, *self.hidden)]

    def changed(self, **parameters: float) -> LinearSCM:
        """Return a copy with some parameters replaced."""
        updated = self.parameters | parameters
        return LinearSCM(self.variables, updated, response=self.response, hidden=self.hidden)

    def generate(self, noise: Floats) -> Floats:
        """Turn rows of standardised noise, a column for each variable, into rows of data."""
        return (self._mean + self._sd * noise) @ self._total_effects.T

    def coefficients(self, subset: Sequence[str] | None = None) -> pd.Series:
        """Return the population OLS coefficients on `subset` (default: all covariates)."""
        subset = self.covariates if subset is None else subset
        return pd.Series(self._regression(subset)[:-1], index=["Intercept", *subset])

    def residual_variance(self, subset: Sequence[str] | None = None) -> float:
        """Return the population residual variance given `subset` (default: all covariates)."""
        return float(self._regression(self.covariates if subset is None else subset)[-1])

    def invariant_sets(self, other: LinearSCM) -> list[tuple[str, ...]]:
        """List the subsets with the same coefficients and residual variance in both models."""
        names = self.covariates
        return [
            subset
            for size in range(len(names) + 1)
            for subset in combinations(names, size)
            if np.allclose(self._regression(subset), other._regression(subset), 1e-9, 1e-12)
        ]

    def kind_of_change(self, other: LinearSCM) -> str:
        """Call the change to `other` "causal", "non-causal" or "none" (no regression change)."""
        invariant = self.invariant_sets(other)
        if tuple(self.covariates) in invariant:
            return "none"
        return "non-causal" if invariant else "causal"

    def _regression(self, subset: Sequence[str]) -> Floats:
        """The intercept, the slopes and the residual variance."""
        x, y = [self._place(name) for name in subset], self._place(self.response)
        mean, loadings = self._total_effects @ self._mean, self._total_effects * self._sd
        slopes = np.linalg.lstsq(loadings[x].T, loadings[y], rcond=None)[0]
        residual = loadings[y] - slopes @ loadings[x]
        return np.array([mean[y] - slopes @ mean[x], *slopes, residual @ residual])

    def _place(self, name: str) -> int:
        if name not in self.variables:
            hint = suggestion(name, self.variables, "variables")
            raise CCPError(f"Unknown variable {name!r}. {hint}")
        return self.variables.index(name)
