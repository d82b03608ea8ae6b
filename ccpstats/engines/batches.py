"""Linear algebra on many small problems at once, where each subset needs its own matrices."""

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.basis import orthonormal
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


def running_stacks(left: Floats, right: Floats, cuts: Ints) -> Floats:
    """Sum ``left[s, i] * right[s, j]`` from the first of the `cuts` to each; by s, cut, i, j."""
    sums = np.zeros((len(left), len(cuts), left.shape[1], right.shape[1]))
    for pieces, rows, shape in even_runs(cuts):
        lefts = left[..., rows].reshape(*left.shape[:2], *shape).transpose(0, 2, 1, 3)
        rights = right[..., rows].reshape(*right.shape[:2], *shape).transpose(0, 2, 3, 1)
        sums[:, pieces] = lefts * rights if shape[1] == 1 else lefts @ rights
    return np.cumsum(sums, axis=1, out=sums)


def quadratic_forms(
    matrices: Floats, vectors: Floats, floor: Floats | float
) -> tuple[Floats, Ints]:
    """Each ``v' M^-1 v`` and the rank of ``M``. A pivot under `floor` does not count."""
    work, rest = matrices.T.copy(), vectors.T.copy()
    pivots, least = np.empty(rest.shape), np.transpose(floor)
    for step in range(len(rest)):
        pivots[step] = np.where(work[step, step] > least, work[step, step], np.inf)
        if step + 1 < len(rest):
            factors = (own := work[step, step + 1 :]) / pivots[step]
            rest[step + 1 :] -= factors * rest[step]
            work[step + 1 :, step + 1 :] -= factors[:, None] * own
    return (rest * rest / pivots).sum(axis=0).T, (pivots < np.inf).sum(axis=0).T
