"""The arrays that every test works on."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines import Engine, MomentsEngine
from ccpstats.engines.algebra import orthonormal, orthonormal_bases
from ccpstats.engines.dispatch import Spread, WeightedEngine, default_engine
from ccpstats.engines.glm import Family, GLMEngine, OffsetWeights
from ccpstats.formula import Design
from ccpstats.intervals import Interval, batches, rows_to_fit
from ccpstats.progress import Progress

# Subsets are worked through in blocks, so that memory does not grow with their number.
NUMBERS_PER_BLOCK = 2**17
MOST_PER_BLOCK = 256


class KnownShifts(Protocol):
    """Exact tests at the rows where the model of time shifts."""

    are_hidden: bool  # from the rows that the other tests see

    def log_pvalues(self, interval: Interval, subsets: Ints, at: int | None) -> Floats | None:
        """Each subset's test at the shifts in `interval`, or `at` a row; None if there is none."""

    def least_log_pvalues(self, interval: Interval, subsets: Ints, at: int | None) -> Floats:
        """The least that a test may give which takes the noise for white."""

    def settled(self, interval: Interval) -> Interval:
        """The `interval` without the rows in which a change at its start is still under way."""

    def covers(self, subsets: Ints) -> Bools:
        """Mask the subsets whose coefficients need no other test."""

    def persistence(self, subsets: Ints) -> Floats:
        """The factor by which each subset's own noise inflates a statistic of the scan."""


class Sample:
    """A design's arrays, kept columns first, with the engine that fits them.

    `ties` is the share of the response's commonest value, if that matters. If the design
    `is_adjusted` by a model, the scan also looks for changes that come and go, and that last at
    least `min_size` rows. With `spread`, each subset is weighted by the part of it that its own
    columns give. With a `family`, the fits are its GLM's, and the tests allow for any dispersion.
    """

    def __init__(
        self,
        design: Design,
        engine: type[Engine] = MomentsEngine,
        cov_type: str = "nonrobust",
        progress: Progress | None = None,
        *,
        ties: float = 0.0,
        is_adjusted: bool = False,
        min_size: int = 1,
        spread: Spread | None = None,
        family: Family | None = None,
        shifts: KnownShifts | None = None,
    ) -> None:
        masks = design.masks
        kept = masks.all(axis=0) & (design.term_of_column < 0)
        order = np.argsort(~kept, kind="stable")
        arrays = design.response, design.exog[:, order], int(kept.sum())
        self.spread = spread and spread._replace(columns=np.argsort(order)[spread.columns])
        self.family, self.least_variance = family, float(bool(family))
        self.masks = np.ascontiguousarray(masks[:, order])
        kind = partial(default_engine, subsets=self.masks) if engine is MomentsEngine else engine
        if family:
            self.engine: Engine = GLMEngine(*arrays, family, OffsetWeights.of(design))
        elif self.spread:
            self.engine = WeightedEngine(*arrays, kind, self.spread)
        else:
            self.engine = kind(*arrays)
        self.subsets: Ints = np.arange(len(self.masks))
        self._tree_order = np.argsort(np.lexsort(self.masks.T[::-1]))
        self.most_columns = int(masks.sum(axis=1).max())
        self.whole, self.edges = design.whole, design.edges
        self.cov_type, self.ties, self.shifts = cov_type, ties, shifts
        self.is_adjusted, self.min_size = is_adjusted, min_size
        self.progress = progress or Progress()
        # Peaks of the likelihood ratios, which the scan and the search both need.
        self.peaks: dict[tuple[Interval, int, bool], Any] = {}
        # Likewise each subset's breaks, between which its dependence is estimated.
        self.breaks: dict[int, list[int]] = {}

    @property
    def is_robust(self) -> bool:
        return self.cov_type != "nonrobust" or bool(self.family)

    def can_test(self, interval: Interval) -> bool:
        """Whether `interval` is long enough to hold a change between two fitted regimes."""
        return len(interval) >= 2 * rows_to_fit(self.most_columns)

    def blocks(self, subsets: Ints, numbers_each: int) -> Iterator[Ints]:
        """Yield `subsets` in blocks that agree on the first columns, and so share work."""
        size = min(
            2 ** max((NUMBERS_PER_BLOCK // numbers_each).bit_length() - 1, 0), MOST_PER_BLOCK
        )
        subsets = subsets[np.argsort(self._tree_order[subsets])]
        for batch in batches(len(subsets), size):
            yield (block := subsets[batch])
            self.progress.advance(len(block))

    def response(self, subset: int, interval: Interval) -> Floats:
        return self.engine.variables_of(self.masks[subset], interval)[-1]

    def columns(self, subset: int, interval: Interval) -> Floats:
        """The subset's columns, as rows."""
        mask = self.masks[subset]
        return self.engine.variables_of(mask, interval)[:-1][mask]

    def basis(self, subset: int, interval: Interval) -> Floats:
        """Orthonormal rows that span the subset's columns on `interval`."""
        return orthonormal(self.columns(subset, interval))[0]

    def bases(self, subsets: Ints, interval: Interval) -> Floats:
        """A stack of such rows, for subsets of one size."""
        return orthonormal_bases(np.array([self.columns(subset, interval) for subset in subsets]))

    def residuals(self, subset: int, interval: Interval) -> Floats:
        return self.engine.residuals(self.masks[[subset]], interval)[0]
