"""Bai and Perron's tests, selections and partial change, against their program and mbreaks."""

import pickle
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ccpstats import CCPError, CCPWarning, breakpoints, datasets, sctest
from ccpstats.structural import distributions
from ccpstats.structural.distributions import sup_f_quantile

DATA = Path(__file__).parents[1] / "data"
CASES = {
    "mbreaks_real": ("rate ~ 1", None),
    "mbreaks_sim_pure": ("y ~ x1 + x2", None),
    "mbreaks_sim_partial": ("y ~ z1", "w1 + w2"),
}


def run(name, **options):
    data = datasets.load_real_rate() if "real" in name else pd.read_csv(DATA / f"{name[8:]}.csv")
    return breakpoints(CASES[name][0], data, fixed=CASES[name][1], **options)


def assert_tests_equal(tests, theirs):
    statistics = tests["statistic"]
    assert_allclose(statistics.iloc[:5], theirs["supF"], rtol=1e-4)
    assert_allclose(statistics.iloc[7:], theirs["supF_next"][1:], rtol=1e-4, atol=1e-4)
    assert statistics["UDmax"] == pytest.approx(theirs["UDmax"], rel=1e-4)
    assert statistics["WDmax"] == pytest.approx(theirs["derived_WDmax_5pct"], rel=0.03)


@pytest.mark.parametrize("name", CASES)
def test_with_independent_errors_we_equal_mbreaks(reference, name):
    res, theirs = run(name), reference[name]
    assert_allclose(res.rss, theirs["ssr_by_breaks"], rtol=1e-6)
    assert_allclose(res.lwz, theirs["derived_LWZ"], atol=1e-4)
    assert res.to_dict()["partitions"][1:] == theirs["breaks_by_number"]
    assert_tests_equal(res.tests, theirs["iid"])
    for select in ("BIC", "LWZ", "sequential"):
        res, chosen = run(name, select=select), theirs["iid"][select]
        assert res.breakpoints.tolist() == chosen.get("breaks", [])
        if chosen["n_breaks"]:
            expected = [[*row, *chosen["fixed_coef"]] for row in chosen["coef_by_regime"]]
            assert_allclose(res.params, expected, atol=1e-4)
            assert (res.resid**2).sum() == pytest.approx(chosen["ssr"])


def test_with_hac_we_equal_bai_and_perrons_table(reference):
    assert_tests_equal(
        run("mbreaks_real", cov_type="HAC").tests, reference["mbreaks_real"]["robust_default"]
    )
    for select, dates in [("sequential", [24, 47, 79]), ("BIC", [47, 79]), ("LWZ", [47, 79])]:
        assert run("mbreaks_real", cov_type="HAC", select=select).breakpoints.tolist() == dates


@pytest.mark.parametrize("q", [1, 2, 3])
@pytest.mark.parametrize("level", [0.05, 0.1])
def test_our_critical_values_are_near_the_published_ones(reference, q, level):
    theirs = reference["bai_perron_critical_values"][f"level_{level:.2f}"][f"q{q}"]
    ours = [distributions.critical_value("supF", k, q, 0.15, level) for k in range(1, 6)]
    ours += [distributions.critical_value(test, 5, q, 0.15, level) for test in ("UDmax", "WDmax")]
    assert distributions.weighted_pvalue(np.array(ours[:5]) * ours[-1], q, 0.15) == pytest.approx(
        level
    )
    ours[-1] *= sup_f_quantile(level, q, 0.15)
    ours += [sup_f_quantile(1 - (1 - level) ** (1 / k), q, 0.15) for k in range(1, 6)]
    expected = [*theirs["supF"], theirs["UDmax"], theirs["WDmax"], *theirs["supF_next"]]
    assert_allclose(ours, expected, rtol=0.03)
    assert distributions.pvalue("supF", ours[2], 3, q, 0.15) == pytest.approx(level)


@pytest.mark.parametrize("q", [1, 10, 13])
def test_the_simulation_agrees_with_theory_and_with_a_closed_form(q):
    from scipy.stats import chi2

    assert distributions.critical_value("supF", 1, q, 0.1) == pytest.approx(
        sup_f_quantile(0.05, q, 0.1), rel=0.02
    )
    # Three breaks in regimes of a quarter can lie in only one place.
    assert distributions.critical_value("supF", 3, q, 0.25) == pytest.approx(
        chi2.isf(0.05, 3 * q) / 3, rel=0.02
    )


