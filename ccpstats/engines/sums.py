"""Running sums of cross-products."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from math import ceil, floor

import numpy as np

from ccpstats.arrays import Floats, Ints


def running_products(left: Floats, right: Floats, bounds: Ints) -> Floats:
    """Sum ``left[i] * right[j]`` from the first of the sorted `bounds` up to each of them."""
    sums = _products_between(left, right, bounds)
    return sums.cumsum(axis=-1, out=sums)


def running_in_batches(left: Floats, right: Floats, batches: Iterable[Ints]) -> Iterator[Floats]:
    """The running products from the first row up to sorted bounds, which come in `batches`."""
    start = 0
    total: Floats = np.zeros(1)
    for bounds in batches:
        sums = running_products(left, right, np.append(start, bounds))[..., 1:]
        if start:
            sums += total
        start, total = bounds[-1], sums[..., -1:].copy()
        yield sums


def running_moments(variables: Floats, bounds: Ints) -> Floats:
    """The upper triangle, row by row, of the running products of `variables` with themselves."""
    sums = _products_between(variables, variables, bounds)[_upper_triangle(len(variables))]
    return sums.cumsum(axis=-1, out=sums)


_upper_triangle = cache(np.triu_indices)


def even_runs(bounds: Ints) -> Iterator[tuple[slice, slice, tuple[int, int]]]:
    """Yield each run of equal gaps, which is one stacked matrix product.

    That is the places of its gaps' ends among the `bounds`, its rows, and their shape by gap.
    """
    gaps = bounds[1:] - bounds[:-1]
    runs = [0, *((gaps[1:] != gaps[:-1]).nonzero()[0] + 1).tolist(), len(gaps)]
    for first, last in pairwise(runs):
        rows = slice(bounds.item(first), bounds.item(last))
        yield slice(first + 1, last + 1), rows, (last - first, gaps.item(first))


def _products_between(left: Floats, right: Floats, bounds: Ints) -> Floats:
    sums = np.empty((len(left), len(right), len(bounds)))
    sums[..., 0] = 0
    for pieces, rows, shape in even_runs(bounds):
        block = sums[..., pieces]
        if shape[1] == 1:
            np.multiply(left[:, None, rows], right[None, :, rows], out=block)
        else:
            lefts = left[:, rows].reshape(len(left), *shape).transpose(1, 0, 2)
            rights = right[:, rows].reshape(len(right), *shape).transpose(1, 2, 0)
            block[:] = (lefts @ rights).transpose(1, 2, 0)
    return sums


def running_sums(values: Floats, bounds: Ints) -> Floats:
    """Sum each row of `values` between the first of the sorted `bounds` and each of them."""
    sums = np.zeros((len(values), len(bounds)))
    np.cumsum(
        np.add.reduceat(values[:, : bounds[-1]], bounds[:-1], axis=1), axis=1, out=sums[:, 1:]
    )
    return sums


def row_dots(left: Floats, right: Floats) -> Floats:
    """The inner product of each row of `left` with the same row of `right`."""
    return np.einsum("ij,ij->i", left, right)


def quantile(values: Floats, share: float) -> float:
    """The same as numpy's, which on a short series takes ten times as long."""
    place = share * (len(values) - 1)
    lower, upper = np.partition(values, places := [floor(place), ceil(place)])[places].tolist()
    return float(lower + (upper - lower) * (place % 1))


def group_sums(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """Sum `values` along the last axis within numbered `groups`, of which there may be `count`."""
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float)
    return np.array([np.bincount(groups, own, count) for own in values], dtype=float)
