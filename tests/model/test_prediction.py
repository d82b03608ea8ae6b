"""The prediction and its variances, against statsmodels and against dense matrices."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import linalg, stats

from ccpstats import ccp, ccp_test
from ccpstats.model.prediction import Equation, Noise, Predictor


def linear(n=80):
    x, z, noise = np.random.default_rng(0).normal(size=(3, n))
    return pd.DataFrame({"y": 3 + 2 * x - z + noise, "x": x, "z": z, "w": np.exp(z)})


def literal(data, **options):
    return ccp_test("y ~ 1", data, keep="x + z", at=60, adjust=False, **options)


@pytest.mark.parametrize("alpha", [0.05, 0.3])
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_literal_model_gives_the_prediction_interval_of_least_squares(alpha, weights):
    data = linear()
    known = data.w if weights else data.w * 0 + 1
    fit = smf.wls("y ~ x + z", data[:60], weights=known[:60]).fit()
    theirs = fit.get_prediction(data[60:], weights=known[60:].to_numpy()).summary_frame(alpha)
    ours = literal(data, weights=weights).effect(alpha=alpha)
    assert_allclose(
        ours[["expected", "lower", "upper"]], theirs[["mean", "obs_ci_lower", "obs_ci_upper"]]
    )


def test_equal_weights_are_the_same_as_none():
    data = linear().assign(w=25.0)
    plain, weighted = (ccp_test("y ~ x", data, at=60, weights=w).effect() for w in (None, "w"))
    assert_allclose(weighted, plain, rtol=1e-4)


def test_the_total_has_the_interval_of_a_dummy_for_each_later_row():
    data = linear()
    columns = np.column_stack([np.ones(80), data[["x", "z"]], np.eye(80)[:, 60:]])
    sums = np.tril(np.ones((20, 20)))
    theirs = sm.OLS(data.y, columns).fit().t_test(np.hstack([np.zeros((20, 3)), sums]))
    ours = literal(data).effect()
    assert_allclose(ours["cumulative"], theirs.effect)
    assert_allclose(ours[["cumulative_lower", "cumulative_upper"]], theirs.conf_int())


@pytest.mark.parametrize("later", [10, 150])
def test_autoregressive_noise_gives_goldbergers_predictor(later):
    first, slope, rng = 200, 0.7, np.random.default_rng(1)
    rows = first + later
    columns = np.vstack([np.ones(rows), rng.normal(size=rows)])
    whole = linalg.toeplitz(slope ** np.arange(rows)) / (1 - slope**2)
    y = (columns.T @ [1, 2] + linalg.cholesky(whole, lower=True) @ rng.normal(size=rows))[:first]
    equation = Equation(y, columns, np.arange(rows), np.linspace(-1, 1, rows), [], 0.0, 1.0)
    predictor = Predictor(equation, Noise(1.0, False, {1: slope}, 0, 0.0, 1.0, 1.0), np.ones(rows))

    old, new = columns.T[:first], columns.T[first:]
    fit = sm.GLS(y, old, whole[:first, :first]).fit()
    carried = linalg.solve(whole[:first, :first], whole[:first, first:]).T
    gaps = new - carried @ old
    errors = whole[first:, first:] - carried @ whole[:first, first:]
    errors += gaps @ fit.normalized_cov_params @ gaps.T
    assert_allclose(predictor.mean, new @ fit.params + carried @ fit.resid, atol=1e-3)
    assert_allclose(predictor.row_variances(), errors.diagonal(), rtol=0.01)
    totals = errors.cumsum(axis=0).cumsum(axis=1).diagonal()
    assert_allclose(predictor.total_variances(np.ones(later)), totals, rtol=0.01)


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (stats.poisson(3), {"family": "poisson"}),
        (stats.poisson(20), {"exposure": "size"}),
        (stats.nbinom(20, 0.5), {"family": "poisson"}),
        (stats.binom(50, 0.5), {"trials": "size"}),
        (stats.binom(50, 0.06), {"trials": "size"}),
    ],
)
@pytest.mark.parametrize("adjust", [False, None])
def test_counts_and_successes_get_the_quantiles_of_their_law(law, options, adjust):
    data = pd.DataFrame({"y": law.rvs(1000, random_state=2), "size": 50})
    row = ccp("y ~ 1", data, adjust=adjust, **options).forecast(data[["size"]][:1]).iloc[0]
    assert row["mean"] == pytest.approx(law.mean(), rel=0.15)
    assert row[["lower", "upper"]].tolist() == pytest.approx(law.ppf([0.025, 0.975]), abs=2)
    assert row["lower"] >= 0


def test_a_log_is_undone_with_the_mean_and_the_quantiles_of_the_lognormal():
    x, noise = np.random.default_rng(3).normal(size=(2, 1500))
    res = ccp("y ~ x", pd.DataFrame({"y": np.exp(2 + x + 0.6 * noise), "x": x}))
    law = stats.lognorm(0.6, scale=np.exp(3))
    assert "scale" in res.adjustments
    assert_allclose(res.forecast({"x": [1]}).iloc[0], [law.mean(), *law.interval(0.95)], rtol=0.1)


@pytest.mark.parametrize("wanders", [False, True])
def test_the_total_covers_zero_where_nothing_happened(wanders):
    def covers(seed):
        steps, noise = np.random.default_rng([4, seed]).normal(size=(2, 112))
        data = pd.DataFrame({"y": noise + wanders * 0.5 * steps.cumsum(), "t": range(1900, 2012)})
        last = ccp_test("y ~ 1", data, time="t", at=2000).effect().iloc[-1]
        return last["cumulative_lower"] <= 0 <= last["cumulative_upper"]

    assert np.mean([covers(seed) for seed in range(30)]) > 0.8
