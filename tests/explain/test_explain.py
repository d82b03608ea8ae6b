import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from ccpstats import Prune, ccp

KEEP = {"time": "month", "keep": "C(month_of_year)"}


def shifted(noise=None, effect=True):
    """y rises by 1 at row 500; z is an effect of y that absorbs most of that."""
    x, errors, other = np.random.default_rng(2).normal(size=(3, 1000))
    y = x + (errors if noise is None else noise(errors)) + (np.arange(1000) >= 500)
    return pd.DataFrame({"y": y, "x": x} | ({"z": y + 0.5 * other} if effect else {}))


def test_the_numbers_are_those_of_two_statsmodels_fits():
    data = shifted(effect=False)
    table = ccp("y ~ x", data, method=Prune([500])).explain().set_index("quantity")
    old, new = (smf.ols("y ~ x", side).fit() for side in (data[:500], data[500:]))
    slopes = table.loc[["Intercept", "x"]]
    assert_allclose(slopes[["before", "after"]].T, [old.params, new.params])
    assert_allclose(slopes["std_err"], np.hypot(old.bse, new.bse))
    assert_allclose(
        table.loc["noise", ["before", "after"]].tolist(), np.sqrt([old.scale, new.scale])
    )
    at_mean = old.get_prediction(data[500:].mean().to_frame().T)
    expected = [
        *at_mean.predicted_mean,
        data.y[500:].mean(),
        *np.sqrt(at_mean.var_pred_mean + new.scale / 500),
    ]
    assert_allclose(table.loc["level", ["before", "after", "std_err"]].tolist(), expected)


def test_an_effect_of_the_response_is_kept_out():
    table = ccp("y ~ x + z", shifted()).explain().set_index("quantity")
    assert list(table.index) == ["level", "Intercept", "x", "noise"]
    assert table.loc["level", "difference"] == pytest.approx(1, abs=0.15)


def test_a_cause_that_shifts_at_the_same_date_stays_in():
    data = shifted(effect=False)
    data.loc[500:] += 3
    table = ccp("y ~ x", data).explain().set_index("quantity")
    assert table.loc["level", "difference"] == pytest.approx(1, abs=0.4)


def test_standard_errors_respect_autocorrelation():
    data = shifted(lambda noise: lfilter([0.3], [1, -0.7], noise), effect=False)
    level = ccp("y ~ x", data).explain().iloc[0]
    # The noise's long-run deviation is 0.3 / (1 - 0.7).
    assert level["std_err"] == pytest.approx(np.sqrt(2 / 500), rel=0.2)


def test_the_seat_belt_law(belts):
    front = ccp("np.log(front) ~ np.log(rear) + np.log(kms)", belts, **KEEP).explain()
    rear = ccp("np.log(rear) ~ np.log(front) + np.log(kms)", belts, **KEEP).explain()
    for table in (front, rear):
        level = table[(table["date"] == "1983-02") & (table["quantity"] == "level")].iloc[0]
        assert level["variable"] == "np.log(front)" and -0.45 < level["difference"] < -0.25


def test_the_summary_says_what_happened_within_a_screen(result):
    what = [row[-1] for row in result.summary().tables[1].body]
    assert re.match(r"z moved \([\d.]+ higher\); y", what[0])
    assert re.match(r"y rose by [\d.]+ \(s.e. [\d.]+\); the slope on x rose", what[1])
    assert len(str(result.summary()).splitlines()) <= 40


def test_with_no_change_the_tables_are_empty(nile):
    res = ccp("volume ~ 1", nile[30:])
    assert res.explain().shape == (0, 9) and list(res.sensitivity())[:3] == [
        "position",
        "date",
        "share",
    ]


def test_sensitivity_counts_the_settings_that_find_each_date(macro):
    formula = "infl ~ unemp + tbilrate"
    table = ccp(formula, macro, lags=1, adjust=False).sensitivity()
    assert len(table.attrs["settings"]) == 10
    assert (table["share"] == table["settings"].map(len) / 10).all()
    for name, options in [("as called", {"lags": 1}), ("lags=2", {"lags": 2})]:
        found = table["position"][[name in settings for settings in table["settings"]]]
        assert list(found) == pytest.approx(
            ccp(formula, macro, adjust=False, **options).breakpoints, abs=4
        )


def test_it_all_reaches_the_exports(result):
    stored = json.loads(json.dumps(result.to_dict(sensitivity=True), allow_nan=False))
    assert len(stored["explain"]) == len(result.explain())
    assert stored["sensitivity"][0]["date"] == "1996-09"
    latex = result.summary(explain=True, sensitivity=True).as_latex()
    assert r"std\_err" in latex and "as called" in latex
