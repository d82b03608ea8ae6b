"""The panel's building blocks against dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from ccpstats.engines.absorb import Effects
from ccpstats.panel.noise import LINE, Loading, Stack, UnitModel, Whitener, pooled_variances
from ccpstats.panel.scan import shared_rejections


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(2, 9), st.floats(0.2, 1))
def test_absorbing_is_regressing_on_dummies(seed, dates, units, share):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(dates * units)[: max(int(share * dates * units), 2)]
    date, unit = np.divmod(cells, units)
    weights, y = rng.uniform(0.2, 5, len(cells)), rng.normal(size=len(cells))
    dummies, roots = np.hstack([np.eye(dates)[date], np.eye(units)[unit]]), np.sqrt(weights)
    slopes, _, rank, _ = np.linalg.lstsq(dummies * roots[:, None], y * roots, rcond=None)
    effects = Effects(date, unit, weights)
    assert_allclose(effects.residuals(y), y - dummies @ slopes, atol=1e-9)
    assert effects.rank == rank
    assert weights @ effects.split(y)[1][effects.units] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("ar", "ratio"), [(0.0, 0.0), (0.6, 0.0), (0.0, 0.4), (-0.3, 2.0)])
def test_steps_get_the_statistics_of_generalised_least_squares(ar, ratio):
    n, line = 12, np.linspace(-1, 1, 12)
    dates, units = np.tile(np.arange(n), 3), np.repeat([0, 1, 2], n)
    y = np.random.default_rng(0).normal(size=3 * n) + 100 * units
    model = UnitModel(ar, ratio, (Loading(LINE, line, 0.7),))
    whiten = Whitener(Stack(dates, units, np.arange(n)), model, np.ones(3 * n))

    # The filtered series is a level that walks, plus noise; its first row has the AR's variance.
    taps = np.eye(n) - ar * np.eye(n, k=-1)
    taps[0, 0] = 1 - ar
    noise = np.diag([(1 - ar) / (1 + ar), *np.ones(n - 1)])
    filtered = noise + ratio * np.minimum.outer(range(n), range(n))
    covariance = np.linalg.inv(taps) @ filtered @ np.linalg.inv(taps).T + 0.7 * np.outer(line, line)
    inverse = np.linalg.inv(covariance)
    precision = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    steps, of_unit = np.triu(np.ones((n, n)))[1:], slice(n + 1, 2 * n)
    assert_allclose(
        whiten.step_scores(whiten(y))[of_unit], steps @ precision @ y[n : 2 * n], atol=1e-6
    )
    assert_allclose(
        whiten.step_information()[of_unit], np.diag(steps @ precision @ steps.T), atol=1e-6
    )


def test_pooled_variances_recover_their_prior():
    rng, df = np.random.default_rng(1), np.full(4000, 9)
    variances = 2.0 * 6 / stats.chi2.rvs(6, size=4000, random_state=rng)
    squares = variances * stats.chi2.rvs(df, random_state=rng)
    assert pooled_variances(squares, df) == pytest.approx((2.0, 6), rel=0.1)


def test_only_a_term_that_moved_lets_a_subset_escape():
    subsets, log_p = np.array([[False], [True]]), np.log([0.5, 1e-6])
    assert shared_rejections(subsets, log_p, lambda *_: np.log(0.6))[0][0] == pytest.approx(
        log_p[1]
    )
    assert shared_rejections(subsets, log_p, lambda *_: np.log(1e-3))[0][0] == log_p[0]
