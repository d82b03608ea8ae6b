"""Dating breaks when some coefficients never change (Bai and Perron 2003, section 3.4)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccpstats.arrays import Floats
from ccpstats.structural.dating import Dating, bic
from ccpstats.structural.regression import Regression

# Each step lowers the sum of squares, so the iteration ends; this only bounds its time.
MOST_STEPS = 25


def date_partial(
    regression: Regression,
    date: Callable[[Floats], Dating],
    free: Dating | None,
    breaks: int | None,
) -> Dating:
    """Estimate the fixed part and the dates in turn, for each number of breaks.

    `date` finds the breaks of a response net of that part. The iteration can stop short of the
    best dates, so it starts twice: from the fit without breaks, and from the dates with every
    coefficient `free`, if the regimes are long enough for those.
    """
    datings: dict[tuple[int, ...], Dating] = {}

    def given(points: list[int]) -> Dating:
        if tuple(points) not in datings:
            datings[tuple(points)] = date(regression.response - regression.fit(points)[1])
        return datings[tuple(points)]

    def improved(points: list[int]) -> tuple[float, list[int]]:
        rss = regression.rss(points)
        for _ in range(MOST_STEPS if points else 0):
            moved = given(points).partitions[len(points)]
            if (lower := regression.rss(moved)) >= rss:
                break
            rss, points = lower, moved
        return rss, points

    starts = zip(*(dating.partitions for dating in (given([]), free) if dating), strict=True)
    best = [min(map(improved, own)) for own in starts]
    rss, (basis, q) = np.array([own for own, _ in best]), regression.basis()
    criterion = bic(rss, len(regression.response), q, len(basis) - q)
    chosen = int(criterion.argmin()) if breaks is None else breaks
    return replace(
        given([]), partitions=[p for _, p in best], rss=rss, bic=criterion, chosen=chosen
    )
