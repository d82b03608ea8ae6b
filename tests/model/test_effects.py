import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ccpstats
from ccpstats import CCPError, CCPWarning, ccp, ccp_test

T = np.arange(144)
DATES = pd.date_range("2001", periods=144, freq="MS")
X, NOISE, OTHER = np.random.default_rng(5).normal(size=(3, 144))
CALM = 100 + 10 * np.sin(2 * np.pi * T / 12) + 3 * X + NOISE
FADING = 20 * (T >= 120) * 0.5 ** (np.abs(T - 120) / 3)
STEP = 15.0 * (T >= 120)


def months(y, **columns):
    return pd.DataFrame({"y": y, "x": X, "date": DATES, **columns})


def known(data, formula="y ~ x", **options):
    return ccp_test(formula, data, time="date", at="2011-01", **options)


@pytest.fixture(scope="module")
def stepped():
    return ccp("y ~ x", months(CALM + STEP), time="date")


def test_an_effect_that_fades_is_followed_row_by_row():
    table = ccp("y ~ x", months(CALM + FADING), time="date").effect(until="2011")
    assert table.index.equals(DATES[120:132])
    assert_allclose(table["effect"], FADING[120:132], atol=4)
    lower, upper = table[["cumulative_lower", "cumulative_upper"]].iloc[-1]
    assert 0.5 * FADING.sum() < lower < FADING[:132].sum() < upper < 1.5 * FADING.sum()


@settings(max_examples=8)
@given(st.floats(-1e3, 1e3), st.integers(120, 143))
def test_what_is_expected_has_not_seen_the_later_rows(size, row):
    usual, moved = (known(months(y)).effect() for y in (CALM, CALM + size * (row <= T)))
    assert_allclose(moved[["expected", "lower", "upper"]], usual[["expected", "lower", "upper"]])
    assert_allclose(moved["cumulative"], (moved["observed"] - moved["expected"]).cumsum())


@settings(max_examples=8)
@given(st.sampled_from([-1e6, -1, 1e-6, 1e6]), st.floats(0.01, 0.9))
def test_the_effect_is_in_the_units_of_the_response(unit, alpha):
    usual, scaled = (known(months(k * (CALM - 100 + STEP))).effect(alpha=alpha) for k in (1, unit))
    assert_allclose(scaled["effect"], unit * usual["effect"], rtol=1e-4)
    widths = [table["cumulative_upper"] - table["cumulative_lower"] for table in (usual, scaled)]
    assert_allclose(widths[1], abs(unit) * widths[0], rtol=1e-3)
    assert (scaled["lower"] < scaled["expected"]).all() and (widths[1] > 0).all()


def test_an_effect_of_the_response_is_left_out_and_named():
    y = X + NOISE + STEP / 3
    res = ccp("y ~ x + z", months(y, z=y + OTHER), time="date")
    with pytest.warns(CCPWarning, match="leaves out z, which behaves as an effect of y"):
        table = res.effect(until="2011")
    assert table["effect"].mean() == pytest.approx(5, abs=1)


def test_a_lag_of_the_response_does_not_bring_in_its_later_values():
    with pytest.warns(CCPWarning, match="later values of y"):
        table = known(months(X + NOISE + STEP), lags=1).effect()
    assert table["effect"].mean() == pytest.approx(15, abs=1.5)


def test_a_band_that_says_nothing_is_noted_and_its_advice_works():
    data = months(5 * OTHER.cumsum() + 60 * (T >= 40))
    test = ccp_test("y ~ 1", data, time="date", at=DATES[40])
    with pytest.warns(CCPWarning, match="the band says little") as said:
        test.effect()
    assert "the band says little" in " ".join(test.summary().notes())
    until = str(said[0].message).split("until=")[1].strip("'.")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(ccp_test("y ~ 1", data, time="date", at=DATES[40], until=until).effect()) > 3


def test_the_summary_the_plot_and_explain_agree_with_it(stepped):
    table = stepped.effect()
    assert f"{table['cumulative'].iloc[-1]:.0f}" in str(stepped.summary(effect=True))
    level = stepped.explain().query("quantity == 'level'").iloc[0]
    assert level["difference"] == pytest.approx(table["effect"].mean(), abs=1)
    figure = stepped.plot_effect()
    for ax, name in zip(figure.axes, ["expected", "effect", "cumulative"], strict=True):
        drawn = [line.get_ydata()[-24:] for line in ax.lines if len(line.get_ydata()) >= 24]
        assert any(np.allclose(values, table[name]) for values in drawn) and ax.collections
    _, ax = plt.subplots()
    assert stepped.plot_effect(ax=ax) is ax.figure and ax.lines
    plt.close("all")


