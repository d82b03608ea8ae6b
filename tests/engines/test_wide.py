"""Absorbing a block of columns gives what statsmodels gives with every column in the fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ccpstats.engines import MomentsEngine, StatsmodelsEngine
from ccpstats.engines.algebra import orthonormal, quadratic_forms
from ccpstats.engines.blocks import Dense, Levels, find_block
from ccpstats.engines.dispatch import WideEngine, default_engine
from ccpstats.intervals import Interval, Spans

N = 400
SPANS = Spans.of([Interval(0, N), Interval(0, 90), Interval(35, 260), Interval(310, N)])


def columns(form, rng):
    """An intercept, a factor's 39 dummies and two covariates. Short spans lack some levels."""
    levels = np.sort(rng.integers(40, size=N)) if form == "in runs" else rng.integers(40, size=N)
    exog = np.column_stack([np.ones(N), np.eye(40)[levels][:, 1:], rng.normal(size=(N, 2))])
    if form == "weighted":
        exog /= rng.uniform(0.2, 5, size=(N, 1))
    if form == "filtered":
        exog[1:] -= 0.6 * exog[:-1].copy()
    if form == "nested":
        exog[:, -1] = rng.normal(size=40)[levels]
    if form == "no intercept":
        exog[:, 0] = rng.normal(size=N)
    return exog


@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize(
    "form", ["plain", "in runs", "weighted", "filtered", "nested", "no intercept"]
)
def test_fits_and_residuals_are_those_of_statsmodels(form, is_kept):
    rng = np.random.default_rng(3)
    exog = columns(form, rng)
    y = exog @ rng.normal(size=42) + rng.normal(size=N)
    terms = [[1, g, a, b] for g in {1, int(is_kept)} for a in (0, 1) for b in (0, 1)]
    subsets = np.repeat(np.array(terms, dtype=bool), [1, 39, 1, 1], axis=1)
    kept, others = 40 if is_kept else 1, rng.normal(size=(len(subsets), N))
    ours, theirs = default_engine(y, exog, kept, subsets), StatsmodelsEngine(y, exog, kept)
    assert isinstance(ours, WideEngine)
    for responses in (None, others):
        fits, expected = (engine.fit(subsets, SPANS, responses) for engine in (ours, theirs))
        assert_allclose(fits.rss, expected.rss, rtol=1e-7)
        assert_array_equal(fits.rank, expected.rank)
    for responses in (None, others[:, 35:160]):
        residuals = (e.residuals(subsets, Interval(35, 160), responses) for e in (ours, theirs))
        assert_allclose(*residuals, atol=1e-7)
    whole = Spans.of([Interval(0, N)])
    assert_allclose(*(e.prediction_errors(subsets, whole, whole) for e in (ours, theirs)))


@pytest.mark.parametrize(("form", "kind"), [("weighted", Levels), ("filtered", Dense)])
def test_a_perfect_fit_leaves_nothing(form, kind):
    rng = np.random.default_rng(4)
    exog, every = columns(form, rng), np.ones((1, 42), dtype=bool)
    assert isinstance(find_block(exog.T)[0], kind)
    engine = default_engine(exog @ rng.normal(0, 100, size=42), exog, 42, every)
    assert not engine.fit(every, SPANS).rss.any()


def test_small_subsets_of_many_columns():
    rng = np.random.default_rng(6)
    exog, y = np.column_stack([np.ones(N), rng.normal(size=(N, 40))]), rng.normal(size=N)
    subsets = np.eye(41, dtype=bool) | (np.arange(41) == 0)
    engines = default_engine(y, exog, 1, subsets), StatsmodelsEngine(y, exog, 1)
    assert len(list(engines[0].shares(subsets))) > 1
    assert_allclose(*(engine.fit(subsets, SPANS).rss for engine in engines))
    wider = Spans.of([Interval(0, N)] * len(SPANS))
    assert_allclose(*(engine.prediction_errors(subsets, SPANS, wider) for engine in engines))


def test_a_few_columns_are_not_absorbed():
    exog = np.random.default_rng(5).normal(size=(N, 12))
    assert type(default_engine(exog[:, 0], exog, 12, np.ones((1, 12), bool))) is MomentsEngine


@pytest.mark.parametrize("form", ["plain", "in runs", "filtered", "nested"])
def test_many_columns_are_made_orthonormal_and_keep_their_span(form):
    exog = columns(form, np.random.default_rng(7))[:150].T
    basis, needed = orthonormal(exog)
    assert len(needed) == np.linalg.matrix_rank(exog) == np.linalg.matrix_rank(exog[needed])
    assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-10)
    assert_allclose(exog @ basis.T @ basis, exog, atol=1e-10)


@pytest.mark.parametrize("size", [5, 40])
def test_quadratic_forms_are_those_of_the_pseudoinverse(size):
    roots = np.random.default_rng(8).normal(size=(2, 3, size, size + 9))
    roots[0, :, 2], roots[1, 0] = roots[0, :, 1], 0
    matrices, vectors = roots @ roots.swapaxes(-1, -2), roots.sum(axis=-1)
    totals, ranks = quadratic_forms(matrices, vectors, 1e-9)
    inverses = np.linalg.pinv(matrices, 1e-12)
    assert_allclose(totals, np.einsum("abi,abij,abj->ab", vectors, inverses, vectors))
    assert_array_equal(ranks, np.linalg.matrix_rank(matrices))
