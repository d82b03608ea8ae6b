import copy
import csv
import io
import json
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from ccpstats import CCPError, Prune, breakpoints, ccp, ccp_by, ccp_test, sctest, simulation

CALLS = [ccp, ccp_test, breakpoints, sctest, lambda f, d: ccp_by(f, d.assign(g="a"), "g")]


def test_the_tables_tell_one_story(story, result):
    table = result.compare()
    assert table[["position", "kind"]].to_numpy().tolist() == [[40, "non-causal"], [80, "causal"]]
    structural = breakpoints("y ~ x + z", story, min_size=8).breakpoints
    assert table["structural"].tolist() == [row in structural for row in (40, 80)]
    assert (table["pvalue"] < 0.05).tolist() == [False, True]
    assert "z" not in table["invariant_set"][0] and table["invariant_set"][1] is None
    assert list(result.pvalues) == ["whole sample", "regime 0", "regime 1", "regimes 0-1"]
    assert result.pvalue == result.pvalues["whole sample"].max()
    segments = result.segments
    assert segments["pvalue"].tolist() == result.pvalues[["regime 0", "regime 1"]].max().tolist()
    assert segments["nobs"].tolist() == [80, 40]
    assert segments["last"].astype(str).tolist() == ["1996-08", "1999-12"]


def test_common_terms_are_the_causes():
    res = ccp("y ~ .", simulation.scenario("non_causal_only").simulate(2000, seed=0))
    assert res.segments["common_terms"].tolist() == [("x1", "x2")]


@pytest.mark.parametrize(
    ("cov_type", "theirs"),
    [
        ("nonrobust", {}),
        ("HC", {"cov_type": "HC1"}),
        ("HC3", {"cov_type": "HC3"}),
        ("HAC", {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}),
    ],
)
def test_ols_is_statsmodels(story, cov_type, theirs):
    res = ccp("y ~ x + z", story, cov_type=cov_type)
    for subset, formula in [
        (None, "y ~ x + z"),
        (["x"], "y ~ x"),
        ("z + x", "y ~ x + z"),
        ((), "y ~ 1"),
    ]:
        ours, expected = res.ols(0, subset), smf.ols(formula, story[:80]).fit(**theirs)
        pd.testing.assert_series_equal(ours.bse, expected.bse)
        assert_allclose(
            [ours.aic, ours.condition_number], [expected.aic, expected.condition_number]
        )
    assert "Intercept" in str(summary_col([res.ols(0), res.ols(-1)]))
    assert "OLS Regression Results" in str(res.ols(1).summary())


def test_ols_survives_extreme_columns_and_leaves_out_aliased_ones(story, result):
    data = story.assign(x=story.x * 1e-9, z=story.z + 1e8, late=story.index >= 100)
    res = ccp("y ~ x + z", data)
    assert_allclose(res.ols(0).tvalues.iloc[1:], result.ols(0).tvalues.iloc[1:], rtol=1e-5)
    assert ccp("y ~ x + late", data).params["late[T.True]"].isna().tolist() == [True, False]
    with pytest.raises(CCPError, match="from 0 to 1"):
        res.ols(2)
    with pytest.raises(CCPError, match="'w' is not a term"):
        res.ols(0, "x + w")


def test_regimes_drop_into_the_next_regression(story, result):
    fit = smf.ols("y ~ C(regime) * (x + z)", story.assign(regime=result.regimes)).fit()
    assert_allclose(result.resid, fit.resid, atol=1e-9)
    assert_allclose(result.fittedvalues, fit.fittedvalues)


@pytest.mark.parametrize("call", CALLS)
def test_results_are_copied_pickled_and_turned_to_json(story, call):
    res = call("y ~ x + z", story.set_index("month"))
    for twin in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert str(twin.summary()) == str(res.summary())
    assert json.loads(json.dumps(res.to_dict(), allow_nan=False)) == res.to_dict()
    assert isinstance(res.summary(), Summary)
    assert type(res).__name__ in repr(res) and "<table" in res._repr_html_()


@pytest.mark.parametrize("call", CALLS)
def test_text_stays_within_80_columns(story, call):
    data = story.rename(columns={"x": "x" * 100, "z": "a long name " * 9 + "z"})
    data = data.set_index(data.pop("month").dt.to_timestamp(how="end").dt.tz_localize("UTC"))
    assert max(map(len, str(call("y ~ .", data).summary()).splitlines())) <= 80


@pytest.fixture
def hostile(story):
    names = {"x": "<b>x</b> & a,b", "z": "=1+1 ~^_%$#{}\\"}
    return ccp("y ~ .", story.rename(columns=names), time="month").summary(), list(names.values())


def test_names_stay_text_in_html(hostile):
    summary, names = hostile
    tags, text, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), text.append
    parser.feed(summary.as_html() + "".join(table.as_html() for table in summary.tables))
    assert "b" not in tags
    assert all(name in "".join(text) for name in names)


def test_names_stay_text_in_csv(hostile):
    summary, names = hostile
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert names[0] in cells and "'" + names[1] in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_names_stay_text_in_latex(hostile):
    latex = hostile[0].as_latex()
    assert r"=1+1 \textasciitilde{}\textasciicircum{}\_\%\$\#\{\}\textbackslash{}" in latex
    assert r"\textless{}b\textgreater{}x" in latex and r"\& a,b" in latex


def test_a_returned_table_is_the_callers_to_change(result):
    before = result.to_dict()
    result.breakpoints[:] = 0
    for table in (result.compare(), result.segments, result.params, result.pvalues):
        table.iloc[0] = table.iloc[-1]
    assert result.to_dict() == before
    assert np.isfinite(result.resid).all()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC", "HC3", "HAC"])
def test_a_regime_too_short_for_the_full_regression_is_fitted_exactly(cov_type):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 7)), columns=list("yabcdef"))
    data.loc[35:, "y"] += 50
    res = ccp("y ~ .", data, max_terms=0, min_size=5, cov_type=cov_type, method=Prune([35]))
    assert res.breakpoints.tolist() == [35]
    assert res.resid[35:].abs().max() < 1e-9


def test_a_regime_with_nothing_to_fit_has_no_coefficients():
    x = np.repeat([0.0, 1.0], 30)
    y = np.random.default_rng(0).normal(size=60) * (1 + 30 * x)
    res = ccp("y ~ 0", {"y": y, "x": x}, keep="x", method=Prune([30]), test="scan")
    assert_allclose(res.params["x"], [np.nan, y[30:].mean()])
    assert_allclose(res.resid[:30], y[:30])


def test_a_perfect_fit_of_huge_values_does_not_overflow():
    x = np.random.default_rng(0).normal(size=100) + np.repeat([0, 5], 50)
    assert ccp("y ~ x", {"y": 1e12 * x, "x": x}).pvalue == 1


def test_no_label_wraps_within_a_number(story):
    name = "a_very_long_name_" * 3 + "1234567.875" + "_and_more" * 3
    data = story.rename(columns={"x": name, "z": name + "z"})
    text = str(ccp("y ~ .", data, time="month").summary(explain=True))
    assert text.count("1234567.875") == text.count("123") == text.count("875") > 4