def test_outside_the_tables_the_summary_says_so(nile):
    res = breakpoints("volume ~ 1", nile, min_size=3)
    assert res.tests["pvalue"].isna()[["supF(1)", "supF(2)", "supF(2|1)"]].tolist() == [
        False,
        True,
        False,
    ]
    assert "No p-value for supF(2)" in str(res.summary())


def test_fixed_terms_are_those_of_one_joint_regression(belts):
    res = breakpoints(
        "np.log(front) ~ 1", belts, fixed="C(month_of_year)", min_size=6, max_breaks=3
    )
    formula = "np.log(front) ~ C(regime) + C(month_of_year)"
    joint = smf.ols(formula, belts.assign(regime=res.regimes)).fit()
    assert 169 in res.breakpoints and "Fixed:       C(month_of_year)" in str(res.summary())
    assert_allclose(res.fittedvalues, joint.fittedvalues)
    assert_allclose(res.ols(0).bse[:12], joint.bse.filter(regex="Intercept|month"))
    for twin in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(twin.predict(belts[-5:]), joint.fittedvalues[-5:])


@pytest.mark.parametrize(("fixed", "free"), [("z", "late + late:x"), ("1 + z", "late:x")])
def test_a_partial_chow_test_is_statsmodels_f_test(story, fixed, free):
    data = story.assign(late=1.0 * (story.index >= 60))
    wide, narrow = (smf.ols(f"y ~ x + z {more}", data).fit() for more in (f"+ {free}", ""))
    test = sctest("y ~ x", data, type="Chow", at=60, fixed=fixed)
    assert_allclose([test.statistic, test.pvalue], wide.compare_f_test(narrow)[:2])
    score = smf.ols(f"resid ~ x + z + {free}", data.assign(resid=narrow.resid)).fit()
    variance = score.model.pinv_wexog * narrow.resid.to_numpy() ** 2 @ score.model.pinv_wexog.T
    slopes = score.params.to_numpy()[3:]
    robust = sctest("y ~ x", data, type="Chow", at=60, fixed=fixed, cov_type="HC")
    assert robust.statistic * len(slopes) == pytest.approx(
        slopes @ np.linalg.solve(variance[3:, 3:], slopes)
    )
    with pytest.raises(CCPError, match="no coefficient"):
        breakpoints("y ~ x", data, fixed="1 + x")


def test_a_kink_gets_the_likelihood_ratio_interval(nile):
    t = np.arange(200)
    y = 0.05 * np.maximum(t - 100, 0) + np.random.default_rng(0).normal(size=200)
    res = breakpoints("y ~ t", {"y": y, "t": t}, breaks=1)
    with pytest.warns(CCPWarning, match="LR"):
        res.conf_int()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        breakpoints("volume ~ 1", nile).conf_int()
        lower, _, upper = res.conf_int(method="LR").iloc[0, :3]
        assert res.summary().tables[1].body[0][-2:] == [str(lower), str(upper)]
    assert lower <= 100 <= upper


@pytest.mark.parametrize("kind", ["supF", "Chow", "OLS-CUSUM", "Rec-CUSUM"])
@pytest.mark.parametrize("rows", [slice(None), slice(30, None)])
def test_the_path_crosses_its_boundary_when_the_test_rejects(nile, kind, rows):
    test = sctest("volume ~ 1", nile[rows], type=kind, time="year")
    path = test.process
    assert (
        (path["statistic"].abs() > path["boundary"]).any()
        == (test.pvalue < 0.05)
        == (not rows.start)
    )
    if kind != "Rec-CUSUM":
        assert path["statistic"].abs().max() == pytest.approx(test.statistic)
    assert list(test.plot().axes[0].lines[0].get_xdata()) == list(path.index)
    plt.close("all")


def test_a_late_dummy_does_not_blind_the_recursive_cusum():
    t = np.arange(200)
    y = np.random.default_rng(0).normal(size=200) + 10 * (t >= 100)
    test = sctest("y ~ d", {"y": y, "d": 1.0 * (t >= 171)}, type="Rec-CUSUM")
    assert test.pvalue < 0.001 and len(test.process) == 198


def test_the_default_size_adapts_and_a_smaller_one_is_hinted_at(story):
    assert breakpoints("y ~ x + I(x**2)", story[70:90]).breakpoints.tolist() == [10]
    y = np.random.default_rng(0).normal(size=400)
    y[200:212] += 2.5
    y[188:200] -= 2.5
    assert "With min_size=12, there would be a break at 188" in str(
        breakpoints("y ~ 1", {"y": y}).summary()
    )
