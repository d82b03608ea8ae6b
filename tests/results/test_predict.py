import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

from ccpstats import CCPError, breakpoints, ccp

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
