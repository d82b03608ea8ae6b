"""Blocks of many columns that are taken out of a regression as one (Frisch, Waugh and Lovell).

Eliminating `k` columns one by one costs ``k ** 3`` for each interval. A factor's levels cost `k`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.basis import orthonormal
from ccpstats.engines.batches import running_stacks
from ccpstats.engines.sums import group_sums
from ccpstats.intervals import Interval, Spans

# Tuned for speed: with fewer levels, or fewer other columns, elimination is as fast.
FEWEST_LEVELS, FEWEST_COLUMNS = 8, 32
NUMBERS_AT_ONCE, CACHED_NUMBERS = 2**22, 2**15
# The least squared length that counts, of a direction whose length on all rows is 1.
NEGLIGIBLE = 1e-12


class Block(ABC):
    """So many columns, its `width`. Variables are rows."""

    width: int

    @abstractmethod
    def on(self, interval: Interval) -> Block:
        """The same on these rows alone."""

    @abstractmethod
    def residuals(self, variables: Floats, focus: slice = slice(None)) -> Floats:
        """What its fit on the rows in `focus` leaves of the `variables`."""

    def explained(self, variables: Floats, spans: Spans) -> tuple[Floats, Ints]:
        """By span: the cross-products of its fits to the `variables`, and its rank."""
        size = max(NUMBERS_AT_ONCE // self._numbers(len(variables)), 16)
        products, ranks = np.empty((len(spans), *[len(variables)] * 2)), np.empty(len(spans), int)
        for part in (slice(first, first + size) for first in range(0, len(spans), size)):
            cuts, ends = spans.pick(part).numbered(Interval(0, variables.shape[1]))
            self._explain(variables, cuts, ends, products[part], ranks[part])
        return products, ranks

    @abstractmethod
    def _numbers(self, variables: int) -> int:
        """How many it holds for each span."""

    @abstractmethod
    def _explain(
        self, variables: Floats, cuts: Ints, ends: Spans, products: Floats, ranks: Ints
    ) -> None:
        """Fill in the `products` and `ranks` for spans whose `ends` are places among the `cuts`."""


class Levels(Block):
    """Columns that share no row: in each, that of its level has a weight, and the others are 0."""

    def __init__(self, levels: Ints, weights: Floats, width: int) -> None:
        self.levels, self.weights, self.width = levels, weights, width

    def on(self, interval: Interval) -> Levels:
        return Levels(self.levels[interval.rows], self.weights[interval.rows], self.width)

    def residuals(self, variables: Floats, focus: slice = slice(None)) -> Floats:
        levels, weights = self.levels[focus], self.weights[focus]
        masses = group_sums(levels, weights**2, self.width)
        means = group_sums(levels, variables[:, focus] * weights, self.width)
        means /= np.where(masses > 0, masses, 1)
        return variables - means.take(self.levels, axis=1) * self.weights

    def _numbers(self, variables: int) -> int:
        return self.width * variables

    def _explain(
        self, variables: Floats, cuts: Ints, ends: Spans, products: Floats, ranks: Ints
    ) -> None:
        rows = slice(cuts[0], cuts[-1])
        cells = np.repeat(np.arange(1, len(cuts)) * self.width, np.diff(cuts)) + self.levels[rows]
        sums = np.empty((len(cuts), len(variables) + 1, self.width))
        for place, values in enumerate([*variables[:, rows], weights := self.weights[rows]]):
            own = np.bincount(cells, values * weights, len(cuts) * self.width)
            sums[:, place] = own.reshape(len(cuts), -1)
        for earlier, later in pairwise(sums):
            later += earlier
        size = max(CACHED_NUMBERS // sums[0].size, 1)
        for part in (slice(first, first + size) for first in range(0, len(ends), size)):
            totals = sums[ends.stops[part]]
            totals -= sums[ends.starts[part]]
            is_present = (masses := totals[:, -1:]) > 0
            means = totals[:, :-1] * (1 / np.where(is_present, masses, np.inf))
            np.matmul(means, totals[:, :-1].transpose(0, 2, 1), out=products[part])
            ranks[part] = is_present.sum(axis=(1, 2))


class Dense(Block):
    """Any `columns`, which are orthonormal on all rows."""

    def __init__(self, columns: Floats) -> None:
        self.columns, self.width = columns, len(columns)

    def on(self, interval: Interval) -> Dense:
        return Dense(self.columns[:, interval.rows])

    def residuals(self, variables: Floats, focus: slice = slice(None)) -> Floats:
        own = self.columns[:, focus]
        factor, needed = _pivoted(own @ own.T)
        # The second pass removes what rounding left of the first.
        for _ in range(2 if len(needed) else 0):
            slopes = np.zeros((self.width, len(variables)))
            cross = (own @ variables[:, focus].T)[needed]
            slopes[needed] = lapack.dpotrs(factor, cross, lower=1)[0]
            variables = variables - slopes.T @ self.columns
        return variables

    def _numbers(self, variables: int) -> int:
        return self.width * (self.width + variables) // 2

    def _explain(
        self, variables: Floats, cuts: Ints, ends: Spans, products: Floats, ranks: Ints
    ) -> None:
        both = np.vstack([self.columns, variables])
        (sums,) = running_stacks(both[None], self.columns[None], cuts)
        for place, (start, stop) in enumerate(zip(ends.starts, ends.stops, strict=True)):
            totals = sums[stop] - sums[start]
            factor, needed = _pivoted(totals[: self.width])
            loadings = totals[self.width :, needed].T
            if len(needed):
                loadings = blas.dtrsm(1.0, factor, loadings, lower=1)
            products[place], ranks[place] = loadings.T @ loadings, len(needed)


def find_block(columns: Floats) -> tuple[Block, Bools] | None:
    """A block among the rows of `columns`, if one is worth having, and the mask of those in it."""
    if len(columns) < FEWEST_LEVELS:
        return None
    levels, weights = np.zeros(columns.shape[1], dtype=int), np.zeros(columns.shape[1])
    taken, width = np.zeros(len(columns), dtype=bool), 0
    for place in np.argsort(np.count_nonzero(columns, axis=1), kind="stable").tolist():
        # Less the levels so far, an intercept is the level that has no column.
        own = columns[place] - weights * np.array_equal(columns[place] * (weights != 0), weights)
        if not weights[rows := own != 0].any():
            levels[rows], weights[rows], taken[place], width = width, own[rows], True, width + 1
    if width >= FEWEST_LEVELS and (~taken).sum() < FEWEST_COLUMNS:
        return Levels(levels, weights, width), taken
    if len(columns) >= FEWEST_COLUMNS:
        return Dense(orthonormal(columns)[0]), np.ones(len(columns), dtype=bool)
    return None


def _pivoted(gram: Floats) -> tuple[Floats, Ints]:
    """Cholesky's factor for those columns that add something, and their numbers."""
    factor, order, rank, _ = lapack.dpstrf(gram.T, NEGLIGIBLE, lower=1)
    rank *= bool(factor[0, 0] ** 2 > NEGLIGIBLE)
    return factor[:rank, :rank], order[:rank] - 1
