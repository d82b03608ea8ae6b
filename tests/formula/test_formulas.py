import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ccpstats import CCPError, breakpoints, ccp, ccp_test


def subsets(formula, data, **options):
    return ccp_test(formula, data, **options).pvalues.index.tolist()


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x * z",
        "y ~ 0 + x",
        "y ~ 1",
        "np.abs(y) ~ I(x**2) + C(season) + center(z)",
        "y ~ C(season, Treatment(2)):x + bs(z, df=4)",
        "y ~ C(season, Sum) + I(x > 0)",
    ],
)
def test_design_is_patsys(story, formula):
    data = story.assign(season=np.arange(120) % 4)
    ours, theirs = breakpoints(formula, data, breaks=0).ols(0), smf.ols(formula, data).fit()
    pd.testing.assert_series_equal(ours.params, theirs.params)
    assert_allclose(ours.bse, theirs.bse)
    assert ours.rsquared == pytest.approx(theirs.rsquared, abs=1e-10)


def test_subsets_are_over_terms_and_respect_hierarchy(story):
    data = story.assign(season=np.arange(120) % 4)
    assert subsets("y ~ x * z", data) == ["(none)", "x", "z", "x + z", "x + z + x:z"]
    assert subsets("y ~ C(season) + x", data, keep="x") == ["(none)", "C(season)"]
    assert subsets("y ~ x + z + season", data, max_terms=1) == ["(none)", "x", "z", "season"]
    assert subsets("y ~ x * z + season", data, keep="x:z") == ["(none)", "season"]


def test_dot_is_every_other_column(story):
    assert subsets("y ~ .", story, time="month")[-1] == "x + z"
    assert subsets("np.abs(y) ~ . - x", story, time="month") == ["(none)", "z"]


def test_lags_follow_time_and_not_row_order(story):
    by_hand = story.assign(y1=story.y.shift(), x2=story.x.shift(2), dz=story.z.diff())
    expected = smf.ols("y ~ y1 + x2 + dz", by_hand).fit().params
    shuffled = story.sample(frac=1, random_state=0)
    fit = breakpoints("y ~ lag(y) + lag(x, 2) + diff(z)", shuffled, time="month", breaks=0)
    assert_allclose(fit.params.iloc[0], expected)


def test_lags_option_keeps_lags_of_numeric_terms(story):
    data = story.assign(season=np.arange(120) % 4, trend=np.arange(120))
    res = ccp("y ~ x + C(season)", data, keep="trend", lags=2, missing="raise")
    lagged = [name for name in res.params if name.startswith("lag")]
    assert lagged == ["lag(y, 1)", "lag(y, 2)", "lag(x, 1)", "lag(x, 2)"]
    assert len(res.pvalues) == 4
    assert "2 rows dropped (lags: 2)" in str(res.summary())


def test_callers_functions_and_arrays_follow_the_sort(story):
    def double(values):
        return 2 * values

    backwards = story.iloc[::-1]
    outside, C, lag = backwards.z.to_numpy(), 1.0, 4  # noqa: F841
    res = ccp("y ~ double(x) + outside", backwards, time="month", keep="C(lag(x) > 0)")
    plain = ccp("y ~ I(2 * x) + z", story, time="month", keep="C(lag(x) > 0)")
    assert_allclose(res.pvalues, plain.pvalues)


@pytest.mark.parametrize("name", ["C", "I", "Q", "yield", "class", "real gdp", "a.b", "µ", "lag"])
def test_plain_odd_names_need_no_quotes(story, result, name):
    res = ccp(f"y ~ I({name} * 1) + z", story.rename(columns={"x": name}), time="month")
    assert_allclose(res.pvalues, result.pvalues)


@pytest.mark.parametrize("name", ["it's", 'say "x"', "a + b", "1/0", "a~b", "$", 7, "back\\slash"])
def test_any_name_works_through_dot_q_and_backticks(story, result, name):
    data = story.rename(columns={"x": name})
    formulas = ["y ~ .", f"y ~ Q({name!r}) + z"] + [f"y ~ `{name}` + z"] * isinstance(name, str)
    for formula in formulas:
        assert_allclose(ccp(formula, data, time="month").pvalues, result.pvalues)


def test_one_nan_costs_a_stateful_transform_one_row(story):
    story.loc[5, "x"] = np.nan
    for term in ("center(x)", "standardize(x)", "bs(x, df=3)"):
        assert ccp(f"y ~ {term}", story).nobs == 119


def test_boolean_response_is_one_column(story):
    flags = story.assign(y=story.y > 2)
    assert_allclose(ccp("y ~ x", flags).pvalues, ccp("y ~ x", flags.astype({"y": int})).pvalues)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ xx", "'xx' is not a column.*Did you mean 'x'"),
        ("y ~ np.log(zz)", "'zz' is not a column"),
        ("y ~ id", "'id' is not a column"),
        ("y ~ lgo(x)", "no function 'lgo'"),
        ("y ~ text", "text holds numbers stored as text.*pd.to_numeric"),
        ("y ~ np.log(text)", "text holds numbers stored as text"),
        ("text ~ x", "text holds numbers stored as text"),
        ("y ~ month", "month holds dates.*time="),
        ("y ~ day", "day holds dates"),
        ("y ~ name", "name has 120 categories"),
        ("y ~ np.log(zero)", r"np.log\(zero\) is infinite in 1 row, first at 0"),
        ("y ~ center(np.log(zero))", "is infinite"),
        ("y ~ np.sqrt(x)", r"np.sqrt\(x\) is undefined"),
        ("y ~ I(x^2)", r"write \*\*"),
        ("y ~ blank", "No row is complete: blank"),
        ("y ~ y", "both sides"),
        ("y + x ~ z", "one response"),
        ("x + z", "no response"),
        ("y ~ (x", "cannot be read"),
        ("y ~ 0", "no terms"),
        ("y ~ lag(x, -1)", "whole number"),
    ],
)
def test_traps_are_refused_by_name(story, formula, message):
    data = story.assign(
        text=story.x.abs().astype(str),
        day=story.month.astype(str),
        name=[f"n{row}" for row in range(120)],
        zero=np.arange(120),
        blank=np.nan,
    )
    with pytest.raises(CCPError, match=message):
        ccp(formula, data)


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ (a + b + c + d + e + f + g + h)**2"])
def test_too_many_subsets_are_refused(formula):
    data = pd.DataFrame(0.0, index=range(5), columns=["y", *"abcdefghijklmnopqrstuvwx"])
    with pytest.raises(CCPError, match="65,536 subsets.*keep=.*max_terms="):
        ccp(formula, data, screen=False)
