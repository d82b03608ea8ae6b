"""Bai and Perron's least-squares break dates, and the criteria for their number."""

from dataclasses import dataclass

import numpy as np

from ccpstats.arrays import Floats
from ccpstats.inference import Sample
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Spans
from ccpstats.limits import MOST_EXACT_ROWS, check_limit
from ccpstats.segmentation.search import MOST_BREAKS, Search

# Tuned for speed: the rows of the grid, and the most that a small min_size can make them.
COARSE_ROWS, FINEST_ROWS = 200, 1500


@dataclass(frozen=True, eq=False)
class Dating:
    """The best partition, its RSS and its BIC for each number of breaks from 0."""

    partitions: list[list[int]]
    rss: Floats
    bic: Floats
    chosen: int
    is_exact: bool
    one_at_a_time: list[int] | None = None  # the sequential procedure's own dates

    @property
    def points(self) -> list[int]:
        return self.partitions[self.chosen] if self.one_at_a_time is None else self.one_at_a_time


def bic(rss: Floats, n: int, breaking: int, fixed: int = 0) -> Floats:
    """Count the coefficients, the break dates and the variance, as strucchange does."""
    fit = n * (np.log(np.maximum(rss, TINY) / n) + 1 + np.log(2 * np.pi))
    return fit + np.log(n) * ((breaking + 1) * np.arange(1, len(rss) + 1) + fixed)


def lwz(rss: Floats, n: int, breaking: int) -> Floats:
    """The criterion of Liu, Wu and Zidek (1997), on Bai and Perron's scale."""
    extra = np.arange(len(rss)) * (breaking + 1)
    variances = np.maximum(rss, TINY) / np.maximum(n - breaking - extra, 1)
    return np.log(variances) + extra * 0.299 * np.log(n) ** 2.1 / n


def date_breaks(
    sample: Sample,
    min_size: int,
    exact: bool,
    breaks: int | None = None,
    max_breaks: int | None = None,
) -> Dating:
    """Date the breaks of a sample whose one subset is the full regression, between its dates."""
    edges, rows, n = sample.edges, len(sample.whole), len(sample.edges) - 1
    if max_breaks is None:
        max_breaks = min(max(-(-n // min_size) - 2, 1), MOST_BREAKS)
    if exact:
        check_limit(n, MOST_EXACT_ROWS, "exact=True would search {} rows", "Leave it out.")
    most, breaking = max(max_breaks, breaks or 0), len(sample.basis(0, sample.whole))
    coarse = max(min(n // COARSE_ROWS, min_size // 2), n // max(FINEST_ROWS, 4 * most), 1)
    stride = 1 if exact else coarse

    def cost(spans: Spans) -> Floats:
        return sample.engine.fit(sample.masks, Spans(edges[spans.starts], edges[spans.stops])).rss[
            0
        ]

    def choose(rss: Floats) -> int:
        return int(bic(rss, rows, breaking).argmin()) if breaks is None else breaks

    partitions, rss, chosen = Search(cost, n, min_size, most, choose, sample.progress).run(stride)
    partitions = [edges[own].tolist() for own in partitions]
    return Dating(partitions, rss, bic(rss, rows, breaking), chosen, is_exact=stride == 1)
