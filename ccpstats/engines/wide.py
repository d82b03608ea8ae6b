"""Least squares where many columns enter together, as a factor's levels do."""

from collections.abc import Iterator

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.base import Engine
from ccpstats.engines.blocks import FEWEST_LEVELS, Block, find_block
from ccpstats.engines.dispatch import Dispatcher
from ccpstats.engines.moments import MomentsEngine
from ccpstats.intervals import Spans


def default_engine(response: Floats, exog: Floats, kept: int, subsets: Bools) -> Engine:
    """The moments engine for these `subsets`, with a block of columns absorbed if that pays."""
    if exog.shape[1] >= FEWEST_LEVELS:
        # The most columns that the same subsets have, and those that all have.
        kinds = np.unique(subsets.T, axis=0, return_inverse=True)[1].ravel()
        together = (kinds == np.bincount(kinds).argmax()) | subsets.all(axis=0)
        if found := find_block(exog.T[together]):
            together[together] = found[1]
            return WideEngine(response, exog, kept, found[0], together)
    return MomentsEngine(response, exog, kept)


class WideEngine(Dispatcher):
    """Absorbs the `block` for the subsets that hold all its `columns`."""

    def __init__(
        self, response: Floats, exog: Floats, kept: int, block: Block, columns: Bools
    ) -> None:
        super().__init__(response, exog, kept)
        self._columns, self._plain = columns, dict[bytes, Engine]()
        self._absorbing = MomentsEngine(response, exog[:, ~columns], (~columns)[:kept].sum(), block)

    def shares(self, subsets: Bools) -> Iterator[tuple[Engine, Ints, Bools]]:
        has = subsets[:, self._columns].all(axis=1)
        if has.any():
            yield self._absorbing, np.flatnonzero(has), subsets[has][:, ~self._columns]
        if not has.all():
            used = ~self._columns | subsets[~has].any(axis=0)
            yield self._plain_on(used), np.flatnonzero(~has), subsets[~has][:, used]

    def prediction_errors(self, subsets: Bools, spans: Spans, targets: Spans) -> Floats:
        """The block's own coefficients are needed, so nothing is absorbed."""
        every = np.ones(len(self._columns), dtype=bool)
        return self._plain_on(every).prediction_errors(subsets, spans, targets)

    def _plain_on(self, used: Bools) -> Engine:
        if (key := used.tobytes()) not in self._plain:
            exog, kept = self.variables[:-1][used].T, int(used[: self.kept].sum())
            self._plain[key] = MomentsEngine(self.variables[-1], exog, kept)
        return self._plain[key]
