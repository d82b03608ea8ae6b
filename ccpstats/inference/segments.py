"""A quick search for many breaks at once, which sees changes that come and go.

It only proposes cuts: the model choice works between them, and the scan tests at them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines import Engine, MomentsEngine
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Spans

# Tuned: a cut must pass this level at its own date, which is about 1% over all dates.
CUT_LEVEL = 2e-4
# Tuned for speed: the fewest and most cells of the first grid, and the rows tried in a zoom.
FEWEST_CELLS, MOST_CELLS = 40, 200
ZOOM_ROWS = 32

# The cost of each span, with a row for each of some series.
Cost = Callable[[Spans], Floats]


class Partitions(NamedTuple):
    """For each series, its best cuts and what they gain beyond their price."""

    cuts: list[list[int]]
    gains: Floats


def cut_price(columns: Ints | int) -> Floats:
    """What a cut must gain, in twice the log likelihood beyond what noise gains on average."""
    return special.chdtri(columns + 1, CUT_LEVEL) - columns - 1


def regression_cost(engine: Engine, masks: Bools, floor: Floats) -> Cost:
    """Twice the negative log likelihood, less its bias. No variance falls below its `floor`."""

    def cost(spans: Spans) -> Floats:
        rss, rank = engine.fit(masks, spans)
        rows = spans.stops - spans.starts
        df = np.maximum(rows - rank, 1)
        # The mean of log(chi-squared / df), to second order.
        bias = -(1 + 1 / (3 * df)) / df
        return rows * (np.log(rss / df + floor[:, None] + TINY) - bias)

    return cost


def first_grid(n: int, margin: int) -> Ints:
    """The edges between which the search starts."""
    cells = np.clip(2 * n // margin, FEWEST_CELLS, MOST_CELLS)
    return np.unique(np.linspace(0, n, cells + 1).round().astype(int))


def partitions(costs: Floats, prices: Floats, first: Ints, last: Ints) -> Partitions:
    """Cut each series at its best, given its `costs` from the `first` to the `last` edges."""
    count = last.max() + 1
    totals = np.full((count, len(prices), count), np.inf)
    totals[last, :, first] = costs.T + prices
    least = np.zeros((len(prices), count))
    for stop in range(1, count):
        totals[stop] += least
        least[:, stop] = totals[stop].min(axis=1)
    cuts = []
    for previous in totals.argmin(axis=2).T.tolist():
        path = [count - 1]
        while path[-1]:
            path.append(previous[path[-1]])
        cuts.append(path[-2:0:-1])
    return Partitions(cuts, totals[-1, :, 0] - least[:, -1])


def best_cuts(cost: Cost, prices: Floats, edges: Ints, margin: int) -> Partitions:
    """Cut each series that `cost` describes at some of the rows in `edges`."""
    last, first = np.nonzero(edges[:, None] - edges >= min(margin, edges[-1]))
    cuts, gains = partitions(cost(Spans(edges[first], edges[last])), prices, first, last)
    return Partitions([edges[own].tolist() for own in cuts], gains)


def polished(cost: Cost, price: Floats, cuts: list[int], edges: Ints, margin: int) -> list[int]:
    """Move one series' `cuts` from the grid to single rows, and drop those left needless."""
    n, reach = int(edges[-1]), int(np.diff(edges).max())
    for _ in range(3):
        if not cuts or reach == 1:
            break
        ends = np.array([0, *cuts, n])
        moved = _zoom(cost, ends[:-2], ends[1:-1], ends[2:], reach, margin)
        if len(cuts) == 1:
            return moved.tolist()
        # A sharp change within a cell draws a cut to either side of it, and each blocks the other.
        gaps = np.diff(ends)
        if len(close := ends[1:-1][np.minimum(gaps[:-1], gaps[1:]) < margin + reach]):
            starts, stops = (
                np.maximum(close - margin - reach, 0),
                np.minimum(close + margin + reach, n),
            )
            moved = np.append(moved, _zoom(cost, starts, close, stops, reach, margin))
        rows = np.unique([0, *cuts, *moved, n])
        before, cuts = cuts, best_cuts(cost, price, rows, margin).cuts[0]
        if len(cuts) == len(before):
            break
    return cuts


def segment(cost: Cost, price: float, n: int, margin: int) -> list[int]:
    """Cut one series of `n` rows into pieces of at least `margin` rows, at a `price` each."""
    edges, prices = first_grid(n, margin), np.array([price])
    return polished(cost, prices, best_cuts(cost, prices, edges, margin).cuts[0], edges, margin)


def regression_cuts(response: Floats, columns: Floats, margin: int, floor: float) -> list[int]:
    """Cut a regression on `columns` (as rows). `floor` is a share of the response's variance."""
    if len(response) < 2 * margin or len(columns) == 0:
        return []
    engine, masks = (
        MomentsEngine(response, columns.T, len(columns)),
        np.ones((1, len(columns)), dtype=bool),
    )
    pooled = engine.fit(masks, Spans(np.array([0]), np.array([len(response)]))).rss[0] / len(
        response
    )
    cost = regression_cost(engine, masks, floor * pooled)
    return segment(cost, float(cut_price(len(columns))), len(response), margin)


def _zoom(cost: Cost, starts: Ints, cuts: Ints, stops: Ints, reach: int, margin: int) -> Ints:
    """The best row near each of the `cuts`, between its own start and stop."""
    starts, stops = starts[:, None], stops[:, None]
    while True:
        step = -(-reach // ZOOM_ROWS)
        offsets = step * np.arange(-(reach // step), reach // step + 1)
        rows = np.clip(cuts[:, None] + offsets, starts + margin, stops - margin)
        sides = Spans(np.append(starts + 0 * rows, rows), np.append(rows, stops + 0 * rows))
        total = cost(sides).reshape(2, *rows.shape).sum(axis=0)
        cuts = rows[np.arange(len(rows)), total.argmin(axis=1)]
        if step == 1:
            return cuts
        reach = 2 * step
