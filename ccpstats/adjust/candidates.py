"""Candidate columns for a stepwise selection. Those of a long series are made in blocks."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ccpstats.adjust.features import Feature
from ccpstats.arrays import Floats, Ints
from ccpstats.intervals import batches

# The most numbers that are kept, and that are worked on at once.
KEPT_NUMBERS, NUMBERS_AT_ONCE = 2**24, 2**20


class Candidates:
    """One column for each of the `penalties`; the first stand for `features`.

    `make` evaluates those of given numbers, as rows of length `n`.
    """

    def __init__(
        self,
        make: Callable[[Ints], Floats],
        penalties: Floats,
        n: int,
        features: Sequence[Feature] = (),
    ) -> None:
        self._make, self.penalties, self._n, self.features = make, penalties, n, features

    @classmethod
    def of(cls, values: Floats, penalties: Floats) -> "Candidates":
        return cls(values.__getitem__, penalties, values.shape[1])

    def values(self, places: Sequence[int]) -> Floats:
        return self._make(np.array(places)) if self._kept is None else self._kept[list(places)]

    def measure(self, statistics: Callable[[Floats], Floats]) -> Floats:
        """Apply `statistics`, which gives a result for each row that it is given, to them all."""
        return np.concatenate([*map(statistics, self._blocks())])

    def times(self, vectors: Floats) -> Floats:
        return self.measure(lambda values: values @ vectors)

    def let_go(self) -> None:
        vars(self).pop("_kept", None)

    def _blocks(self) -> Iterator[Floats]:
        places = np.arange(len(self.penalties))
        for block in batches(len(places), NUMBERS_AT_ONCE // self._n):
            yield self._make(places[block]) if self._kept is None else self._kept[block]

    @cached_property
    def _kept(self) -> Floats | None:
        count = len(self.penalties)
        return self._make(np.arange(count)) if count * self._n <= KEPT_NUMBERS else None
