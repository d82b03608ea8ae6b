import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from ccpstats import CCPError, ccp, ccp_by, ccp_test, simulation

N = 600


def untidy(trouble, step=0.0):
    """x shifts at row 200; with `step`, so does y's own equation, at row 400."""
    rng, t = np.random.default_rng(3), np.arange(N)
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
    calm, changed = (ccp("y ~ x", untidy(trouble, step)) for step in (0, 6))
    assert list(calm.adjustments) == [trouble] and "Allowed for: " in str(calm.summary())
    assert len(calm.breakpoints) == 0
    assert changed.breakpoints == pytest.approx([400], abs=3)


@pytest.mark.parametrize("trouble", ["dynamics", "curvature", "spread"])
def test_the_literal_model_is_misled(trouble):
    data = untidy(trouble)
    assert ccp_test("y ~ x", data, adjust=False).pvalue < 0.05 < ccp_test("y ~ x", data).pvalue


def test_clean_data_and_the_papers_methods_are_left_alone():
    assert ccp("y ~ x", untidy("none")).adjustments == {}
    assert ccp("y ~ x", untidy("dynamics"), method="prune").adjustments == {}
    assert "dynamics" in ccp("y ~ x", untidy("dynamics"), method="prune", adjust=True).adjustments


def test_only_the_named_adjustments_are_made():
    assert ccp("y ~ x", untidy("outliers"), adjust=["dynamics"]).adjustments == {}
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
    assert res.compare()["position"].tolist() == [400]
    assert "1 outlier (at 123)" in str(res.summary())


def test_groups_are_adjusted_each_on_its_own():
    panel = pd.concat(untidy(trouble).assign(g=trouble) for trouble in ("none", "curvature"))
    grouped = ccp_by("y ~ x", panel, "g")
    assert [list(grouped[g].adjustments) for g in ("none", "curvature")] == [[], ["curvature"]]
    assert "curvature in 1" in str(grouped.summary())


@pytest.mark.parametrize("seed", [5023, 5033, 5037])
def test_zeros_that_thin_out_are_one_change(seed):
    rng = np.random.default_rng(seed)
    sold = rng.random(365) < np.where(np.arange(365) < 200, 0.2, 0.6)
    res = ccp("y ~ 1", {"y": sold * rng.lognormal(3, 1, 365)})
    assert res.breakpoints == pytest.approx([200], abs=30)


def test_ties_beside_a_kept_trend_are_no_change():
    y = np.random.default_rng(0).poisson(0.3, 400) * 1.5
    assert len(ccp("y ~ 1", {"y": y, "t": np.arange(400)}, keep="t").breakpoints) == 0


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


@pytest.mark.parametrize("seed", [1711, 1717])
def test_both_ends_of_an_episode_show_beside_an_effect(seed):
    res = ccp("y ~ .", simulation.scenario("there_and_back").simulate(1000, seed))
    assert "outliers" in res.adjustments
    assert res.breakpoints == pytest.approx([350, 650], abs=20)
