"""Gaussian elimination for many subsets and intervals at once.

Subsets that agree on the first columns share the work on them: at each column, every branch
of a tree forks into the subsets that skip it and those that eliminate it. Arrays are laid
out as (branch, entry, interval), so that the inner loops are long; the entries are the upper
triangle of the cross-products, row by row.
"""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints

# A pivot below this has lost too many digits to trust. Columns have unit length.
SMALL_PIVOT = 1e-7


class Fork(NamedTuple):
    """One column's step. The next branches are those that skip, then those that take."""

    skip: Ints | slice
    take: Ints | slice
    members: Ints | slice
    branch_of_member: Ints | slice


class Tree(NamedTuple):
    """The forks, each subset's final branch, and the most numbers held per interval."""

    forks: list[Fork]
    leaves: Ints
    width: int


def subset_tree(subsets: Bools) -> Tree:
    """Plan the elimination for `subsets`."""
    return _subset_tree(subsets.tobytes(), subsets.shape)


@lru_cache(maxsize=128)
def _subset_tree(packed: bytes, shape: tuple[int, int]) -> Tree:
    subsets = np.frombuffer(packed, dtype=bool).reshape(shape)
    branch = np.zeros(len(subsets), dtype=np.intp)
    forks, width = [], comb(shape[1] + 2, 2)
    for column, inside in enumerate(subsets.T):
        skip, among_skip = np.unique(branch[~inside], return_inverse=True)
        take, among_take = np.unique(branch[inside], return_inverse=True)
        branch[~inside], branch[inside] = among_skip, len(skip) + among_take
        forks.append(Fork(*map(_as_slice, (skip, take, np.flatnonzero(inside), among_take))))
        width = max(width, (len(skip) + len(take)) * comb(shape[1] - column + 1, 2))
    return Tree(forks, branch, width)


def _as_slice(index: Ints) -> Ints | slice:
    """Turn consecutive numbers into a slice, which numpy reads without copying."""
    if len(index) == 0:
        return slice(0)
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index


class Sweep:
    """Eliminates each subset's columns from `moments`, the cross-products of ``[X, y]``."""

    def __init__(self, moments: Floats, tree: Tree) -> None:
        self.tree = tree
        self._pivots: list[Floats] = []
        self._factors: list[Floats] = []
        remaining = moments[None]
        for column, fork in enumerate(tree.forks):
            size = len(tree.forks) - column
            top = remaining[fork.take, : size + 1]
            pivot = np.maximum(top[:, 0], SMALL_PIVOT)
            factor = top[:, 1:] / pivot[:, None]
            remaining = _eliminate(remaining, fork, [(factor, top[:, 1:])])
            self._pivots.append(pivot)
            self._factors.append(factor)
        self.rss: Floats = remaining[tree.leaves, 0]

    @property
    def lost_digits(self) -> Bools:
        """By subset and interval: whether a pivot was too small."""
        lost = np.zeros((1, self.rss.shape[1]), dtype=bool)
        if self._pivots and np.concatenate(self._pivots).min(initial=1) <= SMALL_PIVOT:
            for fork, pivot in zip(self.tree.forks, self._pivots, strict=True):
                lost = np.concatenate([lost[fork.skip], lost[fork.take] | (pivot <= SMALL_PIVOT)])
            return lost[self.tree.leaves]
        return lost

    def explained(self, cross: Floats) -> Floats:
        """Explained sums of squares of each subset's own response; overwrites its ``X'z``."""
        total = np.zeros(self.rss.shape)
        for column, (_, _, members, branch) in enumerate(self.tree.forks):
            head = cross[members, column]
            total[members] += head * head / self._pivots[column][branch]
            cross[members, column + 1 :] -= self._factors[column][branch, :-1] * head[:, None]
        return total

    def errors_on(self, moments: Floats) -> Floats:
        """Sums of squared errors of the fitted coefficients on rows with other `moments`."""
        remaining = moments[None]
        for fork, factor in zip(self.tree.forks, self._factors, strict=True):
            top = remaining[fork.take, : factor.shape[1] + 1]
            cross = top[:, 1:] - factor * top[:, :1]
            remaining = _eliminate(remaining, fork, [(factor, cross), (top[:, 1:], factor)])
        return remaining[self.tree.leaves, 0]


def _eliminate(moments: Floats, fork: Fork, updates: list[tuple[Floats, Floats]]) -> Floats:
    """Drop the first variable; the branches that take it lose the outer products `updates`."""
    count, size = updates[0][0].shape[:2]
    rest = moments[:, size + 1 :]
    skipped = rest[fork.skip]
    result = np.empty((len(skipped) + count, *rest.shape[1:]))
    result[: len(skipped)] = skipped
    taken = result[len(skipped) :]
    (lefts, rights), start = updates[0], 0
    for row in range(size if count else 0):
        entries = taken[:, start : (start := start + size - row)]
        np.multiply(lefts[:, row, None], rights[:, row:], entries)
        for left, right in updates[1:]:
            entries += left[:, row, None] * right[:, row:]
    np.subtract(rest[fork.take], taken, out=taken)
    return result
