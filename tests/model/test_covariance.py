import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from ccpstats.model.covariance import Covariance, Precision

N = 60
Y = np.random.default_rng(0).normal(size=N).cumsum()
EVEN, ONES = np.arange(N), np.ones(N)


def log_likelihood(covariance, y, diffuse=0):
    """With the first `diffuse` powers of time integrated out."""
    powers = covariance.whiten(np.vander(np.arange(len(y)), diffuse).T * 1.0)
    errors = covariance.whiten(y)
    errors -= np.linalg.lstsq(powers.T, errors, rcond=None)[0] @ powers
    restricted = np.linalg.slogdet(powers @ powers.T)[1]
    total = errors @ errors + covariance.log_determinant + restricted
    return -(total + (len(y) - diffuse) * np.log(2 * np.pi)) / 2


@pytest.mark.parametrize("slopes", [[0.7], [0.5, 0.3], [0.4, -0.3, 0.2]])
def test_an_autoregression_has_statsmodels_likelihood(slopes):
    ours = Covariance(EVEN, ONES, dict(enumerate(slopes, 1)))
    theirs = SARIMAX(Y, order=(len(slopes), 0, 0)).loglike(np.array([*slopes, 1]))
    assert log_likelihood(ours, Y) == pytest.approx(theirs)


def test_absent_rows_count_as_statsmodels_counts_missing_ones():
    present = np.random.default_rng(1).random(N) < 0.6
    ours = Covariance(EVEN[present], ONES[present], {1: 0.8})
    theirs = SARIMAX(np.where(present, Y, np.nan), order=(1, 0, 0)).loglike(np.array([0.8, 1]))
    assert log_likelihood(ours, Y[present]) == pytest.approx(theirs)


@pytest.mark.parametrize(("wander", "name"), [(1, "local level"), (2, "smooth trend")])
@pytest.mark.parametrize("ratio", [0.01, 2.0])
def test_a_wandering_trend_has_statsmodels_likelihood_and_level(wander, name, ratio):
    ours = Covariance(EVEN, ONES, {}, wander, ratio)
    theirs = UnobservedComponents(Y, name, use_exact_diffuse=True).smooth([1, ratio])
    assert log_likelihood(ours, Y, wander) == pytest.approx(theirs.llf_obs[wander:].sum())
    powers = np.vander(EVEN, wander).T * 1.0
    line = np.linalg.lstsq(ours.whiten(powers).T, ours.whiten(Y), rcond=None)[0] @ powers
    assert_allclose(line + ours.level(Y - line), theirs.level.smoothed, atol=1e-7)


def test_a_level_wanders_on_through_a_gap():
    present = (EVEN < 20) | (EVEN > 35)
    ours = Covariance(EVEN[present], ONES[present], {}, 1, 0.3)
    model = UnobservedComponents(
        np.where(present, Y, np.nan), "local level", use_exact_diffuse=True
    )
    assert log_likelihood(ours, Y[present], 1) == pytest.approx(
        model.smooth([1, 0.3]).llf_obs[1:].sum()
    )


@given(
    st.integers(0, 999),
    st.sampled_from([{}, {1: 0.6}, {1: 0.3, 4: -0.4}, {7: 0.5}]),
    st.integers(0, 2),
)
def test_running_sums_equal_whitening_each_step(seed, ar, wander):
    rng = np.random.default_rng(seed)
    ticks, columns = rng.choice([1, 1, 1, 4], 30).cumsum(), rng.normal(size=(2, 30))
    covariance, rows = Covariance(ticks, rng.uniform(0.5, 2, 30), ar, wander, 0.1), np.arange(1, 30)
    steps = covariance.whiten(np.vstack([columns * (np.arange(30) < row) for row in rows])).reshape(
        29, 2, 30
    )
    batches = np.split(rows, [7, 8, 20])
    moments = Precision(covariance).step_moments(columns, batches, covariance.whiten(columns))
    assert_allclose(np.dstack([*moments]).T, steps @ steps.transpose(0, 2, 1), atol=1e-9)
