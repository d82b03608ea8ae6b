import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from ccpstats import CCPError, ccp, ccp_by, ccp_test

N = 600
SEEDS = range(7)


def mostly(outcomes):
    """What holds in nine runs of ten holds in four of seven but for a chance of 0.003."""
    return sum(outcomes) >= 4


def untidy(trouble, step=0.0, seed=0):
    """x shifts at row 200; with `step`, so does y's own equation, at row 400."""
    rng, t = np.random.default_rng(seed), np.arange(N)
    x, noise = rng.normal(size=N) + 2 * (t >= 200), rng.normal(size=N)
    y = x + step * (t >= 400)
    y += {
        "dynamics": lfilter([1], [1, -0.8], noise),
        "curvature": noise + 0.5 * x**2,
        "spread": noise * np.exp(0.4 * (x - 2)),
        "outliers": noise + 9999 * (t == 77),
    }.get(trouble, noise)
    return pd.DataFrame({"y": y, "x": x})


@pytest.mark.parametrize("trouble", ["dynamics", "curvature", "spread", "outliers"])
def test_a_trouble_is_named_and_neither_makes_nor_hides_a_change(trouble):
    calm = [ccp("y ~ x", untidy(trouble, 0, seed)) for seed in SEEDS]
    assert all(trouble in res.adjustments for res in calm)
    assert mostly(list(res.adjustments) == [trouble] for res in calm)
    assert "Allowed for: " in str(calm[0].summary())
    assert mostly(len(res.breakpoints) == 0 for res in calm)
    changed = [ccp("y ~ x", untidy(trouble, 8, seed)).breakpoints.tolist() for seed in SEEDS]
    assert mostly(found == pytest.approx([400], abs=3) for found in changed)


@pytest.mark.parametrize("trouble", ["dynamics", "curvature", "spread"])
def test_the_literal_model_is_misled(trouble):
    draws = [untidy(trouble, 0, seed) for seed in SEEDS]
    assert mostly(ccp_test("y ~ x", data, adjust=False).pvalue < 0.05 for data in draws)
    assert mostly(ccp_test("y ~ x", data).pvalue > 0.05 for data in draws)


def test_clean_data_and_the_papers_methods_are_left_alone():
    assert mostly(ccp("y ~ x", untidy("none", 0, seed)).adjustments == {} for seed in SEEDS)
    assert ccp("y ~ x", untidy("dynamics"), method="prune").adjustments == {}
    assert "dynamics" in ccp("y ~ x", untidy("dynamics"), method="prune", adjust=True).adjustments


def test_only_the_named_adjustments_are_made():
    assert "outliers" not in ccp("y ~ x", untidy("outliers"), adjust=["dynamics"]).adjustments
    with pytest.raises(CCPError, match="'curvature'"):
        ccp("y ~ x", untidy("none"), adjust=["curves"])


def test_the_fit_stays_that_of_the_users_formula():
    data = untidy("dynamics")
    res, fit = ccp("y ~ x", data), smf.ols("y ~ x", data).fit()
    assert res.nobs == N and list(res.pvalues.index) == ["(none)", "x"]
    assert_allclose(res.params.iloc[0], fit.params)
    assert_allclose(res.resid, fit.resid)


@pytest.mark.parametrize("column", ["y", "x"])
def test_a_stray_value_is_named_and_is_no_break(column):
    data = untidy("none", step=10)
    data.loc[123, column] = 9999
    res = ccp("y ~ x", data)
    assert 400 in res.breakpoints and not res.compare()["position"].between(110, 136).any()
    assert "1 outlier (at 123)" in str(res.summary())


def test_groups_are_adjusted_each_on_its_own():
    panel = pd.concat(untidy(trouble).assign(g=trouble) for trouble in ("none", "curvature"))
    grouped = ccp_by("y ~ x", panel, "g")
    assert ["curvature" in grouped[g].adjustments for g in ("none", "curvature")] == [False, True]
    assert "curvature in 1" in str(grouped.summary())


def test_zeros_that_thin_out_are_one_change():
    def found(rng):
        sold = rng.random(365) < np.where(np.arange(365) < 200, 0.15, 0.7)
        return ccp("y ~ 1", {"y": sold * rng.lognormal(3, 1, 365)}).breakpoints.tolist()

    assert mostly(found(np.random.default_rng(s)) == pytest.approx([200], abs=30) for s in SEEDS)


def test_ties_beside_a_kept_trend_are_no_change():
    draws = [np.random.default_rng(seed).poisson(0.3, 400) * 1.5 for seed in SEEDS]
    results = (ccp("y ~ 1", {"y": y, "t": np.arange(400)}, keep="t") for y in draws)
    assert mostly(len(res.breakpoints) == 0 for res in results)


@pytest.mark.parametrize("n", [8, 12, 20, 35])
@pytest.mark.parametrize("response", ["noise", "constant", "exact", "step"])
def test_short_and_degenerate_series_get_an_answer(n, response):
    x, noise = np.random.default_rng(n).normal(size=(2, n))
    y = {
        "noise": noise,
        "constant": 0 * x + 2.5,
        "exact": 2 * x,
        "step": 5.0 * (np.arange(n) > n / 2),
    }
    res = ccp("y ~ x", {"y": y[response], "x": x})
    assert 0 <= res.pvalue <= 1 and " nan" not in str(res.summary())


def test_both_ends_of_an_episode_show_beside_an_effect():
    def found(rng):
        x, noise, other = rng.normal(size=(3, N))
        y = x + noise + 3 * (abs(np.arange(N) - 299.5) < 50)
        return ccp("y ~ x + z", {"y": y, "x": x, "z": y + other}).breakpoints.tolist()

    assert mostly(
        found(np.random.default_rng(s)) == pytest.approx([250, 350], abs=5) for s in SEEDS
    )
