"""The breaks in a Gaussian regression's coefficients or variance, by penalised likelihood.

They are only proposals: the choice of the model starts from them, and the scan tests at them.
"""

from functools import partial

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
    """The same for a regression on `columns`, which are rows here."""
    if len(response) < 2 * margin or len(columns) == 0:
        return []
    masks = np.ones((1, len(columns)), dtype=bool)
    engine = default_engine(response, columns.T, len(columns), masks)
    return subset_breaks(engine, masks, len(response), margin, floor)[0].refined()
