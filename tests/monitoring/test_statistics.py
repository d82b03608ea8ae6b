"""The filter and the Bayes factors, against statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from ccpstats import monitor, tuning
from ccpstats.adjust import Model
from ccpstats.adjust.covariance import Covariance
from ccpstats.monitoring.evidence import CANDIDATES, OLDEST, Regressions
from ccpstats.monitoring.kalman import Filter

Y, X = np.random.default_rng(0).standard_normal((2, 120))
TICKS = np.delete(np.arange(130), [9, *range(50, 59)])


def errors(columns, ar=(), **parts):
    """The filter's standardised errors for Y, at the TICKS."""
    kalman = Filter.of(Model(np.zeros(0), np.zeros(0), **parts), [dict(ar)], len(columns), 1)
    found = []
    for steps, own, y in zip(np.diff(TICKS, prepend=-1), columns.T, Y, strict=True):
        kalman.advance(steps, np.ones(1))
        error, _, gains = kalman.predict(own[None], np.array([[y]]))
        kalman.learn(gains, error)
        found.append(error.item())
    return np.array(found)


@pytest.mark.parametrize(
    ("kind", "options", "params", "parts", "powers"),
    [
        (SARIMAX, {"order": (2, 0, 0)}, [0.5, 0.3, 1], {"ar": {1: 0.5, 2: 0.3}}, 0),
        (UnobservedComponents, {"level": "llevel"}, [1, 0.2], {"wander": 1, "ratio": 0.2}, 1),
        (UnobservedComponents, {"level": "strend"}, [1, 0.01], {"wander": 2, "ratio": 0.01}, 2),
    ],
)
def test_the_filter_is_statsmodels(kind, options, params, parts, powers):
    gappy = pd.Series(Y, TICKS).reindex(range(130)).to_numpy()
    theirs = kind(gappy, **options).filter(params).standardized_forecasts_error[0, TICKS]
    ours = errors(np.vander(TICKS / 100, powers).T, **parts)
    assert_allclose(ours[powers:], theirs[powers:], atol=1e-4)


def test_the_filter_has_the_covariance_of_ccp():
    columns = np.vstack([np.ones(120), X])
    whitened = Covariance(TICKS, np.ones(120), {1: 0.7}).whiten(np.vstack([columns, Y]))
    rss = np.linalg.lstsq(whitened[:-1].T, whitened[-1], rcond=None)[1][0]
    assert np.sum(errors(columns, {1: 0.7}) ** 2) == pytest.approx(rss, rel=1e-6)


def test_the_factor_for_a_step_is_a_ratio_of_marginal_likelihoods():
    scores, start = (Y + 0.8 * (np.arange(120) >= 100)), 100
    evidence, on = Regressions.blank(1, 2), np.ones(1, dtype=bool)
    for row, score in enumerate(scores):
        if row == start:
            place = evidence.open(0, row, 0.0)
        paths = evidence.paths(row, np.zeros((1, 0))) if row >= start else None
        evidence.add(on, np.array([score]), np.zeros(1), paths)
    found = evidence.factors(19, 0.0, np.array([[0, 0], [1, 0], [0, 0], [0, 0]])).kinds[1, 0, place]
    last, step = np.append(0, scores[:-1]), np.arange(120) >= start
    null = np.eye(120) + np.outer(last, last) / tuning.PERSISTENCE_PRIOR / np.mean(Y[:start] ** 2)

    def log_density(covariance):  # with the noise's size integrated out
        squares = scores @ np.linalg.solve(covariance, scores)
        return -np.linalg.slogdet(covariance)[1] / 2 - 60 * np.log(squares)

    expected = log_density(null + tuning.STEP_PRIOR * np.outer(step, step)) - log_density(null)
    assert found == pytest.approx(expected, abs=1e-3)


def test_the_candidates_thin_out_with_age():
    evidence = Regressions.blank(1, 2)
    for number in range(1500):
        evidence.open(number, number, 0.0)
    ages = np.sort(1500 - evidence.starts)
    assert len(set(ages)) == CANDIDATES and OLDEST * 3 / 4 < ages[-1] <= OLDEST
    assert (
        list(ages[:8]) == [*range(1, 9)] and (np.diff(ages) <= np.maximum(ages[:-1] / 3, 1)).all()
    )


def test_a_subset_without_the_cause_shares_the_step():
    """The cause hides the step from the response alone, and has no calendar, as an effect would."""
    k, (u, e) = np.arange(150), np.random.default_rng(1).standard_normal((2, 150))
    x = lfilter([1], [1, -0.5], u)
    y = 2 * x + 5 * np.sin(k * np.pi / 6) + e + 2.5 * (k >= 130)
    data = pd.DataFrame({"x": x, "y": y}, pd.date_range("2000", periods=150, freq="MS"))
    watch = monitor("y ~ x", data[:100])
    assert list(watch._findings.watch.regressors.lacks_a_cause) == [True, False]
    assert watch.update(data[100:]).date == data.index[130]
    assert monitor("y ~ 1", data[:100]).update(data[100:]).alarm is None
    reverse = monitor("y ~ x", data.assign(x=y + u)[:100])
    assert not reverse._findings.watch.regressors.lacks_a_cause.any()
