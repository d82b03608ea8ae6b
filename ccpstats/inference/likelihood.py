"""Gaussian likelihood ratios, and the breaks that they propose. They test nothing.

With ``d`` a fit's residual degrees of freedom and ``s2 = RSS / d``, the ratio is the sum over both
sides of ``d * log(s2_pooled / s2)``. If the noise may not change, the sides share one ``s2``.

Many breaks at once are found by penalised likelihood. They are only proposals: the choice of the
model starts from them, and the scan tests at them.

References
----------
Yao (1988), for penalised likelihood with an unknown number of breaks.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines import Engine, Fits
from ccpstats.engines.dispatch import default_engine
from ccpstats.engines.glm import GLMEngine
from ccpstats.inference.sample import Sample
from ccpstats.inference.segmentation import GRID_POINTS, Penalised, best_row, zoom
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, Spans, thin

# A perfectly fitted side counts as having this share of the pooled variance.
VARIANCE_FLOOR = 1e-24


class Peaks(NamedTuple):
    """Where each subset's likelihood ratio peaks, on a grid of rows `step` apart."""

    peak_rows: Ints  # per subset
    peak_ratios: Floats
    minimax_row: int  # where the least changed subset changes most
    step: int


class Likelihood:
    """Ratios for a change in the coefficients and, if `noise`, in the variance."""

    def __init__(self, sample: Sample, noise: bool) -> None:
        self.sample, self.noise = sample, noise and not sample.family

    def ratios(self, subsets: Ints, interval: Interval, splits: Ints) -> Floats:
        """Twice the log likelihood ratio, by subset and split."""
        whole, left, right = self.sample.engine.fit_sides(
            self.sample.masks[subsets], interval, splits
        )
        pooled = whole.rss / np.maximum(len(interval) - whole.rank, 1)
        floor = np.where(pooled > 0, VARIANCE_FLOOR, 1)

        def gain(fits: Fits, rows: Ints | int) -> Floats:
            # Counting degrees of freedom keeps short sides from looking too good.
            df = np.maximum(rows - fits.rank, 1)
            share = fits.rss / (df * np.maximum(pooled, TINY))
            return np.log(np.maximum(share, floor, out=share), out=share) * -df

        if self.noise:
            return gain(left, splits - interval.start) + gain(right, interval.stop - splits)
        return gain(Fits(left.rss + right.rss, left.rank + right.rank), len(interval))

    def total(self, subsets: Ints, interval: Interval, splits: Ints) -> Floats:
        """The ratios summed over `subsets`."""
        blocks = self.sample.blocks(subsets, len(splits))
        return np.sum([self.ratios(b, interval, splits).sum(axis=0) for b in blocks], axis=0)

    def best_row(self, subsets: Ints, interval: Interval, rows: range) -> int:
        """Find the row with the largest summed ratio."""
        row = best_row(lambda splits: self.total(subsets, interval, splits), rows)
        return self._likeliest(subsets, interval, rows, row)

    def refine(self, subsets: Ints, interval: Interval, margin: int, row: int) -> int:
        """Move a `row` from the grid of `peaks` to the best one nearby."""
        step = self.peaks(interval, margin).step
        if step == 1 or self.sample.family:
            return self._likeliest(subsets, interval, interval.interior(margin), row)
        return self.best_row(subsets, interval, zoom(row, step, interval.interior(margin)))

    def peaks(self, interval: Interval, margin: int) -> Peaks:
        key = interval, margin, self.noise
        if key not in self.sample.peaks:
            self.sample.peaks[key] = self._find_peaks(interval, margin)
        return self.sample.peaks[key]

    def _likeliest(self, subsets: Ints, interval: Interval, rows: range, row: int) -> int:
        engine = self.sample.engine
        if isinstance(engine, GLMEngine):
            return engine.likeliest(self.sample.masks[subsets], interval, rows, row)
        return row

    def _find_peaks(self, interval: Interval, margin: int) -> Peaks:
        rows = interval.interior(margin)
        splits = thin(rows, GRID_POINTS)
        peak_rows = np.empty(len(self.sample.subsets), dtype=int)
        peak_ratios = np.empty(len(peak_rows))
        lowest = np.full(len(splits), np.inf)
        for block in self.sample.blocks(self.sample.subsets, len(splits)):
            ratios = self.ratios(block, interval, splits)
            peak_rows[block], peak_ratios[block] = splits[ratios.argmax(axis=1)], ratios.max(axis=1)
            lowest = np.minimum(lowest, ratios.min(axis=0))
        step = -(-len(rows) // GRID_POINTS)
        return Peaks(peak_rows, peak_ratios, int(splits[lowest.argmax()]), step)


def break_level() -> float:
    """The level for a break at its own date: that for any move, shared among the splits."""
    return tuning.MOVED_LEVEL / tuning.SPLITS


def subset_breaks(
    engine: Engine, masks: Bools, n: int, margin: int, floor: float
) -> list[Penalised]:
    """A search for each subset, with twice the negative log likelihood, less its bias, as the cost.

    No variance falls below the share `floor` of the pooled one.
    """
    least = floor * engine.fit(masks, Spans.of([Interval(0, n)])).rss / n + TINY

    def costs(which: slice, spans: Spans) -> Floats:
        rss, ranks = engine.fit(masks[which], spans)
        rows = spans.stops - spans.starts
        df = np.maximum(rows - ranks, 1)
        # The mean of log(chi-squared / df), to second order.
        bias = -(1 + 1 / (3 * df)) / df
        return rows * (np.log(rss / df + least[which]) - bias)

    def alone(subset: int, spans: Spans) -> Floats:
        return np.asarray(costs(slice(subset, subset + 1), spans)[0])

    def together(subset: int, spans: Spans) -> Floats:
        """All searches start on the same grid, where one sweep fits every subset."""
        if (key := spans.starts.tobytes() + spans.stops.tobytes()) not in known:
            known[key] = costs(slice(None), spans)
        return np.asarray(known[key][subset])

    known, changed = dict[bytes, Floats](), masks.sum(axis=1) + 1
    return [
        Penalised(partial(alone, subset), penalty, n, margin, partial(together, subset))
        for subset, penalty in enumerate(special.chdtri(changed, break_level()) - changed)
    ]


def regression_breaks(response: Floats, columns: Floats, margin: int, floor: float) -> list[int]:
    """The breaks in the regression of the `response` on `columns`, which are rows here."""
    if len(response) < 2 * margin or len(columns) == 0:
        return []
    masks = np.ones((1, len(columns)), dtype=bool)
    engine = default_engine(response, columns.T, len(columns), masks)
    return subset_breaks(engine, masks, len(response), margin, floor)[0].refined()
