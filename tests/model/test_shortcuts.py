"""What is done for speed alone gives what the plain way gives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from ccpstats import CCPError, CCPWarning, arrays, ccp, ccp_test, monitor
from ccpstats.engines.algebra import quantile
from ccpstats.model import calendar, covariance, features, fit, noise, profile
from ccpstats.model.choice import OtherSearches, choose_model

RNG = np.random.default_rng(0)
GAPPY = np.append(0, RNG.choice([1, 1, 1, 1, 2, 9], 299).cumsum())


@pytest.mark.parametrize("wander", [0, 1, 2])
@pytest.mark.parametrize("ar", [{}, {1: 0.5}, {1: 0.3, 12: 0.2}, {52: 0.4}], ids=str)
def test_whitening_in_blocks(monkeypatch, wander, ar):
    rng = np.random.default_rng(1)
    noise = covariance.Covariance(GAPPY, rng.uniform(0.5, 2, 300), ar, wander, 0.05)
    values = rng.normal(size=(3, 300))
    whole = noise.whiten(values)
    monkeypatch.setattr(covariance, "NUMBERS_AT_ONCE", 1)
    monkeypatch.setattr(covariance, "FEWEST_ROWS", 17)
    assert_allclose(noise.whiten(values), whole, atol=1e-10)


@given(st.integers(3, 400), st.integers(2, 130))
def test_sums_at_multiples(count, last):
    values = np.sin(np.arange(count))
    expected = [values[period::period].sum() for period in range(1, last + 1)]
    assert_allclose(calendar._sums_at_multiples(values, last)[1:], expected, atol=1e-12)


@pytest.mark.parametrize("walk", [0, 0.3])
def test_the_model_of_a_long_series_is_that_of_the_plain_search(monkeypatch, walk):
    rng, t = np.random.default_rng(3), np.arange(700)
    x, errors, steps = rng.normal(size=(3, 700))
    y = x + x**2 + 8 * (t >= 500) + np.sin(t / 2.3) + lfilter([1], [1, -0.4], errors)
    found = ccp("y ~ x", pd.DataFrame({"x": x, "y": y + walk * steps.cumsum()}))._findings

    def chosen(*changes):
        for module, name, value in changes:
            monkeypatch.setattr(module, name, value)
        return choose_model(found.design, found.settings.model_options)

    plain = chosen((calendar, "SPARE_HARMONICS", 99))
    monkeypatch.undo()
    long = chosen(
        *[
            (fit, "LONG", 200),
            (features, "KEPT_NUMBERS", 0),
            (features, "NUMBERS_AT_ONCE", 3000),
        ],
        *[(covariance, "NUMBERS_AT_ONCE", 2000), (covariance, "FEWEST_ROWS", 300)],
        *[(profile, "NUMBERS_AT_ONCE", 2000), (profile, "PATH_NUMBERS", 500)],
        (arrays, "CACHED_NUMBERS", 1000),
        (noise, "NUMBERS_AT_ONCE", 1),
    )
    assert {"curvature", "calendar"} <= {*plain.names} and 500 in plain.breaks
    assert (long.names, long.breaks, long.wander) == (plain.names, plain.breaks, plain.wander)
    assert long.mean == pytest.approx(plain.mean) and long.ratio == pytest.approx(plain.ratio)


def test_a_large_panel_is_worked_through_one_variable_at_a_time(monkeypatch):
    firm, year = np.divmod(np.arange(12 * 30), 30)
    x, errors = np.random.default_rng(6).normal(size=(2, len(year)))
    y = x * (1 + 3 * (year >= 20)) + 9 * ((firm == 4) & (year >= 10)) + errors
    data = pd.DataFrame({"firm": firm, "year": year, "x": x, "y": y})
    at_once = ccp("y ~ x", data, time="year", unit="firm")
    units = at_once.units()
    monkeypatch.setattr(arrays, "CACHED_NUMBERS", 100)
    in_turn = ccp("y ~ x", data, time="year", unit="firm")
    assert in_turn.dates.tolist() == [20] and 4 in units["unit"].tolist()
    pd.testing.assert_frame_equal(in_turn.units(), units)
    pd.testing.assert_frame_equal(in_turn.pvalues, at_once.pvalues)


def test_a_warning_of_what_the_data_need_seeks_no_dates_for_other_subsets(monkeypatch):
    x, errors = np.random.default_rng(7).normal(size=(2, 200))
    data = pd.DataFrame({"x": x, "y": x + lfilter([1], [1, -0.8], errors)})
    monkeypatch.delattr(OtherSearches, "needed_by")
    with pytest.warns(CCPWarning, match="residuals are autocorrelated"):
        ccp("y ~ x", data, adjust=False)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1), st.floats(0, 1))
def test_a_quantile_is_numpys(values, share):
    assert quantile(np.array(values), share) == pytest.approx(np.quantile(values, share), abs=1e-6)


def with_levels(levels, n=700):
    """x shifts at row 200, and y's own level at row 450."""
    rng, t = np.random.default_rng(4), np.arange(n)
    g, x = rng.permutation(t % levels), rng.normal(size=n) + 2 * (t >= 200)
    y = x + 3 * rng.normal(size=levels)[g] + 3 * (t >= 450) + rng.normal(size=n)
    return pd.DataFrame({"y": y, "x": x, "g": g})


def test_a_chow_test_with_a_kept_factor_is_statsmodels_f_test():
    data = with_levels(40)[:450].assign(late=lambda rows: rows.index >= 300)
    ours = ccp_test("y ~ x", data, keep="C(g)", at=300, test="chow", adjust=False)
    pooled, apart = (smf.ols(f, data).fit() for f in ("y ~ x + C(g)", "y ~ (x + C(g)) * late"))
    assert ours.pvalues.iloc[-1] == pytest.approx(apart.compare_f_test(pooled)[1])


@pytest.mark.parametrize("formula", [("y ~ x", "C(g)"), ("y ~ x + C(g)", None)], ids=str)
def test_a_trend_and_a_change_are_found_beside_a_wide_factor(formula):
    data = with_levels(64, 640).assign(t=range(640)).eval("y = y + t / 40")
    res = ccp(formula[0], data, keep=formula[1], time="t", exact=False, min_size=160)
    assert res.breakpoints.tolist() == [450] and list(res.adjustments) == ["trend"]
    theirs = smf.ols("y ~ x + C(g) + t + I(t >= 450)", data).fit().resid
    assert_allclose(res.components()["noise"], theirs, atol=1e-6)


def test_a_monitor_measures_a_slope_beside_a_wide_factor():
    data = with_levels(64).eval("y = y - 3 * (index >= 450) + 2 * (x - 2) * (index >= 620)")
    alarm = monitor("y ~ 1", data[:600], keep="x + C(g)").update(data[600:]).alarms.iloc[0]
    assert alarm["date"] == pytest.approx(620, abs=5) and alarm["quantity"] == "x"
    assert alarm["before"] == pytest.approx(1, abs=0.2)


def test_the_closest_of_very_many_terms_carry_the_model():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(400, 70))).add_prefix("x")
    data["y"] = 3 * data.x69 + data.x69**2 + rng.normal(size=400)
    res = ccp("y ~ 1", data, keep=" + ".join(data.columns[:-1]))
    assert "x69" in res.adjustments["curvature"] and len(res.breakpoints) == 0


def test_robust_tests_that_would_not_end_are_refused():
    data = with_levels(490, n=1500).assign(z=RNG.normal(size=1500))
    with pytest.raises(CCPError, match="the limit is 200,000,000.*cov_type="):
        ccp("y ~ x + z", data, keep="C(g)", cov_type="HAC")
