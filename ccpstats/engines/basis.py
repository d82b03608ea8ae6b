"""Well-conditioned stand-ins for the columns, and the one rule for rank."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from scipy.linalg import blas, lapack

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.sums import running_moments

# Relative error assumed in stored values: about 50 units in the last place.
ROUNDING = 1e-14
# Tuned for speed: from so many columns on, LAPACK on each matrix beats numpy on a stack of them.
MANY_COLUMNS = 32
# Orthonormalising by an inverse factor loses the square of its largest entry in accuracy.
LARGEST_INVERSE = 30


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
            anchors += number < leading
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
    own = columns[used].T
    basis[:count] = blas.dtrmm(1, inverse * units[:count], own, 1, 1, 1, overwrite_b=True).T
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
