import gzip
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

from ccpstats import CCPError, CCPWarning, Prune, breakpoints, ccp

FORMULAS = [
    "y ~ x + z",
    "y ~ center(x) + standardize(z) + C(g)",
    "y ~ bs(x, df=4) + np.exp(z / 3)",
    "y ~ C(g, Sum) * x + cr(z, df=3, constraints='center')",
    "y ~ 0 + g + x:z",
]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("yxz"))
    return frame.assign(g=rng.choice(list("abc"), 150), y=frame.y + frame.x)


@pytest.mark.parametrize("formula", FORMULAS)
def test_predictions_and_fits_are_those_of_smf(data, formula):
    res, theirs = breakpoints(formula, data, breaks=0), smf.ols(formula, data).fit()
    new = data[data.g != "a"].iloc[:9, ::-1].drop(columns="y").sample(frac=1, random_state=0)
    for twin in (res, pickle.loads(pickle.dumps(res))):
        pd.testing.assert_series_equal(twin.predict(new), theirs.predict(new), check_names=False)
    for fit in (res.ols(0), pickle.loads(pickle.dumps(res.ols(0))), res.ols(0).model.fit()):
        assert_allclose(fit.predict(new), theirs.predict(new))
        assert_allclose(fit.get_prediction(new).conf_int(), theirs.get_prediction(new).conf_int())
        for typ in (1, 2, 3):
            pd.testing.assert_frame_equal(anova_lm(fit, typ=typ), anova_lm(theirs, typ=typ))
    assert_allclose(
        *(f.wald_test_terms(scalar=True).table["pvalue"] for f in (fit, theirs)), atol=1e-12
    )


def test_arrays_still_go_by_position_and_one_row_by_name(data):
    fit = ccp("y ~ x + z", data).ols(0)
    expected = fit.params @ [1, 2, 3]
    for row in ([[1, 2, 3]], {"z": 3, "x": 2}, pd.Series({"z": 3, "x": 2}), {"z": [3], "x": [2]}):
        assert_allclose(fit.predict(row), [expected])


def test_lags_follow_time_and_regimes_their_own_equation(story):
    res = ccp("y ~ x + lag(z, 2)", story, time="month", lags=1)
    shuffled = story.sample(frac=1, random_state=0)
    assert len(res.breakpoints)
    for regime, rows in res.regimes.groupby(res.regimes):
        predicted = res.predict(shuffled, int(regime))
        assert_allclose(predicted[rows.index], res.fittedvalues[rows.index])
    assert predicted.sort_index().isna().tolist()[:4] == [True] * 3 + [False]


def test_a_subset_needs_only_its_own_columns(data):
    res = ccp("y ~ x + z + g", data)
    assert_allclose(res.predict(data[["x"]], subset="x"), smf.ols("y ~ x", data).fit().fittedvalues)


def test_the_callers_variables_are_remembered(data):
    def doubled(x):
        return 2 * x

    cap = 1.0
    res = ccp("y ~ np.minimum(x, cap) + doubled(z)", data)
    expected, stored, cap = res.fittedvalues, pickle.dumps(res), -5.0  # noqa: F841
    new = data.copy()
    data["x"] = 0.0
    assert_allclose(res.predict(new), expected)
    assert_allclose(pickle.loads(stored).predict(new), expected)
    with pytest.raises(CCPError, match="no function 'doubled'"):
        (lambda: pickle.loads(stored).predict(new))()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.drop(columns="x"), "needs the column 'x'"),
        (lambda d: d.assign(g="q"), "new level, 'q'"),
        (lambda d: d.assign(x="high"), "held numbers"),
    ],
)
def test_unusable_rows_are_refused(data, edit, message):
    with pytest.raises(CCPError, match=message):
        ccp("y ~ x + g", data).predict(edit(data))


def test_format_1_says_what_it_lacks(belts):
    path = Path(__file__).parents[1] / "data" / "format1-all.pickle.gz"
    res = pickle.loads(pickle.loads(gzip.decompress(path.read_bytes()))["belts"]["fresh"])
    for predict in (res.predict, res.ols(0).predict):
        with pytest.raises(CCPError, match="stored by ccpstats 0.1"):
            predict(belts)
    assert list(anova_lm(res.ols(0)).index[:2]) == ["C(month_of_year)", "np.log(front)"]
    assert len(res.explain()) and len(res.sensitivity())


