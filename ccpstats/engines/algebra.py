"""The linear algebra under the engines: running cross-products, rank, and many small problems."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from math import ceil, floor, sqrt

import numpy as np
from scipy.linalg import blas, lapack

from ccpstats.arrays import Floats, Ints

# Relative error assumed in stored values: about 50 units in the last place.
ROUNDING = 1e-14
# Tuned for speed: from so many columns on, LAPACK on each matrix beats numpy on a stack of them.
MANY_COLUMNS = 32
# Orthonormalising by an inverse factor loses the square of its largest entry in accuracy.
LARGEST_INVERSE = 30
# With a smaller eigenvalue than this, cross-products of unit columns have lost too many digits.
WELL_CONDITIONED = 1e-6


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
    """A quantile as numpy defines it. On a short series numpy's takes ten times as long."""
    place = share * (len(values) - 1)
    lower, upper = np.partition(values, places := [floor(place), ceil(place)])[places].tolist()
    return float(lower + (upper - lower) * (place % 1))


def group_sums(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """Sum `values` along the last axis within numbered `groups`, of which there may be `count`."""
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float)
    return np.array([np.bincount(groups, series, count) for series in values], dtype=float)


@dataclass
class Basis:
    """Transformed variables as rows: the surviving columns, then the response."""

    variables: Floats
    survivors: Ints
    response_scale: float
    fits_perfectly: bool
    _latest: tuple[Ints, Floats] | None = None

    @cached_property
    def moments(self) -> Floats:
        return self.variables @ self.variables.T

    def running_moments(self, bounds: Ints) -> Floats:
        """One block of subsets after another asks for the same bounds, so the last are kept."""
        if self._latest is None or not np.array_equal(self._latest[0], bounds):
            self._latest = bounds, running_moments(self.variables, bounds)
        return self._latest[1]


def condition(
    variables: Floats,
    leading: int,
    focus: slice = slice(None),
    twice: bool = False,
    former: Floats | None = None,
) -> Basis:
    """Take the first `leading` columns out of all later variables, and scale to unit length.

    Any subset that holds those columns keeps its fits. Lengths and angles are measured on
    `focus`. A column is dropped when no more of it remains than rounding could explain. Mild
    cancellations can add up over many columns; taking each out `twice` keeps them orthogonal.
    If something was taken out already, rounding goes by the variables' `former` lengths.
    """
    basis = np.empty(variables.shape)
    errors = np.empty(len(variables))
    survivors: list[int] = []
    if leading >= MANY_COLUMNS and former is None and not twice:
        survivors = _at_once(variables[:leading], focus, basis, errors)
    anchors, first = len(survivors), max(survivors, default=-1) + 1
    for number, variable in enumerate(variables[first:], first):
        row = basis[len(survivors)]
        row[:] = variable
        length = _length(row[focus])
        error = ROUNDING * (length if former is None else former[number])
        # Heavy cancellation leaves a trace of the anchors, which a second pass removes.
        for _ in range(2 if anchors else 0):
            loadings = basis[:anchors, focus] @ row[focus]
            row -= np.dot(loadings, basis[:anchors])
            error += float(np.abs(loadings) @ errors[:anchors])
            before, length = length, _length(row[focus])
            if length > 0.01 * before and not twice:
                break
        if length > error:
            row *= 1 / length
            errors[len(survivors)] = error / length
            survivors.append(number)
            if number < leading:
                anchors += 1
    perfect = length <= error
    if perfect:
        row[focus] = 0
    columns = np.array(survivors if perfect else survivors[:-1], dtype=np.intp)
    return Basis(basis[: len(columns) + 1], columns, 1.0 if perfect else length, perfect)


def _at_once(columns: Floats, focus: slice, basis: Floats, errors: Floats) -> list[int]:
    """Orthonormalise the first columns by Cholesky's factor, as far as that loses few digits.

    Fill in their rows of `basis` and `errors`, and return their numbers.
    """
    gram = columns[:, focus] @ columns[:, focus].T
    if len(used := np.flatnonzero(gram.diagonal() > 0)) == 0:
        return []
    units = gram.diagonal()[used] ** -0.5
    factor, failed = lapack.dpotrf(gram[np.ix_(used, used)] * units * units[:, None], lower=1)
    count = failed - 1 if failed else len(used)
    inverse = lapack.dtrtri(factor[:count, :count], lower=1)[0]
    count = int(np.cumprod(np.abs(inverse).max(axis=1) < LARGEST_INVERSE).sum())
    inverse, used = inverse[:count, :count], used[:count]
    errors[:count] = ROUNDING * np.abs(inverse).sum(axis=1)
    used_columns = columns[used].T
    basis[:count] = blas.dtrmm(
        1, inverse * units[:count], used_columns, 1, 1, 1, overwrite_b=True
    ).T
    return used.tolist()


