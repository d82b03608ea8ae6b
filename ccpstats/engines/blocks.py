"""Blocks of many columns that are taken out of a regression as one (Frisch, Waugh and Lovell).

Eliminating `k` columns one by one costs ``k ** 3`` for each interval. A factor's levels cost `k`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.algebra import (
    MANY_COLUMNS,
    group_sums,
    orthonormal,
    pivoted_cholesky,
    solve_lower,
)
from ccpstats.intervals import Interval, Spans, batches

# Tuned for speed: with fewer levels, elimination is as fast.
FEWEST_LEVELS = 8
NUMBERS_AT_ONCE, CACHED_NUMBERS = 2**22, 2**15
# The least squared length that counts, of a direction whose length on all rows is 1.
NEGLIGIBLE = 1e-12


class Block(ABC):
    """So many columns, its `width`. Variables are rows."""

    width: int

    @abstractmethod
    def on(self, interval: Interval) -> Block:
        """The block on these rows alone."""

    @abstractmethod
    def residuals(self, variables: Floats, focus: slice = slice(None)) -> Floats:
        """What its fit on the rows in `focus` leaves of the `variables`."""

    @abstractmethod
    def explained(self, variables: Floats, spans: Spans) -> tuple[Floats, Ints]:
        """By span: the cross-products of its fits to the `variables`, and its rank."""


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

    def explained(self, variables: Floats, spans: Spans) -> tuple[Floats, Ints]:
        products, ranks = np.empty((len(spans), *[len(variables)] * 2)), np.empty(len(spans), int)
        whole = Interval(0, len(self.levels))
        for batch in batches(len(spans), NUMBERS_AT_ONCE // (self.width * len(variables))):
            bounds, ends = spans.pick(batch).numbered(whole)
            sums = self._running_sums(variables, bounds)
            for part in batches(len(ends), CACHED_NUMBERS // sums[0].size):
                totals = sums[ends.stops[part]]
                totals -= sums[ends.starts[part]]
                is_present = (masses := totals[:, -1:]) > 0
                means = totals[:, :-1] * (1 / np.where(is_present, masses, np.inf))
                np.matmul(means, totals[:, :-1].transpose(0, 2, 1), out=products[batch][part])
                ranks[batch][part] = is_present.sum(axis=(1, 2))
        return products, ranks

    def _running_sums(self, variables: Floats, bounds: Ints) -> Floats:
        """Weighted sums by bound, variable and level. The last variable is the weight itself."""
        rows = slice(bounds[0], bounds[-1])
        cells = (
            np.repeat(np.arange(1, len(bounds)) * self.width, np.diff(bounds)) + self.levels[rows]
        )
        sums = np.empty((len(bounds), len(variables) + 1, self.width))
        for place, values in enumerate([*variables[:, rows], weights := self.weights[rows]]):
            by_cell = np.bincount(cells, values * weights, len(bounds) * self.width)
            sums[:, place] = by_cell.reshape(len(bounds), -1)
        for earlier, later in pairwise(sums):
            later += earlier
        return sums


class Dense(Block):
    """Any `columns`, which are orthonormal on all rows."""

    def __init__(self, columns: Floats) -> None:
        self.columns, self.width = columns, len(columns)

    def on(self, interval: Interval) -> Dense:
        return Dense(self.columns[:, interval.rows])

    def residuals(self, variables: Floats, focus: slice = slice(None)) -> Floats:
        focused = self.columns[:, focus]
        factor, needed = pivoted_cholesky(focused @ focused.T, NEGLIGIBLE)
        # The second pass removes what rounding left of the first.
        for _ in range(2 if len(needed) else 0):
            slopes = np.zeros((self.width, len(variables)))
            cross = (focused @ variables[:, focus].T)[needed]
            slopes[needed] = lapack.dpotrs(factor, cross, lower=1)[0]
            variables = variables - slopes.T @ self.columns
        return variables

    def explained(self, variables: Floats, spans: Spans) -> tuple[Floats, Ints]:
        products, ranks = np.empty((len(spans), *[len(variables)] * 2)), np.empty(len(spans), int)
        rows, k = np.vstack([self.columns, variables]).T.copy(), self.width
        for place, gram in enumerate(_grams(rows, spans)):
            factor, needed = pivoted_cholesky(gram[:k, :k], NEGLIGIBLE)
            loadings = solve_lower(factor, gram[k:, needed].T)
            products[place], ranks[place] = loadings.T @ loadings, len(needed)
        return products, ranks


def _grams(rows: Floats, spans: Spans) -> Iterator[Floats]:
    """The lower triangle of each span's cross-products, from the last one's if that is near."""
    gram, first, last = np.zeros((rows.shape[1],) * 2, order="F"), 0, 0
    for start, stop in zip(spans.starts.tolist(), spans.stops.tolist(), strict=True):
        if abs(start - first) + abs(stop - last) >= stop - start:
            gram[:], first, last = 0, start, start
        for a, b in ((last, stop), (start, first)):
            if a != b:
                stretch = rows[min(a, b) : max(a, b)].T
                gram = blas.dsyrk(np.sign(b - a), stretch, 1, gram, lower=1, overwrite_c=True)
        first, last = start, stop
        yield gram


def find_block(columns: Floats) -> tuple[Block, Bools] | None:
    """A block among the rows of `columns`, if one is worth having, and the mask of those in it."""
    if len(columns) < FEWEST_LEVELS:
        return None
    levels, weights = np.zeros(columns.shape[1], dtype=int), np.zeros(columns.shape[1])
    taken, width = np.zeros(len(columns), dtype=bool), 0
    for place in np.argsort(np.count_nonzero(columns, axis=1), kind="stable").tolist():
        # Less the levels so far, an intercept is the level that has no column.
        centred = columns[place]
        if np.array_equal(np.where(weights != 0, centred, 0), weights):
            centred = centred - weights
        if not weights[rows := centred != 0].any():
            levels[rows], weights[rows], taken[place], width = width, centred[rows], True, width + 1
    if width >= FEWEST_LEVELS and (~taken).sum() < MANY_COLUMNS:
        return Levels(levels, weights, width), taken
    if len(columns) >= MANY_COLUMNS:
        return Dense(orthonormal(columns)[0]), np.ones(len(columns), dtype=bool)
    return None