@pytest.fixture
def lost(data):
    """The level a ends at row 60, and at row 90 the equation changes."""
    frame = data.assign(g=[*"abc" * 20, *"bc" * 45], firm=[*range(5)] * 30, t=data.index // 5)
    frame["y"] += 5 * (frame.g == "a") + 9 * (frame.index >= 90)
    return frame.assign(count=np.exp(frame.y / 5).round())


LOSES_A_LEVEL = {
    "base": lambda d: ccp("y ~ x", d, keep="g"),
    "not the base": lambda d: ccp("y ~ x", d, keep="C(g, Treatment('b'))"),
    "sums": lambda d: ccp("y ~ x", d, keep="C(g, Sum)"),
    "no intercept": lambda d: ccp("y ~ 0 + x", d, keep="g"),
    "a dummy": lambda d: ccp("y ~ x", d, keep="I(1.0 * (g != 'a'))"),
    "counts": lambda d: ccp("count ~ x", d, keep="g", family="poisson", method=Prune([90])),
    "weights": lambda d: ccp("y ~ x", d.assign(w=1 + d.firm), keep="g", weights="w"),
    "panel": lambda d: breakpoints("y ~ x + g", d, time="t", unit="firm", breaks=1),
    "breaks": lambda d: breakpoints("y ~ x + g", d, breaks=1),
    "fixed": lambda d: breakpoints("y ~ g", d, breaks=1, fixed="x"),
}


@pytest.mark.parametrize("form", LOSES_A_LEVEL)
def test_a_level_that_the_regime_never_saw_has_no_prediction(lost, form):
    res = LOSES_A_LEVEL[form](lost)
    new = pd.DataFrame({"g": list("abc"), "x": 0.5, "firm": 1})
    fit = res.glm(-1) if form == "counts" else res.ols(-1)
    for predict in (res.predict, pickle.loads(pickle.dumps(res)).predict, fit.predict):
        with pytest.warns(CCPWarning, match="NaN for 1 row, the first at 0") as said:
            assert predict(new).isna().tolist() == [True, False, False]
        assert said[0].filename == __file__
    assert res.predict(new, 0).notna().all()
    assert res.params.notna().all(axis=1).tolist() == [True, False]
    assert "cannot be estimated" in " ".join(res.to_dict()["notes"])


def test_what_a_regime_can_estimate_is_that_of_smf(lost):
    res, theirs = ccp("y ~ x", lost, keep="g"), smf.ols("y ~ x + g", lost[90:]).fit()
    assert res.params.iloc[1].dropna().to_dict() == pytest.approx({"x": theirs.params["x"]})
    assert_allclose(res.predict(lost[60:]), theirs.predict(lost[60:]))
    with pytest.warns(CCPWarning, match=re.escape("Intercept, g[T.b] also stand in for g[T.c]")):
        res.ols(1)


def test_terms_that_are_always_collinear_predict_only_where_they_still_are(data):
    res = ccp("y ~ x + twice", data.assign(twice=2 * data.x))
    theirs = smf.ols("y ~ x", data).fit()
    assert_allclose(res.params.iloc[0], [*theirs.params, np.nan])
    with pytest.warns(CCPWarning, match="cannot tell x, twice apart"):
        predicted = res.predict({"x": [1, 1], "twice": [2, 3]})
    assert_allclose(predicted, [theirs.params.sum(), np.nan])


WHOLE_SAMPLE = ["I(x - x.mean())", "I(x / np.std(x))", "np.arange(len(x))", "x.rank()"]
WHOLE_SAMPLE += ["I(x / x.max())", "I(x - x.iloc[0])", "x.cumsum()", "x.ewm(span=5).mean()"]
WHOLE_SAMPLE += ["I(x > x.median())", "pd.qcut(x, 3, labels=False)", "z:I(x - x.min())"]
WHOLE_SAMPLE += ["x.groupby(g).transform('mean')"]


@pytest.mark.parametrize("term", WHOLE_SAMPLE)
def test_a_term_of_all_rows_keeps_its_meaning_or_is_refused(data, term):
    res = breakpoints(f"y ~ {term}", data, breaks=0)
    for predict in (res.predict, res.ols(0).predict):
        assert_allclose(predict(data), res.fittedvalues)
        for new in (data.nlargest(7, "x")[1:], data.assign(x=2 * data.x + 1)):
            with pytest.raises(CCPError, match="depends on all rows"):
                predict(new)


@pytest.mark.parametrize("term", ["x.shift(2)", "x.rolling(3).mean()", "x.ffill()", "diff(x)"])
def test_a_term_of_the_last_rows_predicts(data, term):
    res = breakpoints(f"y ~ {term}", data, breaks=0)
    assert_allclose(res.predict(data[-9:])[2:], res.fittedvalues[-7:])


def test_a_count_of_the_rows_goes_on_after_the_sample(data):
    res = breakpoints("y ~ np.arange(len(x))", data[:100], breaks=0)
    assert_allclose(res.predict(data), res.params.iloc[0] @ [np.ones(150), np.arange(150)])


def test_a_variable_beside_the_sample_does_not_serve_other_rows(data):
    train, trend = data[:75], np.arange(75.0)
    res = breakpoints("y ~ I(x - train.x.mean()) + trend", train, breaks=0)
    with pytest.raises(CCPError, match="trend has a value for each row of the sample"):
        res.predict(data[75:])
    new = data[75:].assign(trend=trend + 75)
    assert_allclose(res.predict(new), smf.ols("y ~ x + trend", train).fit().predict(new))


def test_a_spline_out_of_range_names_a_cure_that_runs(data):
    frame, new = data.rename(columns={"x": "x (%)"}), {"x (%)": [0, 9.0]}
    with pytest.raises(CCPError, match="has none at 9") as error:
        ccp("y ~ bs(`x (%)`, df=4)", frame).predict(new)
    cure = re.search(r"cr\(.*'\)", str(error.value))[0]
    assert ccp(f"y ~ {cure}", frame).predict(new).notna().all()


def test_a_prediction_without_the_trend_says_so(data):
    frame = data.assign(y=data.y + data.index / 5, t=data.index)
    with pytest.warns(CCPWarning, match="without the trend"):
        ccp("y ~ x", frame, time="t").predict(frame)


def test_the_callers_own_lag_keeps_its_meaning(data):
    def lag(values):
        return values.shift(2)

    res = breakpoints("y ~ lag(x)", data, breaks=0)
    assert_allclose(res.predict(data[-9:])[2:], res.fittedvalues[-7:])
