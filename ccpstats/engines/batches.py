"""Linear algebra on many small problems at once, where each subset needs its own matrices."""

import numpy as np
from scipy.linalg import blas, lapack

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.basis import MANY_COLUMNS, orthonormal
from ccpstats.engines.sums import even_runs

# With a smaller eigenvalue than this, cross-products of unit columns have lost too many digits.
WELL_CONDITIONED = 1e-6


def orthonormal_bases(columns: Floats) -> Floats:
    """Orthonormal rows for each matrix in the stack `columns`; a needless row is all zeros."""
    grams = columns @ columns.transpose(0, 2, 1)
    units = 1 / np.sqrt(np.maximum(np.einsum("sii->si", grams), 1e-300))
    spreads, axes = np.linalg.eigh(grams * units[:, :, None] * units[:, None])
    whiteners = axes * units[:, :, None] / np.sqrt(np.maximum(spreads, WELL_CONDITIONED))[:, None]
    bases = whiteners.transpose(0, 2, 1) @ columns
    for place in np.flatnonzero((spreads < WELL_CONDITIONED).any(axis=1)):
        own = orthonormal(columns[place])[0]
        bases[place, : len(own)], bases[place, len(own) :] = own, 0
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
    rank *= bool(gram.diagonal().max() > floor)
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
            factors = (own := work[step, step + 1 :]) / pivots[step]
            rest[step + 1 :] -= factors * rest[step]
            work[step + 1 :, step + 1 :] -= factors[:, None] * own
    return (rest * rest / pivots).sum(axis=0).T, (pivots < np.inf).sum(axis=0).T
