"""Names for the array types, and a way to work on large ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Tuned for speed: an array of more numbers is too large for the cache.
CACHED_NUMBERS = 2**17


def by_series(
    function: Callable[[Floats], Floats], values: Floats, overwrite: bool = False
) -> Floats:
    """Apply a `function` that treats each row of `values` alike. Long rows go one at a time.

    Its intermediate results then take the memory of one row, and not of all. If it keeps their
    length, it may be allowed to `overwrite` the `values`.
    """
    if values.ndim == 1 or values.size <= CACHED_NUMBERS:
        return function(values)
    first, step = function(values[:1]), CACHED_NUMBERS // values.shape[1] + 1
    results = values if overwrite else np.empty((len(values), first.shape[1]))
    results[:1] = first
    for start in range(1, len(values), step):
        results[start : start + step] = function(values[start : start + step])
    return results
