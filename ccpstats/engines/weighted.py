"""Weighted least squares in which a subset's weights depend on its own columns alone.

Weights from a term outside the subset would pass that term's changes on to it.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.base import Engine
from ccpstats.engines.dispatch import Dispatcher
from ccpstats.intervals import Interval, Spans

REMEMBERED_ENGINES = 8


class Spread(NamedTuple):
    """The log of the noise's size is ``slopes @ shapes``; each shape is of one of the `columns`."""

    columns: Ints
    shapes: Floats
    slopes: Floats

    def scale(self, used: Bools | slice = slice(None)) -> Floats:
        logs = self.slopes[used] @ self.shapes[used]
        return np.exp(
            np.clip(logs - logs.mean(), -np.log(tuning.WIDEST_SCALE), np.log(tuning.WIDEST_SCALE))
        )

    def groups(self, subsets: Bools) -> Iterator[tuple[Bools, Ints]]:
        """Yield each choice of shapes that occurs, with the places of the subsets that have it."""
        has = subsets[:, self.columns]
        codes = has @ 2 ** np.arange(len(self.columns))
        for code in set(codes.tolist()):
            places = np.flatnonzero(codes == code)
            yield has[places[0]], places


class WeightedEngine(Dispatcher):
    """Hands each subset to an engine of the given `kind` whose rows are divided by its scale."""

    def __init__(
        self,
        response: Floats,
        exog: Floats,
        kept: int,
        kind: Callable[[Floats, Floats, int], Engine],
        spread: Spread,
    ) -> None:
        super().__init__(response, exog, kept)
        variables = self.variables

        @lru_cache(maxsize=REMEMBERED_ENGINES)
        def engine(used: tuple[bool, ...]) -> Engine:
            scaled = variables / spread.scale(np.array(used))
            return kind(scaled[-1], scaled[:-1].T, kept)

        self._spread, self._engine = spread, engine

    def variables_of(self, subset: Bools, interval: Interval) -> Floats:
        return self._engine(tuple(subset[self._spread.columns])).variables[:, interval.rows]

    def shares(self, subsets: Bools) -> Iterator[tuple[Engine, Ints, Bools]]:
        for used, places in self._spread.groups(subsets):
            yield self._engine(tuple(used)), places, subsets[places]

    def kept_residuals(self, subsets: Bools, interval: Interval) -> Floats:
        return self._each(subsets, None, lambda e, s, _: e.kept_residuals(s, interval))

    def prediction_errors(self, subsets: Bools, spans: Spans, targets: Spans) -> Floats:
        return self._each(subsets, None, lambda e, s, _: e.prediction_errors(s, spans, targets))
