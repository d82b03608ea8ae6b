"""Engines that hand each subset to another engine."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.base import Engine, Fits
from ccpstats.intervals import Interval, Spans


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
