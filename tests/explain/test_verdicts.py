import numpy as np
import pandas as pd
import pytest

from ccpstats import ccp, datasets

KEEP = {"time": "month", "keep": "C(month_of_year)"}


def test_non_causal_names_what_moved_and_what_it_assumes(belts):
    res = ccp("np.log(rear) ~ np.log(front) + np.log(kms)", belts, **KEEP)
    law = res.compare().set_index("date").loc["1983-02"]
    assert (law["verdict"], law["moved"]) == ("non-causal", ("np.log(front)",))
    assert "keep='C(month_of_year) + np.log(front)'" in str(res.summary())


@pytest.mark.parametrize("factor", [1.1, -1])
def test_without_a_term_that_moved_a_change_is_undecided(factor):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1000, 3))
    y = x.sum(axis=1) * np.repeat([1, factor], 500) + 0.1 * rng.normal(size=1000)
    res = ccp("y ~ .", pd.DataFrame(x, columns=list("abc")).assign(y=y))
    assert res.compare()[["verdict", "moved"]].to_numpy().tolist() == [["undecided", ()]]
    assert res.to_dict()["changes"][0]["reason"] == "no covariate moved"


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
def test_a_jump_in_the_last_rows_is_never_non_causal(formula):
    x, y = np.random.default_rng(0).normal(size=(2, 200))
    y[-3:] += 10
    for adjust, change in [(True, [197, "causal"]), (False, [190, "undecided"])]:
        table = ccp(formula, {"y": y, "x": x}, adjust=adjust).compare()
        assert table[["position", "verdict"]].to_numpy().tolist() == [change]


def test_a_change_that_comes_and_goes_is_found():
    x, noise = np.random.default_rng(0).normal(size=(2, 600))
    y = x + noise + 2.5 * (np.arange(600) // 60 % 2)
    assert ccp("y ~ x", {"y": y, "x": x}).breakpoints == pytest.approx(range(60, 600, 60), abs=10)


def test_hac_does_not_let_a_step_hide_itself():
    t = np.arange(300)
    y = np.random.default_rng(0).normal(size=300) + 0.002 * t + 3.5 * (t >= 145)
    assert 145 in ccp("y ~ 1", {"y": y}, cov_type="HAC").breakpoints


def test_the_real_rates_rise_is_not_explained_away():
    """Bai and Perron date it to 1980Q4. Their fall of 1972 could be a level that wanders."""
    quarters = ccp("rate ~ 1", datasets.load_real_rate(), time="quarter").dates
    assert np.abs(quarters.asi8 - pd.Period("1980Q4", "Q").ordinal).min() <= 3


def test_the_table_shows_the_deciding_subset_and_says_what_it_leaves_out():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(700, 4)), columns=list("yabc"))
    data["y"] += 5 * (data.index // 100 % 2)
    res = ccp("y ~ .", data)
    table = res.summary().tables[-1]
    assert table.body[0][0] == res.pvalues["whole sample"].idxmax()
    assert "5 of 7 regimes" in table.header[0]


def test_of_subsets_that_are_equally_steady_the_largest_is_named():
    ties = 0
    for seed in range(10):
        x, y = np.random.default_rng(seed).normal(size=(2, 120))
        data = pd.DataFrame({"x": x, "y": x + y + np.arange(120) / 5})
        res = ccp("y ~ x", data.set_axis(pd.date_range("2001", periods=120, freq="MS")))
        if len(res.dates) == 0 and res.pvalues["whole sample"].round(3).nunique() == 1:
            ties += 1
            assert res.segments["invariant_set"].tolist() == [("x",)]
    assert ties >= 2