def orthonormal(columns: Floats) -> tuple[Floats, Ints]:
    """Return orthonormal rows that span the rows of `columns`, and which of those were needed."""
    basis = condition(np.vstack([columns, np.zeros(columns.shape[1])]), len(columns))
    return basis.variables[:-1], basis.survivors


def take_out(basis: Floats, values: Floats) -> Floats:
    """Subtract from the rows of `values` their projections on the orthonormal `basis`.

    The `values` are overwritten, if they lie in one piece, so that a long series needs no copy.
    """
    if basis.size == 0 or values.size == 0:
        return values
    return blas.dgemm(-1, basis.T, basis @ values.T, 1, values.T, overwrite_c=True).T


def _length(vector: Floats) -> float:
    return sqrt(vector @ vector)


def orthonormal_bases(columns: Floats) -> Floats:
    """Orthonormal rows for each matrix in the stack `columns`; a needless row is all zeros."""
    grams = columns @ columns.transpose(0, 2, 1)
    units = 1 / np.sqrt(np.maximum(np.einsum("sii->si", grams), 1e-300))
    spreads, axes = np.linalg.eigh(grams * units[:, :, None] * units[:, None])
    whiteners = axes * units[:, :, None] / np.sqrt(np.maximum(spreads, WELL_CONDITIONED))[:, None]
    bases = whiteners.transpose(0, 2, 1) @ columns
    for place in np.flatnonzero((spreads < WELL_CONDITIONED).any(axis=1)):
        basis = orthonormal(columns[place])[0]
        bases[place, : len(basis)], bases[place, len(basis) :] = basis, 0
    return bases


def running_stacks(left: Floats, right: Floats, bounds: Ints) -> Floats:
    """Sum ``left[s, i] * right[s, j]`` from the first of the `bounds` to each; by s, end, i, j."""
    sums = np.zeros((len(left), len(bounds), left.shape[1], right.shape[1]))
    for pieces, rows, shape in even_runs(bounds):
        lefts = left[..., rows].reshape(*left.shape[:2], *shape).transpose(0, 2, 1, 3)
        rights = right[..., rows].reshape(*right.shape[:2], *shape).transpose(0, 2, 3, 1)
        sums[:, pieces] = lefts * rights if shape[1] == 1 else lefts @ rights
    return np.cumsum(sums, axis=1, out=sums)


def pivoted_cholesky(gram: Floats, floor: float) -> tuple[Floats, Ints]:
    """The lower factor for the columns that add more than `floor`, and their numbers."""
    factor, failed = lapack.dpotrf(gram, lower=1, clean=0)
    if not failed and factor.diagonal().min() ** 2 > 1e4 * floor:  # pivoting is the slower
        return factor, np.arange(len(gram))
    factor, order, rank, _ = lapack.dpstrf(gram, floor, lower=1)
    if gram.diagonal().max() <= floor:
        rank = 0
    return factor[:rank, :rank], order[:rank] - 1


def solve_lower(factor: Floats, columns: Floats) -> Floats:
    """Divide the `columns` by a lower triangular `factor`, which may be empty."""
    return blas.dtrsm(1.0, factor, columns, lower=1) if len(factor) else columns


def quadratic_forms(matrices: Floats, vectors: Floats, floor: float) -> tuple[Floats, Ints]:
    """Each ``v' M^-1 v`` and the rank of ``M``. A pivot under `floor` does not count."""
    if vectors.shape[-1] >= MANY_COLUMNS:
        totals, ranks = np.empty(vectors.shape[:-1]), np.empty(vectors.shape[:-1], dtype=int)
        for place in np.ndindex(totals.shape):
            factor, needed = pivoted_cholesky(matrices[place], floor)
            totals[place] = np.sum(solve_lower(factor, vectors[place][needed, None]) ** 2)
            ranks[place] = len(needed)
        return totals, ranks
    work, rest = matrices.T.copy(), vectors.T.copy()
    pivots = np.empty(rest.shape)
    for step in range(len(rest)):
        pivots[step] = np.where(work[step, step] > floor, work[step, step], np.inf)
        if step + 1 < len(rest):
            factors = (pivot_row := work[step, step + 1 :]) / pivots[step]
            rest[step + 1 :] -= factors * rest[step]
            work[step + 1 :, step + 1 :] -= factors[:, None] * pivot_row
    return (rest * rest / pivots).sum(axis=0).T, (pivots < np.inf).sum(axis=0).T
