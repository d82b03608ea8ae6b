"""Bai and Perron's least-squares break dates, also where some coefficients never change.

References
----------
Bai and Perron (2003), for the dates and for partial change.
Yao (1988), for BIC.
Liu, Wu and Zidek (1997), for their criterion.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.algebra import orthonormal, quadratic_forms, running_stacks
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.inference.segmentation import MOST_BREAKS, Search
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, Spans
from ccpstats.limits import MOST_EXACT_ROWS, check_limit

# Numbers held at a time in running sums.
NUMBERS_AT_ONCE = 2**22
# Tuned for speed: the rows of the grid, and the most that a small min_size can make them.
COARSE_ROWS, FINEST_ROWS = 200, 1500
# Each step lowers the sum of squares, so the iteration ends; this only bounds its time.
MOST_STEPS = 25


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
            basis = orthonormal(self.breaking[:, regime.rows])[0]
            in_regime = variables[:, regime.rows]
            in_regime -= (in_regime @ basis.T) @ basis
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
        for batch in np.array_split(splits, len(splits) * q * both.shape[1] // NUMBERS_AT_ONCE + 1):
            sums = running_stacks(basis[None, :q], both, np.append(0, batch))[0, 1:]
            left = sums[..., :-1]
            variances = left[..., :q] - left @ left.swapaxes(1, 2)
            parts.append(quadratic_forms(variances, sums[..., -1], 1e-11))
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


@dataclass(frozen=True, eq=False)
class Dating:
    """The best partition, its RSS and its BIC for each number of breaks from 0."""

    partitions: list[list[int]]
    rss: Floats
    bic: Floats
    chosen: int
    is_exact: bool
    one_at_a_time: list[int] | None = None  # the sequential procedure's own dates

    @property
    def points(self) -> list[int]:
        return self.partitions[self.chosen] if self.one_at_a_time is None else self.one_at_a_time


def bic(rss: Floats, n: int, breaking: int, fixed: int = 0) -> Floats:
    """Count the coefficients, the break dates and the variance, as strucchange does."""
    fit = n * (np.log(np.maximum(rss, TINY) / n) + 1 + np.log(2 * np.pi))
    return fit + np.log(n) * ((breaking + 1) * np.arange(1, len(rss) + 1) + fixed)


def lwz(rss: Floats, n: int, breaking: int) -> Floats:
    """The criterion of Liu, Wu and Zidek (1997), on Bai and Perron's scale."""
    extra = np.arange(len(rss)) * (breaking + 1)
    variances = np.maximum(rss, TINY) / np.maximum(n - breaking - extra, 1)
    return np.log(variances) + extra * 0.299 * np.log(n) ** 2.1 / n


def date_breaks(
    sample: Sample,
    min_size: int,
    exact: bool,
    breaks: int | None = None,
    max_breaks: int | None = None,
) -> Dating:
    """Date the breaks of a sample whose one subset is the full regression, between its dates."""
    edges, rows, n = sample.edges, len(sample.whole), len(sample.edges) - 1
    if max_breaks is None:
        max_breaks = min(max(-(-n // min_size) - 2, 1), MOST_BREAKS)
    if exact:
        check_limit(n, MOST_EXACT_ROWS, "exact=True would search {} rows", "Leave it out.")
    most, breaking = max(max_breaks, breaks or 0), len(sample.basis(0, sample.whole))
    coarse = max(min(n // COARSE_ROWS, min_size // 2), n // max(FINEST_ROWS, 4 * most), 1)
    stride = 1 if exact else coarse

    def cost(spans: Spans) -> Floats:
        in_rows = Spans(edges[spans.starts], edges[spans.stops])
        return sample.engine.fit(sample.masks, in_rows).rss[0]

    def choose(rss: Floats) -> int:
        return int(bic(rss, rows, breaking).argmin()) if breaks is None else breaks

    partitions, rss, chosen = Search(cost, n, min_size, most, choose, sample.progress).run(stride)
    partitions = [edges[partition].tolist() for partition in partitions]
    return Dating(partitions, rss, bic(rss, rows, breaking), chosen, is_exact=stride == 1)


def date_partial(
    regression: Regression,
    date: Callable[[Floats], Dating],
    free: Dating | None,
    breaks: int | None,
) -> Dating:
    """Estimate the fixed part and the dates in turn, for each number of breaks.

    `date` finds the breaks of a response net of that part. The iteration can stop short of the
    best dates, so it starts twice: from the fit without breaks, and from the dates with every
    coefficient `free`, if the regimes are long enough for those.
    """
    datings: dict[tuple[int, ...], Dating] = {}

    def given(points: list[int]) -> Dating:
        if tuple(points) not in datings:
            datings[tuple(points)] = date(regression.response - regression.fit(points)[1])
        return datings[tuple(points)]

    def improved(points: list[int]) -> tuple[float, list[int]]:
        rss = regression.rss(points)
        for _ in range(MOST_STEPS if points else 0):
            moved = given(points).partitions[len(points)]
            if (lower := regression.rss(moved)) >= rss:
                break
            rss, points = lower, moved
        return rss, points

    starts = zip(*(dating.partitions for dating in (given([]), free) if dating), strict=True)
    best = [min(map(improved, start)) for start in starts]
    rss, (basis, q) = np.array([least for least, _ in best]), regression.basis()
    criterion = bic(rss, len(regression.response), q, len(basis) - q)
    chosen = int(criterion.argmin()) if breaks is None else breaks
    return replace(
        given([]), partitions=[p for _, p in best], rss=rss, bic=criterion, chosen=chosen
    )
