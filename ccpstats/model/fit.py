"""One choice of the model's parts, fitted by generalised least squares.

With ``V`` the noise's covariance and ``rss`` the whitened residuals' sum of squares::

    deviance = n log(rss / n) + (1 + 2 / n) log det V + log det(L' inv(V) L / n)

``L`` holds the constant and time. So the likelihood is restricted as if a line were integrated out
(REML); otherwise a fitted line would make any wandering look smaller than it is.

References
----------
Patterson and Thompson (1971), for the restricted likelihood.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints, by_series
from ccpstats.inference.dependence import Dependence
from ccpstats.inference.tails import TINY
from ccpstats.intervals import batches
from ccpstats.model.bounds import cost
from ccpstats.model.covariance import Covariance
from ccpstats.model.criterion import penalty
from ccpstats.model.parts import Parts, Regression
from ccpstats.model.shapes import COEFFICIENTS, LEVEL, Shift

# Beyond this many columns, the search carries a calendar or a term as its fitted pattern.
WIDEST = 32
# A fit on more rows than this holds no copy of its columns.
LONG = 2**14
OF_THE_NOISE = {"scale", "ar", "wander", "ratio"}


class Layout:
    """The columns, by group; then the response; then what the trend lacks of a line.

    Those of a long series are put together only as they are read.
    """

    def __init__(self, data: Regression, parts: Parts) -> None:
        trend, none = parts.degree + data.constants, data.powers[:0]
        powers = data.powers if trend <= len(data.powers) else data.clock.polynomials(trend)
        self._groups = {
            "trend": powers[:trend],
            "covariates": data.covariates,
            "given": data.given,
            "calendar": none if parts.calendar is None else parts.calendar,
            "features": none if parts.values is None else parts.values,
        }
        self._data, self._last = data, [parts.response[None], data.powers[trend:2]]
        widths: dict[str | Shift, int] = {name: len(group) for name, group in self._groups.items()}
        widths |= {shift: data.width(shift) for shift in parts.shifts}
        edges = [0, *accumulate(widths.values())]
        self.places = dict(zip(widths, map(slice, edges, edges[1:]), strict=True))
        self.width = edges[-1]
        # Where the constant and time are.
        self.line = [*range(trend), self.width + 1, self.width + 2][:2]
        self._whole = self._joined(slice(0, data.n)) if data.n <= LONG else None

    def read(self, rows: slice) -> Floats:
        return self._joined(rows) if self._whole is None else self._whole[:, rows]

    def group(self, name: str | Shift, rows: slice = slice(0, None)) -> Floats:
        if isinstance(name, Shift):
            return self._data.shifted(name, rows)
        return self._groups[name][:, rows]

    def _joined(self, rows: slice) -> Floats:
        groups = [self.group(name, rows) for name in self.places]
        return np.concatenate([*groups, *(group[:, rows] for group in self._last)])


class Fit:
    """The fit of `parts` to `data`. Its `innovations` are the whitened residuals."""

    def __init__(
        self,
        data: Regression,
        parts: Parts,
        covariance: Covariance | None = None,
        layout: Layout | None = None,
    ) -> None:
        self.data, self.parts, n = data, parts, data.n
        self.covariance = covariance or self.covariance_on(slice(None))
        self.layout = layout = layout or Layout(data, parts)
        self.places, self.width = layout.places, (width := layout.width)
        gram: Floats = np.zeros(())
        for _, whitened in self.covariance.blocks(layout.read, width + 2):
            gram = gram + whitened @ whitened.T
        self._whitener = whitener(gram[:width, :width])[0]
        self.coefficients = (self._whitener @ gram[width, :width]) @ self._whitener
        if whitened.shape[1] == n:
            self.innovations = whitened[width] - self.coefficients @ whitened[:width]
        else:
            self.innovations = self.covariance.whiten(self.residuals)
        self.rss = float(self.innovations @ self.innovations) + n * data.floor
        one, time = layout.line
        line = (gram[one, one] * gram[time, time] - gram[one, time] ** 2) / n**2
        noise = self.covariance.log_determinant * (1 + 2 / n)
        self.deviance = float(n * np.log(self.rss / n) + noise + np.log(max(line, TINY)))

    def with_parts(self, **changed: Any) -> Fit:
        """The covariance and the columns are shared if they stay the same."""
        old = vars(self.parts)
        new = {name for name, value in changed.items() if not _is_same(old[name], value)}
        if not new:
            return self
        covariance = None if new & OF_THE_NOISE else self.covariance
        layout = self.layout if new <= OF_THE_NOISE else None
        return Fit(self.data, Parts(**old | changed), covariance, layout)

    def with_shifts(self, shifts: list[Shift]) -> Fit:
        return Fit(self.data, self.parts.with_shifts(shifts), self.covariance)

    def condensed(self) -> Fit:
        """The fit with any wide covariates replaced by one column: their fitted pattern."""
        if self.data.wide is None:
            return self
        data, wide = self.data, ~self.data.shifting
        covariates = np.vstack([data.covariates[~wide], self.wide_part])
        is_last = np.arange(len(covariates)) == len(covariates) - 1
        narrow = replace(data, covariates=covariates, wide=is_last, condensed=int(wide.sum()) - 1)
        return Fit(narrow, self.parts, self.covariance)

    def in_time(self, shifts: list[Shift]) -> Fit:
        """The fit without covariates and features, and so with `shifts` in the trend alone."""
        data = replace(self.data, covariates=self.data.covariates[:0], wide=None)
        in_level = sorted(s._replace(kind=LEVEL) if s.kind == COEFFICIENTS else s for s in shifts)
        parts = replace(
            self.parts,
            features=(),
            values=None,
            shifts=tuple(in_level) if data.has_constant else (),
        )
        return Fit(data, parts, self.covariance)

    @cached_property
    def criterion(self) -> float:
        """The deviance plus the parts' penalties. An outlier costs ``OUTLIER_LIMIT ** 2``."""
        parts = self.parts
        variances = sum(1 for component in (parts.wander, parts.ar) if component)
        penalties = penalty(self.data.n, parts.degree + variances)
        penalties += cost(self.data, parts.shifts) + parts.calendar_penalty + parts.features_penalty
        penalties += tuning.OUTLIER_LIMIT**2 * parts.outliers.sum()
        penalties += parts.noise_scale.penalty if parts.noise_scale else 0
        return float(self.deviance + penalties)

    @property
    def breaks(self) -> list[int]:
        return sorted(edge for shift in self.parts.shifts for edge in shift.edges)

    @property
    def columns(self) -> Floats:
        return self.layout.read(slice(0, None))[: self.width]

    @property
    def basis(self) -> Floats:
        """Orthonormal rows that span the whitened columns, and then the innovations."""
        basis = np.empty((self.width + 1, self.data.n))
        for rows, whitened in self.covariance.blocks(self.layout.read, self.width + 2):
            basis[:-1, rows] = self._whitener @ whitened[: self.width]
        basis[-1] = self.innovations
        return basis

    @property
    def residuals(self) -> Floats:
        """The noise, with any wandering in it."""
        blocks = map(self.layout.read, batches(self.data.n, LONG))
        return np.concatenate([b[self.width] - self.coefficients @ b[: self.width] for b in blocks])

    @property
    def df(self) -> int:
        return max(self.data.n - self.width - self.data.condensed, 1)

    @property
    def long_run(self) -> float:
        """The factor by which any persistence that the model lacks raises a step's variance."""
        variance = Dependence.fit(self.innovations).long_run_variance(self.innovations)
        return max(variance * self.data.n / self.rss, 1.0)

    def part(self, name: str | Shift) -> Floats:
        """What one group of columns adds to the fitted values."""
        return self.coefficients[self.places[name]] @ self.layout.group(name)

    @property
    def wide_part(self) -> Floats:
        wide = ~self.data.shifting
        return self.coefficients[self.places["covariates"]][wide] @ self.data.covariates[wide]

    def slopes_of(self, groups: Iterable[Floats]) -> list[Floats]:
        """The coefficients that each row would have as the response, for each group of rows."""
        basis = self.basis[:-1].T
        return [
            by_series(lambda series: self.covariance.whiten(series) @ basis, rows) @ self._whitener
            for rows in groups
        ]

    def covariance_on(self, rows: slice) -> Covariance:
        parts = self.parts
        return Covariance(
            self.data.clock.ticks[rows], parts.scale[rows], parts.ar, parts.wander, parts.ratio
        )

    def gain(self, explained: Floats) -> Floats:
        """The fall in the deviance when further columns take so much from the sum of squares."""
        least = self.data.n * self.data.floor
        return self.df * np.log(self.rss / np.maximum(self.rss - explained, least))

    def loss(self, places: slice | Ints) -> float:
        """The rise in the deviance if these columns went."""
        roots, slopes = self._whitener[:, places], self.coefficients[places]
        lost = slopes @ np.linalg.lstsq(roots.T @ roots, slopes, rcond=None)[0]
        return float(self.df * np.log1p(lost / self.rss))

    def variance(self, weights: Floats) -> float:
        """The variance of ``weights @ coefficients``."""
        return float(np.sum((self._whitener @ weights) ** 2) * self.rss / self.df)


def whitener(gram: Floats) -> tuple[Floats, Floats]:
    """The triangular matrix that makes columns with these cross-products orthonormal.

    Also return Cholesky's pivots. A slight ridge makes a collinear column come out as zeros.
    """
    if len(gram) == 0:
        return np.zeros((0, 0)), np.zeros(0)
    ridged, squares = gram.copy(), gram.diagonal()
    ridged.ravel()[:: len(gram) + 1] += squares * 1e-12 + (1e-14 * squares.max() + 1e-200)
    factor = lapack.dpotrf(ridged, lower=1)[0]
    return lapack.dtrtri(factor, lower=1)[0], factor.diagonal()


def _is_same(old: object, new: object) -> bool:
    """Arrays are not compared, but only recognised."""
    return old is new or (isinstance(new, int | float | dict) and old == new)


def best(*fits: Fit) -> Fit:
    """The first of those with the least criterion."""
    return min(fits, key=lambda fit: round(fit.criterion, 6))
