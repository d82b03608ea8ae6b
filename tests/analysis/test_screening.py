import numpy as np
import pandas as pd
import pytest

from ccpstats import CCPError, ccp, ccp_test
from ccpstats.analysis import screening


def wide(step, terms=40):
    """x0 to x2 cause y, and x3 is its effect. x2, which is weak, shifts at row 300."""
    rng, t = np.random.default_rng(0), np.arange(1200)
    data = pd.DataFrame(rng.normal(size=(1200, terms))).add_prefix("x")
    data["x2"] += 5 * (t >= 300)
    data["y"] = data.x0 - data.x1 + 0.15 * data.x2 + rng.normal(size=1200) + step * (t >= 700)
    return data.assign(x3=data.x3 + data.y + 3 * (t >= 1000))


def test_many_terms_are_screened_and_the_summary_says_so():
    data = wide(1.5)
    res = ccp("y ~ .", data)
    assert res.breakpoints == pytest.approx([700], abs=5)
    assert {"x0", "x1", "x2", "x3"} <= set(res.to_dict()["screened"])
    assert "Screening kept 8 of 40" in str(res.summary())
    assert res.params.shape == (2, 41) and "x39" in res.ols(0, "x39").params
    assert res.predict(data, 0)[:100].to_numpy() == pytest.approx(res.fittedvalues[:100].to_numpy())


def test_a_cause_that_the_ranking_lost_is_taken_in(monkeypatch):
    monkeypatch.setattr(screening, "ranked_terms", lambda design, count: np.array([0, 1, 5]))
    res = ccp("y ~ .", wide(0), screen=3)
    assert len(res.breakpoints) == 0 and res.to_dict()["screened"] == ["x0", "x1", "x2"]


def test_lags_go_with_their_terms():
    res = ccp_test("y ~ .", wide(0, terms=20), screen=3, lags=1)
    assert len(res.pvalues) == 8 and res.summary().tables[0].model["Always kept"].count("lag(") == 4


def test_what_ran_unscreened_still_does_and_false_never_screens():
    assert ccp("y ~ .", wide(0, terms=20), max_terms=1, exact=False).to_dict()["screened"] is None
    with pytest.raises(CCPError, match="at most 3 at a time.*limit.*lower max_terms"):
        ccp("y ~ .", wide(0, terms=200), max_terms=3, screen=False)


def test_constant_columns_are_ranked_last():
    data = wide(0, terms=20).assign(x7=0.0, x8=3.0)
    assert not {"x7", "x8"} & set(ccp("y ~ .", data, screen=4).to_dict()["screened"])
