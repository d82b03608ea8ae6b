from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ccpstats.engines import MomentsEngine, StatsmodelsEngine
from ccpstats.intervals import Interval, Spans

N = 60
SUBSETS = np.array([(True, *rest) for rest in product([False, True], repeat=3)])
AWKWARD = {
    "plain": lambda x: x[2],
    "step": lambda x: (np.arange(N) > 25) * 1.0,
    "impulse": lambda x: (np.arange(N) == 31) * 1.0,
    "collinear": lambda x: x[0] - 2 * x[1],
    "collinear in part": lambda x: np.where(np.arange(N) < 35, x[0], x[2]),
    "tiny": lambda x: x[2] * 1e-9,
    "jump": lambda x: x[2] + 1e6 * (np.arange(N) > 30),
    "zero": lambda x: 0 * x[2],
}


def engines(seed, kind, perfect_until=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(3, N))
    exog = np.column_stack([np.ones(N), x[0], x[1], AWKWARD[kind](x)])
    y = 1 + x[0] + rng.normal(size=N) * (np.arange(N) >= perfect_until)
    return MomentsEngine(y, exog, 1), StatsmodelsEngine(y, exog, 1)


intervals = st.builds(
    lambda start, length: Interval(start, min(start + length, N)),
    st.integers(0, N - 1),
    st.integers(1, N),
)
cases = st.builds(
    engines, st.integers(0, 999), st.sampled_from(list(AWKWARD)), st.sampled_from([0, 30])
)


@given(cases, st.lists(intervals, min_size=1, max_size=6))
def test_engines_agree_on_fits(pair, pieces):
    fast, slow = (engine.fit(SUBSETS, Spans.of(pieces)) for engine in pair)
    assert_array_equal(fast.rank, slow.rank)
    assert_allclose(fast.rss, slow.rss, rtol=1e-7, atol=1e-12)


@given(cases, intervals)
def test_engines_agree_on_residuals_and_own_responses(pair, interval):
    responses = np.random.default_rng(0).normal(size=(len(SUBSETS), len(interval)))
    for others in (None, responses):
        assert_allclose(*(e.residuals(SUBSETS, interval, others) for e in pair), atol=1e-7)
    spans = Spans.of([interval, Interval(interval.midpoint, interval.stop)])
    assert_allclose(*(e.fit(SUBSETS, spans, responses).rss for e in pair), atol=1e-7)


@given(cases, st.lists(st.integers(0, N - 12), min_size=1, max_size=5))
def test_engines_agree_on_prediction_errors(pair, starts):
    blocks = Spans.of([Interval(start, start + 12) for start in starts])
    targets = Spans.of([Interval(0, N)] * len(starts))
    assert_allclose(*(e.prediction_errors(SUBSETS, blocks, targets) for e in pair), 1e-5, 1e-9)


def test_longley_matches_nist():
    longley = sm.datasets.longley.load_pandas()
    engine = MomentsEngine(longley.endog.to_numpy(), sm.add_constant(longley.exog).to_numpy(), 1)
    fits = engine.fit(np.ones((1, 7), dtype=bool), Spans.of([Interval(0, 16)]))
    assert fits.rss[0, 0] == pytest.approx(836424.055505915, rel=1e-9)


def test_short_stretches_of_a_cubic_trend_keep_their_digits():
    years = 1950 + np.arange(800) / 12
    y = np.random.default_rng(0).normal(size=800)
    pieces = [Interval(start, start + 30) for start in range(0, 770, 70)]
    fits = MomentsEngine(y, np.vander(years, 4, increasing=True), 4).fit(
        np.ones((1, 4), dtype=bool), Spans.of(pieces)
    )
    local = np.vander(np.linspace(-1, 1, 30), 4)
    assert_allclose(fits.rss[0], [sm.OLS(y[p.rows], local).fit().ssr for p in pieces], rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1e-9, 1e-12])
def test_a_quiet_block_keeps_its_digits_among_loud_rows(scale):
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(N), rng.normal(size=N)])
    y = rng.normal(size=N) * np.where(np.arange(N) < 40, 1, scale)
    in_block, everywhere = MomentsEngine(y, exog, 1).prediction_errors(
        np.ones((1, 2), dtype=bool), Spans.of([Interval(45, N)]), Spans.of([Interval(0, N)])
    )
    fit = sm.OLS(y[45:], exog[45:]).fit()
    assert_allclose(in_block, [[fit.ssr]], rtol=1e-8)
    assert_allclose(everywhere, [[np.sum((y - fit.predict(exog)) ** 2)]], rtol=1e-8)


def test_many_nearly_collinear_columns_end_in_a_fit():
    from scipy.signal import lfilter

    rng, groups = np.random.default_rng(0), np.arange(816) // 17
    exog = np.column_stack(
        [np.ones(816), groups[:, None] == np.arange(1, 48), rng.normal(size=(816, 4))]
    )
    exog = lfilter([1], [1, -0.5], exog, axis=0) / rng.uniform(0.5, 2, (816, 1))
    y, rows = rng.normal(size=816), slice(600, 700)
    fits = MomentsEngine(y, exog, 48).fit(np.ones((1, 52), bool), Spans.of([Interval(600, 700)]))
    # Earlier groups' dummies have all but died away here, so the rank is open to some doubt.
    lengths = np.linalg.norm(exog[rows], axis=0)
    vectors, sizes, _ = np.linalg.svd(exog[rows][:, lengths > 0] / lengths[lengths > 0], False)
    explained = (y[rows] @ vectors) ** 2
    least, most = (y[rows] @ y[rows] - explained[sizes > floor].sum() for floor in (1e-18, 1e-6))
    assert least - 1e-6 <= fits.rss.item() <= most + 1e-6
    assert fits.rank.item() >= (sizes > 1e-6).sum()