def test_it_ends_before_the_next_change_and_one_of_several_must_be_named():
    res = ccp("y ~ x", months(CALM + STEP + 20 * (T >= 70)), time="date")
    with pytest.raises(CCPError, match="2 causal changes.*date='2006-11"):
        res.effect()
    assert res.effect("2006-11").index.equals(DATES[70:120])
    assert res.effect("2011-01")["effect"].mean() == pytest.approx(15, abs=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"date": "2020-01"}, "2020-01"),
        ({"date": "1990-01"}, "1990-01"),
        ({"date": "2001-03"}, "Too few rows before"),
        ({"until": "2005-01"}, "before the change"),
        ({"unit": "a"}, "unit"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_bad_input_is_refused(stepped, arguments, cause):
    with pytest.raises(CCPError, match=cause):
        stepped.effect(**arguments)


def test_an_effect_needs_a_date():
    with pytest.raises(CCPError, match="no causal change"):
        ccp("y ~ x", months(CALM), time="date").effect()
    with pytest.raises(CCPError, match="at="):
        ccp_test("y ~ x", months(CALM), time="date").effect()
    with pytest.raises(CCPError, match="at="):
        ccp_test("y ~ x", months(CALM), time="date", until="2005")


@pytest.mark.parametrize("rows", [1, 2, 8])
def test_a_known_span_is_tested_and_sized(rows):
    data = months(CALM + STEP * (120 + rows > T))
    test = known(data, until=DATES[119 + rows])
    assert test.pvalue < 0.01 and len(test.effect()) == rows
    assert test.to_dict()["size"]["cumulative"] == pytest.approx(15 * rows, rel=0.25)
    assert f"{test.effect()['effect'].mean():.1f}" in str(test.summary())
    assert "outlier" not in str(test.summary())


def test_a_change_that_builds_up_within_the_span_and_outlasts_it_is_found():
    data = months(CALM + 15 * np.clip((T - 103) / 5, 0, 1))
    assert ccp_test("y ~ x", data, time="date", at=DATES[100], until=DATES[115]).pvalue < 1e-4


def test_a_span_that_ends_before_a_change_is_not_charged_with_it():
    data = pd.DataFrame(
        {"y": np.random.default_rng(8).normal(size=800) + 9 * (np.arange(800) > 610)}
    )
    data.index = pd.date_range("2020", periods=800)
    assert ccp_test("y ~ 1", data, at=data.index[600], until=data.index[606]).pvalue > 0.001


@pytest.mark.parametrize("early", [1, 3])
def test_a_date_named_just_before_a_change_finds_it(early):
    assert ccp_test("y ~ x", months(CALM + STEP), time="date", at=DATES[120 - early]).pvalue < 0.01


def test_a_span_of_counts_is_tested_by_the_deviance():
    data = months(np.random.default_rng(6).poisson(1 + 6 * ((T >= 120) & (T < 126))))
    test = known(data, "y ~ 1", until="2011-06", family="poisson", adjust=False)
    whole, earlier, later = (
        smf.glm("y ~ 1", data[rows], family=sm.families.Poisson()).fit()
        for rows in (slice(126), slice(120), slice(120, 126))
    )
    gain = whole.deviance - earlier.deviance - later.deviance
    dispersion = max(earlier.pearson_chi2 / earlier.df_resid, 1)
    assert test.pvalue == pytest.approx(stats.f.sf(gain / dispersion, 1, 119), rel=1e-4)


def test_a_stored_result_keeps_its_effect_and_can_still_forecast(stepped, tmp_path):
    stepped.save(tmp_path / "result")
    opened = ccpstats.load(tmp_path / "result")
    pd.testing.assert_frame_equal(opened.effect(), stepped.effect())
    assert opened.effect().attrs == stepped.effect().attrs != {}
    future = {"x": [0.0, 1.0]}
    pd.testing.assert_frame_equal(opened.forecast(future), stepped.forecast(future))


def panel(change):
    """Twelve firms over 60 years with large common shocks; `change` is by year and firm."""
    rng, (year, firm) = np.random.default_rng(7), np.indices((60, 12)).reshape(2, -1)
    x, noise = rng.normal(size=(2, 720))
    y = firm + 2 * rng.normal(size=60)[year] + x + noise / 2 + change(year, firm)
    data = pd.DataFrame({"y": y, "x": x, "year": 1950 + year, "firm": [f"f{k}" for k in firm]})
    return ccp("y ~ x", data, time="year", unit="firm")


def test_a_unit_is_set_against_what_the_others_predict():
    res = panel(lambda year, firm: 5 * (firm == 3) * (year >= 50))
    table = res.effect(unit="f3")
    assert table.index.tolist() == list(range(2000, 2010))
    assert_allclose(table["effect"], 5, atol=1.8)
    # The other firms show that none wanders, so eight earlier years are enough.
    short = res.effect(1958, until=1963, unit="f4").iloc[-1]
    assert short["cumulative_upper"] - short["cumulative_lower"] < 15
    assert abs(res.effect(2000, unit="f4")["effect"].mean()) < 0.8
    assert "f3" in res.plot_effect(unit="f3").axes[0].get_title(loc="left")
    plt.close("all")


def test_a_common_change_has_its_effect_on_the_mean_of_each_date():
    res = panel(lambda year, firm: 20 * (year >= 50))
    assert res.effect()["effect"].mean() == pytest.approx(20, abs=3)
    ahead = res.forecast({"year": [2010], "firm": ["f5"], "x": [0.0]})
    assert ahead["mean"].tolist() == pytest.approx([25], abs=3)


def test_an_effect_that_runs_far_past_a_fading_change_names_the_until_to_pass():
    res = ccp("y ~ x", months(CALM + 30 * (T >= 70) * 0.5 ** (np.abs(T - 70) / 4)), time="date")
    until = res.compare()["until"].iloc[0]
    with pytest.warns(CCPWarning, match=f"pass until='{until:%Y-%m-%d}'"):
        res.effect()
    assert not any("faded" in note for note in res.effect(until="2012-12").attrs["notes"])
