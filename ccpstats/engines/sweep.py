"""Gaussian elimination for many subsets and intervals at once.

Subsets that agree on the first columns share the work on them: at each column, every branch
of a tree forks into the subsets that skip it and those that eliminate it. Arrays are laid
out as (branch, variable, variable, interval), so that the inner loops are long.
"""

from functools import lru_cache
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
    forks, width = [], (shape[1] + 1) ** 2
    for column, inside in enumerate(subsets.T):
        skip, among_skip = np.unique(branch[~inside], return_inverse=True)
        take, among_take = np.unique(branch[inside], return_inverse=True)
        branch[~inside], branch[inside] = among_skip, len(skip) + among_take
        forks.append(Fork(*map(_as_slice, (skip, take, np.flatnonzero(inside), among_take))))
        width = max(width, (len(skip) + len(take)) * (shape[1] - column) ** 2)
    return Tree(forks, branch, width)


def _as_slice(index: Ints) -> Ints | slice:
    """Turn consecutive numbers into a slice, which numpy reads without copying."""
    if len(index) == 0:
        return slice(0)
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index


def _join(skipped: Floats, taken: Floats) -> Floats:
    return np.concatenate([skipped, taken]) if len(skipped) else taken


class Sweep:
    """Eliminates each subset's columns from `moments`, the cross-products of ``[X, y]``."""

    def __init__(self, moments: Floats, tree: Tree) -> None:
        self.tree = tree
        self._pivots: list[Floats] = []
        self._factors: list[Floats] = []
        remaining = moments[None]
        smallest = np.ones((1, moments.shape[-1]))
        for skip, take, _, _ in tree.forks:
            taken = remaining[take]
            pivot = np.maximum(taken[:, 0, 0], SMALL_PIVOT)
            factor = taken[:, 0, 1:] / pivot[:, None]
            reduced = factor[:, :, None] * taken[:, None, 0, 1:]
            np.subtract(taken[:, 1:, 1:], reduced, out=reduced)
            remaining = _join(remaining[skip, 1:, 1:], reduced)
            smallest = _join(smallest[skip], np.minimum(smallest[take], pivot))
            self._pivots.append(pivot)
            self._factors.append(factor)
        self.rss: Floats = remaining[tree.leaves, 0, 0]
        self.lost_digits: Bools = (smallest <= SMALL_PIVOT)[tree.leaves]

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
        for (skip, take, _, _), factor in zip(self.tree.forks, self._factors, strict=True):
            taken = remaining[take]
            half = factor[:, :, None] * (taken[:, 0, 1:] - factor * taken[:, 0, :1] / 2)[:, None]
            reduced = taken[:, 1:, 1:] - half - half.swapaxes(1, 2)
            remaining = _join(remaining[skip, 1:, 1:], reduced)
        return remaining[self.tree.leaves, 0, 0]
