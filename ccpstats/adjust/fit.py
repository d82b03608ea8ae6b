"""One choice of the model's parts, fitted by generalised least squares."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import lgamma
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ccpstats import tuning
from ccpstats.adjust.covariance import Covariance
from ccpstats.adjust.criterion import WANDERINGS, lag_price, price
from ccpstats.adjust.features import Feature
from ccpstats.adjust.spread import Sizes
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.design.clock import Clock

# What changes at a shift. The first three are changes in the trend alone.
LEVEL, TURN, BOTH, COEFFICIENTS = "level", "turn", "level and turn", "coefficients"
# A column counts if this share of its squared length is left by those before it.
COLLINEAR = 1e-9
# An S-shaped trend needs this degree, and would otherwise pass for two turns.
HIGHEST_DEGREE = 5


class Shift(NamedTuple):
    """A change in the model's regression from `row` on, and its log p-value over all dates."""

    row: int
    kind: str
    log_p: float = 0.0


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
    has at least `shortest` rows, and pays for a further change if it has under `min_size`.
    """

    clock: Clock
    covariates: Floats
    has_constant: bool
    given: Floats
    floor: float
    min_size: int
    shortest: int
    is_timed: bool
    is_linearised: bool = False
    forecasts: bool = False  # a slope that wanders then stands in for a polynomial

    @property
    def n(self) -> int:
        return len(self.clock.ticks)

    @property
    def trend_surcharge(self) -> float:
        """In parameters. Beside a GLM's white noise, any persistence in its rate looks like one."""
        return tuning.UNTIMED_TREND * (not self.is_timed) * (1 + self.is_linearised)

    @cached_property
    def powers(self) -> Floats:
        """Polynomials in time, from the constant up, with a mean square of 1."""
        powers = np.linalg.qr(
            np.vander(self.clock.line, min(HIGHEST_DEGREE + 1, self.n), increasing=True)
        )[0].T
        return powers * np.sign(powers[:, -1:]) * np.sqrt(self.n)

    def breaking(self, kind: str, row: int) -> Floats:
        """The columns whose coefficients a shift of this `kind` changes."""
        if kind == COEFFICIENTS:
            return np.vstack([self.powers[: int(self.has_constant)], self.covariates])
        ramp = self.clock.line - self.clock.line[row]
        return np.array({LEVEL: [self.powers[0]], TURN: [ramp], BOTH: [self.powers[0], ramp]}[kind])

    def shifted(self, shift: Shift) -> Floats:
        return self.breaking(shift.kind, shift.row) * (np.arange(self.n) >= shift.row)


@dataclass(frozen=True, eq=False)
class Parts:
    """Each group of columns comes with what it adds to the criterion.

    In the `response`, each outlier is replaced by what its neighbours suggest.
    """

    response: Floats
    scale: Floats
    outliers: Bools
    sizes: Sizes | None = None
    degree: int = 0
    wander: int = 0
    ratio: float = 0.0
    ar: dict[int, float] = field(default_factory=dict)
    shifts: tuple[Shift, ...] = ()
    cycles: tuple[Cycle, ...] = ()
    calendar: Floats | None = None
    calendar_price: float = 0.0
    features: tuple[Feature, ...] = ()
    values: Floats | None = None
    features_price: float = 0.0

    @property
    def has_trend(self) -> bool:
        return bool(self.degree or self.wander)

    @property
    def noise_cuts(self) -> list[int]:
        return self.sizes.cuts if self.sizes else []


