from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccpstats.inference.segmentation import Penalised, Search, best_rows

quick = settings(max_examples=40, deadline=None, derandomize=True)


def squares(y):
    """The cost of fitting one mean to each span."""
    sums, totals = np.append(0, y.cumsum()), np.append(0, (y * y).cumsum())

    def cost(spans):
        a, b = spans.starts, spans.stops
        return totals[b] - totals[a] - (sums[b] - sums[a]) ** 2 / (b - a)

    return cost


def by_enumeration(y, count, min_size):
    """The least sum of squares with so many breaks, and those."""
    return min(
        (sum(len(piece) * piece.var() for piece in np.split(y, breaks)), list(breaks))
        for breaks in combinations(range(1, len(y)), count)
        if all(b - a >= min_size for a, b in pairwise([0, *breaks, len(y)]))
    )


@quick
@given(st.integers(0, 10**6), st.integers(12, 16), st.integers(2, 3))
def test_the_exact_search_finds_the_best_of_all_partitions(seed, n, min_size):
    y = np.random.default_rng(seed).normal(size=n)
    found = Search(squares(y), n, min_size, 3, lambda _: 0).run(1)
    costs, breaks = zip(*(by_enumeration(y, count, min_size) for count in range(4)), strict=True)
    assert found.costs == pytest.approx(costs) and found.breaks == list(breaks)


@quick
@given(st.integers(0, 10**6), st.floats(0.5, 6))
def test_a_price_picks_the_number_of_breaks(seed, penalty):
    y = np.random.default_rng(seed).normal(size=14)
    each = [by_enumeration(y, count, 3) for count in range(4)]
    cost, breaks = min(each, key=lambda pair: pair[0] + penalty * len(pair[1]))
    found = Penalised(squares(y), penalty, 14, 3)
    assert found.refined() == breaks
    assert found.saving == pytest.approx(each[0][0] - cost - penalty * len(breaks), abs=1e-9)


@pytest.mark.parametrize("breaks", [[], [7013], [1234, 5001, 5777], [*range(1111, 19000, 2222)]])
def test_sharp_breaks_between_the_rows_of_a_grid_are_dated_to_the_row(breaks):
    n = 20000
    y = 10.0 * (np.searchsorted(breaks, np.arange(n), "right") % 2)
    cost = squares(y + np.random.default_rng(0).normal(size=n))
    assert Penalised(cost, 30, n, 500).refined() == breaks
    assert Search(cost, n, 500, 12, lambda _: len(breaks)).run(100).breaks[len(breaks)] == breaks


@pytest.mark.parametrize(("n", "min_size"), [(1, 3), (5, 3), (9, 10), (101, 50), (1000, 499)])
def test_no_regime_is_too_short(n, min_size):
    cuts = Penalised(squares(np.arange(n) ** 2.0), 1, n, min_size).refined()
    assert len(cuts) == (n >= 2 * min_size) and all(min_size <= c <= n - min_size for c in cuts)


@quick
@given(st.lists(st.tuples(st.integers(1, 10**7), st.floats(0, 1)), min_size=1, max_size=4))
def test_the_refiner_finds_the_peak_in_each_range(cases):
    peaks = np.array([5 + round(share * (length - 1)) for length, share in cases])
    ranges = [range(5, 5 + length) for length, _ in cases]
    assert best_rows(lambda rows, which: -abs(rows - peaks[which]), ranges) == peaks.tolist()
