"""Engines that hand each subset to another: for weights that vary by subset, and many columns.

A subset's weights depend on its own columns alone. Weights from a term outside the subset would
pass that term's changes on to it.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.algebra import MANY_COLUMNS
from ccpstats.engines.base import Engine, Fits
from ccpstats.engines.blocks import FEWEST_LEVELS, Block, find_block
from ccpstats.engines.moments import MomentsEngine
from ccpstats.intervals import Interval, Spans

REMEMBERED_WEIGHTINGS = 8
# Tuned for speed: subsets share an engine while it has at most so many columns more than any one.
SPARE_COLUMNS, REMEMBERED_ENGINES = 12, 32


class Dispatcher(Engine):
    """Gathers the answers of the engines that its subclass names."""

    @abstractmethod
    def shares(self, subsets: Bools) -> Iterator[tuple[Engine, Ints, Bools]]:
        """Yield each engine with the places of its subsets, and their masks as it needs them."""

    def fit(self, subsets: Bools, spans: Spans, responses: Floats | None = None) -> Fits:
        rss, rank = self._each(subsets, responses, lambda e, s, r: np.array(e.fit(s, spans, r)))
        return Fits(rss, rank.astype(int))

    def residuals(
        self, subsets: Bools, interval: Interval, responses: Floats | None = None
    ) -> Floats:
        return self._each(subsets, responses, lambda e, s, r: e.residuals(s, interval, r))

    def _each(
        self,
        subsets: Bools,
        responses: Floats | None,
        work: Callable[[Engine, Bools, Floats | None], Floats],
    ) -> Floats:
        """The answers have the subsets on their last axis but one."""
        gathered = np.empty(0)
        for engine, places, masks in self.shares(subsets):
            part = work(engine, masks, None if responses is None else responses[places])
            if gathered.size == 0:
                gathered = np.empty((*part.shape[:-2], len(subsets), part.shape[-1]))
            gathered[..., places, :] = part
        return gathered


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

        @lru_cache(maxsize=REMEMBERED_WEIGHTINGS)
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
            absorbed = block if absorbs else None
            return MomentsEngine(response, exog[:, used], int(used[:kept].sum()), absorbed)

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
