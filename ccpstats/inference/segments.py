"""The breaks in a Gaussian regression's coefficients or variance, by penalised likelihood.

They are only proposals: the choice of the model starts from them, and the scan tests at them.
"""

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats
from ccpstats.engines import Engine
from ccpstats.engines.wide import default_engine
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, Spans
from ccpstats.segmentation import Penalised


def break_level() -> float:
    """The level for a break at its own date: that for any move, shared among the splits."""
    return tuning.MOVED_LEVEL / tuning.SPLITS


def subset_breaks(engine: Engine, mask: Bools, n: int, margin: int, floor: float) -> Penalised:
    """Search with twice the negative log likelihood, less its bias, as the cost.

    No variance falls below the share `floor` of the pooled one.
    """
    least = floor * engine.fit(mask[None], Spans.of([Interval(0, n)])).rss.item() / n + TINY

    def cost(spans: Spans) -> Floats:
        (rss,), (rank,) = engine.fit(mask[None], spans)
        rows = spans.stops - spans.starts
        df = np.maximum(rows - rank, 1)
        # The mean of log(chi-squared / df), to second order.
        bias = -(1 + 1 / (3 * df)) / df
        return rows * (np.log(rss / df + least) - bias)

    changed = mask.sum() + 1
    return Penalised(cost, special.chdtri(changed, break_level()) - changed, n, margin)


def regression_breaks(response: Floats, columns: Floats, margin: int, floor: float) -> list[int]:
    """The same for a regression on `columns`, which are rows here."""
    if len(response) < 2 * margin or len(columns) == 0:
        return []
    mask = np.ones(len(columns), dtype=bool)
    engine = default_engine(response, columns.T, len(columns), mask[None])
    return subset_breaks(engine, mask, len(response), margin, floor).refined()
