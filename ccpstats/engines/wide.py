"""Least squares with many columns: those that enter together, and those that a subset lacks."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.base import Engine
from ccpstats.engines.basis import MANY_COLUMNS
from ccpstats.engines.blocks import FEWEST_LEVELS, Block, find_block
from ccpstats.engines.dispatch import Dispatcher
from ccpstats.engines.moments import MomentsEngine
from ccpstats.intervals import Spans

# Tuned for speed: subsets share an engine while it has at most so many columns more than any one.
SPARE_COLUMNS, REMEMBERED_ENGINES = 12, 32


def default_engine(response: Floats, exog: Floats, kept: int, subsets: Bools) -> Engine:
    """The moments engine, or the one for many columns if that pays for these `subsets`."""
    if exog.shape[1] < FEWEST_LEVELS:
        return MomentsEngine(response, exog, kept)
    # The most columns that the same subsets have, and those that all have.
    kinds = np.unique(subsets.T, axis=0, return_inverse=True)[1].ravel()
    together = (kinds == np.bincount(kinds).argmax()) | subsets.all(axis=0)
    if found := find_block(exog.T[together]):
        together[together] = found[1]
        return WideEngine(response, exog, kept, (found[0], together))
    return (WideEngine if exog.shape[1] >= MANY_COLUMNS else MomentsEngine)(response, exog, kept)


class WideEngine(Dispatcher):
    """Fits subsets on just the columns that they use, and absorbs a block for those that hold it.

    `absorbed` is that block and the mask of its columns.
    """

    def __init__(
        self, response: Floats, exog: Floats, kept: int, absorbed: tuple[Block, Bools] | None = None
    ) -> None:
        super().__init__(response, exog, kept)
        block = absorbed[0] if absorbed else None
        self._columns: Bools = absorbed[1] if absorbed else np.zeros(exog.shape[1], dtype=bool)

        @lru_cache(maxsize=REMEMBERED_ENGINES)
        def engine(packed: bytes, absorbs: bool) -> Engine:
            used = np.frombuffer(packed, dtype=bool)
            own = block if absorbs else None
            return MomentsEngine(response, exog[:, used], int(used[:kept].sum()), own)

        self._engine = engine

    def shares(self, subsets: Bools) -> Iterator[tuple[Engine, Ints, Bools]]:
        has = np.asarray(subsets[:, self._columns].all(axis=1) & self._columns.any())
        for absorbs in set(has.tolist()):
            places = np.flatnonzero(has == absorbs)
            yield from self._shares(subsets[places] & ~(self._columns & absorbs), places, absorbs)

    def prediction_errors(self, subsets: Bools, spans: Spans, targets: Spans) -> Floats:
        """The block's own coefficients are needed, so nothing is absorbed."""
        shares = self._shares(subsets, np.arange(len(subsets)), absorbs=False)
        return np.concatenate(
            [e.prediction_errors(s, spans, targets) for e, _, s in shares], axis=1
        )

    def _shares(
        self, subsets: Bools, places: Ints, absorbs: bool
    ) -> Iterator[tuple[Engine, Ints, Bools]]:
        """Runs of consecutive subsets that use few columns between them."""
        most = subsets.sum(axis=1).max() + SPARE_COLUMNS
        while len(subsets):
            unions = np.logical_or.accumulate(subsets)
            used = unions[(count := np.count_nonzero(unions.sum(axis=1) <= most)) - 1]
            yield self._engine(used.tobytes(), absorbs), places[:count], subsets[:count, used]
            subsets, places = subsets[count:], places[count:]
