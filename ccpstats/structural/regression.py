"""The regression whose breaks are in question. Some of its coefficients may be fixed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.basis import orthonormal
from ccpstats.engines.batches import quadratic_forms, running_stacks
from ccpstats.formula import Design
from ccpstats.intervals import Interval

# Numbers held at a time in running sums.
NUMBERS_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Regression:
    """The columns are rows: those whose coefficients are `breaking`, and those that are `fixed`.

    A break may fall only at the `edges`, which include both ends.
    """

    response: Floats
    breaking: Floats
    fixed: Floats
    edges: Ints

    @classmethod
    def of(cls, design: Design, is_fixed: Bools) -> Regression:
        return cls(design.response, design.exog.T[~is_fixed], design.exog.T[is_fixed], design.edges)

    @property
    def whole(self) -> Interval:
        return Interval(0, len(self.response))

    def on(self, interval: Interval) -> Regression:
        rows = interval.rows
        (first, last) = np.searchsorted(self.edges, [interval.start, interval.stop])
        edges = self.edges[first : last + 1] - interval.start
        return Regression(self.response[rows], self.breaking[:, rows], self.fixed[:, rows], edges)

    def splits(self, margin: int) -> Ints:
        """The rows that leave `margin` dates on both sides."""
        return self.edges[margin : max(len(self.edges) - margin, 0)]

    def basis(self) -> tuple[Floats, int]:
        """Orthonormal rows for all columns, and how many of the first span the breaking ones."""
        basis, needed = orthonormal(np.vstack([self.breaking, self.fixed]))
        return basis, int((needed < len(self.breaking)).sum())

    def fit(self, points: list[int]) -> tuple[Floats, Floats]:
        """With breaks at `points`: the residuals, and the fixed columns' part of the fit."""
        variables = np.vstack([self.fixed, self.response])
        for regime in self.whole.split(*points):
            basis, own = orthonormal(self.breaking[:, regime.rows])[0], variables[:, regime.rows]
            own -= (own @ basis.T) @ basis
        # What the regimes' own columns leave of a fixed one may be nothing but rounding.
        lengths = np.linalg.norm(self.fixed, axis=1, keepdims=True) + 1e-300
        rest = variables[:-1] / lengths
        rest[np.linalg.norm(rest, axis=1) < 1e-11] = 0
        slopes = np.linalg.lstsq(rest.T, variables[-1], rcond=1e-11)[0]
        return variables[-1] - slopes @ rest, slopes @ (self.fixed / lengths)

    def rss(self, points: list[int]) -> float:
        return float(np.sum(self.fit(points)[0] ** 2))

    def gains(self, splits: Ints) -> tuple[Floats, Ints]:
        """How much one break at each of the `splits` lowers the RSS, and with how many df."""
        (basis, q), residuals = self.basis(), self.fit([])[0]
        both, parts = np.vstack([basis, residuals])[None], []
        for own in np.array_split(splits, len(splits) * q * both.shape[1] // NUMBERS_AT_ONCE + 1):
            sums = running_stacks(basis[None, :q], both, np.append(0, own))[0, 1:]
            left = sums[..., :-1]
            variances = left[..., :q] - left @ left.swapaxes(1, 2)
            parts.append(quadratic_forms(variances, sums[..., -1], 1e-11))
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
