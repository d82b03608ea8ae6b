"""The Kalman filter of the model, for all subsets at once.

A subset's equation is ``y = z'b + u`` with ``u = ar(u) + m + e``, where the level ``m`` may wander.
That is the model of `adjust.covariance`, written so that it takes one row at a time. Covariances
are in units of the variance of ``e``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpstats.adjust import Model
from ccpstats.arrays import Bools, Floats

# The variance of a standardised column's coefficient before any row has been seen.
DIFFUSE = 1e8


@dataclass(eq=False)
class Filter:
    """The state is the lags of ``u``, then ``m`` and its slope, then ``b``.

    All arrays are by subset. `means` is then by state and series. Series 0 is the response. The
    others are the paths that changes would add to it, filtered alike (de Jong and Penzer 1998).
    """

    transitions: Floats
    shocks: Floats  # their covariance in one step, which all subsets share
    means: Floats
    covariances: Floats
    lags: int

    @classmethod
    def of(cls, model: Model, ars: list[dict[int, float]], columns: int, series: int) -> Filter:
        """Each subset has the model's wandering, and its own autoregression."""
        lags = max(lag for ar in ars for lag in (1, *ar))
        size = lags + model.wander
        transitions, loadings = np.zeros((len(ars), size, size)), np.zeros((size, 2))
        transitions[:, :lags, :lags] = np.eye(lags, k=-1)
        for own, ar in zip(transitions, ars, strict=True):
            own[0, [lag - 1 for lag in ar]] = list(ar.values())
        transitions[:, lags:, lags:] = np.triu(np.ones((model.wander, model.wander)))
        transitions[:, 0, lags:] = 1
        loadings[0, 0], loadings[[0, *range(lags, size)], 1] = 1, np.sqrt(model.ratio)
        covariances = np.zeros((len(ars), size + columns, size + columns))
        shock = np.diag(np.arange(lags) == 0).astype(float)
        covariances[:, :lags, :lags] = _over(transitions[:, :lags, :lags], shock, 2**12)[1]
        means = np.zeros((len(ars), size + columns, series))
        kalman = cls(transitions, loadings @ loadings.T, means, covariances, lags)
        kalman.forget(np.ones(columns, dtype=bool))
        return kalman

    def keep(self, subsets: Bools) -> None:
        self.means, self.covariances = self.means[subsets], self.covariances[subsets]
        self.transitions = self.transitions[subsets]

    def forget(self, columns: Bools) -> None:
        """Take the coefficients of these columns as unknown again."""
        places = len(self.shocks) + np.flatnonzero(columns)
        self.covariances[:, places, places] += DIFFUSE

    def regression(self, columns: Floats) -> tuple[Floats, Floats]:
        """Each subset's ``z'b`` with the wandering level, and the variance of that."""
        weights = self._weights(columns, noise=0.0)
        if len(self.shocks) > self.lags:
            weights[:, self.lags] = 1 / (1 - self.transitions[:, 0, : self.lags].sum(axis=1))
        spread = np.einsum("si,sij,sj->s", weights, self.covariances, weights)
        return np.einsum("si,si->s", weights, self.means[..., 0]), spread

    def advance(self, steps: int, variances: Floats) -> None:
        """Let time pass. The subsets' shocks have these `variances`."""
        transition, shocks = _over(self.transitions, self.shocks, steps)
        own, covariances = slice(len(self.shocks)), self.covariances
        self.means[:, own] = transition @ self.means[:, own]
        covariances[:, own] = transition @ covariances[:, own]
        covariances[:, :, own] = covariances[:, :, own] @ transition.swapaxes(1, 2)
        covariances[:, own, own] += variances[:, None, None] * shocks

    def predict(self, columns: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The standardised errors of the series' `values`, their variances, and the gains."""
        weights = self._weights(columns, noise=1.0)
        cross = (self.covariances @ weights[..., None])[..., 0]
        variances = np.maximum((weights * cross).sum(axis=1), 1e-12)
        roots = np.sqrt(variances)[:, None]
        expected = (weights[:, None] @ self.means[..., : values.shape[1]])[:, 0]
        return (values - expected) / roots, variances, cross / roots

    def learn(self, gains: Floats, errors: Floats) -> None:
        """Take in a row. A subset whose gain is zero passes over it."""
        self.means[..., : errors.shape[1]] += gains[:, :, None] * errors[:, None]
        self.covariances -= gains[:, :, None] * gains[:, None]

    def _weights(self, columns: Floats, noise: float) -> Floats:
        weights = np.zeros(self.means.shape[:2])
        weights[:, 0], weights[:, len(self.shocks) :] = noise, columns
        return weights


def _over(transition: Floats, shocks: Floats, steps: int) -> tuple[Floats, Floats]:
    """The transition and the shocks' covariance over several `steps`, by halving."""
    if steps == 1:
        return transition, shocks
    half, gathered = _over(transition, shocks, steps // 2)
    whole, gathered = half @ half, half @ gathered @ half.swapaxes(1, 2) + gathered
    if steps % 2:
        return transition @ whole, transition @ gathered @ transition.swapaxes(1, 2) + shocks
    return whole, gathered
