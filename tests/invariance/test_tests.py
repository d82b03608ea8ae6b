import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from ccpstats import CCPError, Resample, Scan, ccp, ccp_test, sctest, simulation
from ccpstats.inference.ranks import normal_scores
from ccpstats.inference.tails import chi2_log_sf, maximum_log_sf, sidak
from ccpstats.intervals import Interval


def test_chow_equals_the_authors(reference, five_node):
    for case in reference["causal"]["chow"]:
        rows = {"start": case["start"], "at": case["split"], "stop": case["stop"] - 1}
        pvalues = ccp_test("y ~ .", five_node, test="chow", **rows).pvalues
        for subset in case["subsets"]:
            name = " + ".join(subset["terms"]) or "(none)"
            assert pvalues[name] == pytest.approx(subset["pvalue"], rel=1e-8, abs=0)


def test_predictive_chow_equals_the_authors(reference, five_node):
    case = reference["causal"]["predictive_chow"]
    res = sctest("y ~ .", five_node.iloc[: case["stop"]], type="Chow", at=case["split"])
    assert (res.statistic, res.pvalue) == pytest.approx((case["statistic"], case["pvalue"]), 1e-8)


def test_chow_splits_at_the_midpoint(five_node):
    by_default, told = (ccp_test("y ~ .", five_node, test="chow", at=at) for at in (None, 200))
    assert by_default.pvalue == told.pvalue


def test_scan_at_a_date_is_the_documented_formula(five_node):
    data, n = five_node.iloc[:200].copy(), 200
    data["z"] = stats.norm.ppf((smf.ols("y ~ x1", data).fit().resid.rank() - 0.5) / n)

    def part(formula, p):
        whole, left, right = (smf.ols(formula, d).fit().ssr for d in (data, data[:70], data[70:]))
        return (n - 1.5 * p - 1) * np.log(whole / (left + right))

    expected = stats.chi2.sf(part("z ~ x1", 2) + part("abs(z) ~ 1", 1), 3)
    assert ccp_test("y ~ x1", data, at=70).pvalues["x1"] == pytest.approx(expected)


def test_robust_chow_is_the_score_test_by_auxiliary_regression(five_node):
    data = five_node.assign(late=five_node.index >= 150)
    errors = smf.ols("y ~ x1", data).fit().resid
    new = [smf.ols(f"I({term}) ~ x1", data).fit().resid for term in ("late * 1", "late * x1")]
    scores = np.column_stack(new) * errors.to_numpy()[:, None]
    expected = 400 - np.linalg.lstsq(scores, np.ones(400), rcond=None)[1][0]
    res = sctest("y ~ x1", data, type="Chow", at=150, cov_type="HC")
    assert 2 * res.statistic == pytest.approx(expected)


@given(st.lists(st.integers(-4, 4), min_size=2, max_size=40))
def test_normal_scores_average_over_ties(values):
    quantiles = stats.norm.ppf((stats.rankdata(values, "ordinal") - 0.5) / len(values))
    expected = pd.Series(quantiles).groupby(values).transform("mean")
    assert_allclose(normal_scores(np.array([values]) / 3)[0], expected, atol=1e-12)


def test_tails_are_right_and_go_on_beyond_floats():
    assert_allclose(chi2_log_sf([0.5, 30, 5000], 2), [-0.25, -15, -2500])
    assert np.exp(sidak(np.log(0.1), 3)) == pytest.approx(1 - 0.9**3)
    log_p = maximum_log_sf(np.geomspace(0.5, 1e5, 300), 4, 2 * np.log(19))
    assert (np.diff(log_p) < 0).all()
    # Andrews (2003): 14.13 is the 5% point for three coefficients and 15% trimming.
    assert np.exp(maximum_log_sf(14.13, 3, 2 * np.log(17 / 3))) == pytest.approx(0.05, abs=0.012)


def test_only_the_noise_part_sees_a_change_in_noise():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=600) * np.repeat([1, 2], 300)}
    assert ccp_test("y ~ 1", data).pvalue < 1e-6
    assert ccp_test("y ~ 1", data, test="resample").pvalue == pytest.approx(0.002)
    assert ccp_test("y ~ 1", data, test=Scan(noise=False), cov_type="HC").pvalue > 0.05


def test_a_change_that_an_effect_absorbs_is_found_at_its_landmark():
    data = simulation.scenario("there_and_back").simulate(3000, seed=0)
    with_landmarks = ccp_test("y ~ .", data).pvalues["x3 + x4"]
    without = ccp_test("y ~ 1", data, keep="x3 + x4").pvalue
    assert with_landmarks < without / 100


@pytest.mark.parametrize("size", [3, 30, 3000])
def test_hac_power_does_not_collapse(size):
    noise = simulation.Scenario(simulation.LinearSCM(["y"], {}), {}).simulate(600, 0, ar=0.5)
    data = noise + size * np.repeat([0, 1, 0], 200)[:, None]
    assert ccp_test("y ~ 1", data, cov_type="HAC").pvalue < 1e-6
    assert ccp("y ~ 1", data, cov_type="HAC").breakpoints == pytest.approx([200, 400], abs=3)
    assert sctest("y ~ 1", data, cov_type="HAC", type="OLS-CUSUM").pvalue < 1e-6


def test_resampled_sums_are_those_of_projected_noise():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(30, 2)) + np.arange(30)[:, None] / 5)[0].T
    noise = rng.normal(size=(30, 4000))
    noise -= basis.T @ (basis @ noise)
    noise /= np.linalg.norm(noise, axis=0)
    blocks = Interval(0, 30).split(8)
    _, crosses, squares = Resample(draws=4000)._block_sums(basis, noise[:, 0], blocks)
    assert stats.ks_2samp(squares[0, 1:], (noise[:8] ** 2).sum(axis=0)).pvalue > 0.01
    assert stats.ks_2samp(crosses[0, 1, 1:], basis[1, :8] @ noise[:8]).pvalue > 0.01


def test_resample_is_seeded(five_node):
    runs = [ccp_test("y ~ x1 + x2", five_node[:200], test=Resample(seed=s)) for s in (0, 0, 1)]
    assert runs[0].pvalues.equals(runs[1].pvalues)
    assert not runs[0].pvalues.equals(runs[2].pvalues)


class TwoSample:
    def pvalue(self, y, X, split):
        residuals = y - X @ np.linalg.lstsq(X, y, rcond=None)[0]
        return stats.ks_2samp(*np.split(residuals, [split or len(y) // 2])).pvalue


def test_a_users_test_plugs_in(story):
    residuals = smf.ols("y ~ x", story).fit().resid
    expected = stats.ks_2samp(residuals[:80], residuals[80:]).pvalue
    res = ccp_test("y ~ x", story, at=80, test=TwoSample())
    assert res.pvalues["x"] == pytest.approx(expected, rel=1e-9, abs=0)
    assert ccp("y ~ x + z", story, test=TwoSample()).breakpoints.tolist() == [80]


def test_a_users_test_must_return_a_pvalue(story):
    class Broken:
        def pvalue(self, y, X, split):
            return float("nan")

    with pytest.raises(CCPError, match="Broken.pvalue returned nan"):
        ccp("y ~ x", story, test=Broken())