class Fit:
    """`basis` is orthonormal for the whitened `columns`, and `innovations` are what it leaves."""

    def __init__(
        self, data: Regression, parts: Parts, covariance: Covariance | None = None
    ) -> None:
        self.data, self.parts = data, parts
        self.covariance = covariance or Covariance(
            data.clock.ticks, parts.scale, parts.ar, parts.wander, parts.ratio
        )
        groups = {
            "trend": data.powers[: parts.degree + data.has_constant],
            "covariates": data.covariates,
            "given": data.given,
            "calendar": parts.calendar,
            "features": parts.values,
        } | {shift: data.shifted(shift) for shift in parts.shifts}
        self.places: dict[str | Shift, slice] = {}
        width = 0
        for name, group in groups.items():
            self.places[name] = slice(width, width := width + (0 if group is None else len(group)))
        variables = np.vstack([*(g for g in groups.values() if g is not None), parts.response])
        self.columns, whitened = variables[:-1], self.covariance.whiten(variables)
        self._whitener = whitener(whitened[:-1])[0]
        self.basis = self._whitener @ whitened[:-1]
        self._loadings = self.basis @ whitened[-1]
        self.innovations = whitened[-1] - self._loadings @ self.basis
        self.rss = float(self.innovations @ self.innovations) + data.n * data.floor

    def with_parts(self, **changed: Any) -> Fit:
        same = not changed.keys() & {"scale", "ar", "wander", "ratio"}
        return Fit(self.data, replace(self.parts, **changed), self.covariance if same else None)

    def with_shifts(self, shifts: list[Shift]) -> Fit:
        turns = any(shift.kind in (TURN, BOTH) for shift in shifts)
        return self.with_parts(
            shifts=tuple(sorted(shifts)), degree=max(self.parts.degree, int(turns))
        )

    def in_time(self, shifts: list[Shift]) -> Fit:
        """The same without covariates and features, and so with `shifts` in the trend alone."""
        data = replace(self.data, covariates=self.data.covariates[:0])
        own = sorted(s._replace(kind=LEVEL) if s.kind == COEFFICIENTS else s for s in shifts)
        parts = replace(self.parts, features=(), values=None, shifts=tuple(own) * data.has_constant)
        return Fit(data, parts, self.covariance)

    @cached_property
    def deviance(self) -> float:
        """Twice the negative log likelihood, restricted as if a line were integrated out (REML).

        Otherwise a fitted line would make any wandering look smaller than it is.
        """
        n, covariance = self.data.n, self.covariance
        line = covariance.whiten(self.data.powers[:2]) * np.exp(covariance.log_determinant / n / 2)
        (a, b), (_, d) = line @ line.T / n
        return float(n * np.log(self.rss / n) + covariance.log_determinant + np.log(a * d - b * b))

    @cached_property
    def criterion(self) -> float:
        n, parts = self.data.n, self.parts
        changed = len(self.columns) - self.places["features"].stop
        short = sum(b - a < self.data.min_size for a, b in pairwise([0, *self.cuts, n]))
        trend: float = parts.degree + bool(parts.wander)
        trend += self.data.trend_surcharge * parts.has_trend
        prices = price(
            n, trend + changed + len(parts.shifts) + 2 * short, WANDERINGS if parts.wander else 1
        )
        prices -= lgamma(len(parts.shifts) + 1)  # the dates come in no order
        prices += sum(lag_price(n, lag) for lag in parts.ar)
        prices += parts.calendar_price + parts.features_price
        noise = tuning.FAR**2 * parts.outliers.sum() + (parts.sizes.price if parts.sizes else 0)
        # With few rows, each further parameter fits more by chance (McQuarrie 1999).
        spare = max(n - len(self.data.covariates) - prices / price(n), 1)
        return float(self.deviance + prices * n / spare + noise)

    @property
    def cuts(self) -> list[int]:
        return [shift.row for shift in self.parts.shifts]

    @cached_property
    def coefficients(self) -> Floats:
        return self._loadings @ self._whitener

    @cached_property
    def residuals(self) -> Floats:
        """The noise, with any wandering in it."""
        return self.parts.response - self.coefficients @ self.columns

    @property
    def df(self) -> int:
        return max(self.data.n - len(self.columns), 1)

    @property
    def long_run(self) -> float:
        """The factor by which persistence that the model lacks raises a step's variance."""
        echo = np.clip(self.innovations[1:] @ self.innovations[:-1] / self.rss, 0, 0.99)
        return float((1 + echo) / (1 - echo))

    def part(self, name: str | Shift) -> Floats:
        """What one group of columns adds to the fitted values."""
        return self.coefficients[self.places[name]] @ self.columns[self.places[name]]

    def slopes_of(self, responses: Floats) -> Floats:
        """The coefficients that each of these other `responses` would have."""
        return self.covariance.whiten(responses) @ self.basis.T @ self._whitener

    def covariance_on(self, rows: slice) -> Covariance:
        parts = self.parts
        return Covariance(
            self.data.clock.ticks[rows], parts.scale[rows], parts.ar, parts.wander, parts.ratio
        )

    def cleared(self, columns: Floats) -> Floats:
        """Whiten further `columns`, and take the fit's own out of them."""
        whitened = self.covariance.whiten(columns)
        return whitened - (whitened @ self.basis.T) @ self.basis

    def gain(self, explained: Floats) -> Floats:
        """The fall in the deviance when further columns take so much from the sum of squares."""
        least = self.data.n * self.data.floor
        return self.df * np.log(self.rss / np.maximum(self.rss - explained, least))

    def loss(self, places: slice | Ints) -> float:
        """The rise in the deviance if these columns went."""
        own, slopes = self._whitener[:, places], self.coefficients[places]
        lost = slopes @ np.linalg.lstsq(own.T @ own, slopes, rcond=None)[0]
        return float(self.df * np.log1p(lost / self.rss))

    def variance(self, weights: Floats) -> float:
        """That of ``weights @ coefficients``."""
        return float(np.sum((self._whitener @ weights) ** 2) * self.rss / self.df)


def whitener(columns: Floats) -> tuple[Floats, Floats]:
    """The triangular matrix that makes the rows of `columns` orthonormal, and Cholesky's pivots.

    A slight ridge makes a collinear row come out as zeros.
    """
    if len(columns) == 0:
        return np.zeros((0, 0)), np.zeros(0)
    gram = columns @ columns.T
    gram.flat[:: len(gram) + 1] += gram.diagonal() * 1e-12 + 1e-14 * gram.max() + 1e-200
    factor = lapack.dpotrf(gram, lower=1)[0]
    return lapack.dtrtri(factor, lower=1)[0], factor.diagonal()


def best(*fits: Fit) -> Fit:
    """The first of those with the least criterion."""
    return min(fits, key=lambda fit: round(fit.criterion, 6))
