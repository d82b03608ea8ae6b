import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.datasets import co2

from ccpstats import CCPError, ccp, ccp_test, datasets
from ccpstats.cli import main

WEEK = np.array([5, 6, 5, 5, 4, -10, -15])


def normal(n, seed=0):
    return np.random.default_rng([7, seed]).normal(size=n)


def daily(y):
    return pd.DataFrame({"y": y}, index=pd.date_range("2021-01-01", periods=len(y)))


def monthly(step=0.0, turn=0.0):
    """A season, a trend of 0.05 a month and a cause; the `step` and the `turn` come at row 100."""
    t, x = np.arange(180), normal(180, 1)
    y = (
        3 * normal(12, 2)[t % 12]
        + 0.05 * t
        + x
        + normal(180)
        + (step + turn * (t - 100)) * (t >= 100)
    )
    return pd.DataFrame(
        {"date": pd.date_range("2001", periods=180, freq="MS"), "y": y, "x": x, "t": t}
    )


@pytest.fixture(scope="module")
def stepped():
    return ccp("y ~ x", monthly(step=4), time="date")


def test_a_step_shows_through_season_and_trend(stepped):
    assert list(stepped.adjustments) == ["calendar", "trend"]
    assert stepped.breakpoints.tolist() == [100]
    assert "Allowed for: the time of year; a straight trend" in str(stepped.summary())
    table = stepped.explain().query("position == 100").set_index("quantity")
    assert table.loc["level", "after"] == pytest.approx(monthly(step=4).y[100:].mean())
    assert abs(table.loc["level", "difference"] - 4) < 2 * table.loc["level", "std_err"] < 1
    assert table.loc["noise", ["before", "after"]].tolist() == pytest.approx([1, 1], abs=0.25)


def test_a_calm_trend_is_no_change_and_is_named():
    res = ccp("y ~ x", monthly(), time="date")
    assert len(res.breakpoints) == 0 and "trend, which goes from" in str(res.summary())


@pytest.mark.parametrize(
    ("formula", "keep"), [("y ~ x + t + C(date.dt.month)", None), ("y ~ x", "t + C(date.dt.month)")]
)
def test_the_answer_is_the_same_however_time_is_written(stepped, formula, keep):
    res = ccp(formula, monthly(step=4), time="date", keep=keep)
    pd.testing.assert_frame_equal(res.compare(), stepped.compare())
    pd.testing.assert_frame_equal(res.explain(), stepped.explain())
    assert res.params.shape == (2, 14) and len(res.pvalues) == (2 if keep else 8)


def test_a_function_of_time_never_moves():
    res = ccp("y ~ t + C(date.dt.month)", monthly(turn=0.1), time="date", adjust=False, alpha=1e-60)
    assert len(res.compare()) and set(res.compare()["verdict"]) <= {"causal", "undecided"}


def test_a_term_that_the_model_lacks_stays_in():
    res = ccp("y ~ x + I(t >= 100)", monthly(step=4), time="date")
    assert len(res.breakpoints) == 0


@pytest.mark.parametrize("seed", [19, 26])
def test_a_turn_does_not_win_by_the_degrees_that_an_s_curve_needs(seed):
    curve = 14 / (1 + np.exp(4.05 - 9 * np.arange(200) / 200))
    assert len(ccp("y ~ 1", daily(curve + normal(200, seed))).breakpoints) == 0


def test_a_turn_is_a_change_with_its_slopes():
    res = ccp("y ~ x", monthly(turn=0.3), time="date")
    assert res.breakpoints == pytest.approx([100], abs=4)
    slopes = res.explain().query("quantity == 'trend'").iloc[0]
    assert [slopes["before"], slopes["after"]] == pytest.approx([0.05, 0.35], abs=0.02)
    assert " a month" in res.to_dict()["changes"][0]["what"]


def test_the_components_add_up_and_are_the_true_ones(stepped):
    data, parts = monthly(step=4), stepped.components()
    assert list(parts) == ["trend", "calendar", "covariates", "changes", "noise"]
    assert_allclose(parts.sum(axis=1), data.y)
    assert parts["trend"].diff().mean() == pytest.approx(0.05, abs=0.01)
    assert np.corrcoef(parts["noise"], normal(180))[0, 1] > 0.9
    labels = [ax.get_ylabel() for ax in stepped.plot_components().axes]
    assert labels == ["y", *parts]
    plt.close("all")


def test_components_are_on_the_callers_rows():
    data = monthly(step=4).set_index(np.arange(180) % 7)[::-1]
    data.iloc[5, 1] = np.nan
    for adjust in (True, False):
        parts = ccp("y ~ x", data, time="date", adjust=adjust).components()
        assert parts.index.equals(data.index)
        assert_allclose(parts.sum(axis=1, skipna=False), data.y)


def test_the_plot_carries_the_trend_past_a_change(stepped):
    old = next(line for line in stepped.plot().axes[0].lines if line.get_label() == "old equation")
    # A level that wandered could have made some of the rise, so the slope is drawn towards zero.
    assert 0.02 < np.polyfit(np.arange(len(old.get_ydata())), old.get_ydata(), 1)[0] < 0.06
    straight = ccp("y ~ x", monthly(step=4), time="date", keep="t", adjust=["calendar"])
    old = next(line for line in straight.plot().axes[0].lines if line.get_label() == "old equation")
    assert np.polyfit(np.arange(80), old.get_ydata(), 1)[0] == pytest.approx(0.05, abs=0.015)
    plt.close("all")


def test_growth_by_a_share_is_tested_in_logs():
    data = monthly(step=-8).assign(y=lambda d: np.exp(5 + 0.08 * d.y))
    res = ccp("y ~ x", data, time="date")
    assert "scale" in res.adjustments and res.breakpoints.tolist() == [100]
    level = res.explain().query("position == 100").iloc[0]
    assert level["ratio"] == pytest.approx(np.exp(-0.64), abs=0.04)
    assert level["after"] == pytest.approx(data.y[100:].mean())
    assert_allclose(res.components().sum(axis=1), np.log(data.y))


@pytest.mark.parametrize("seed", range(3))
def test_counts_that_die_away_at_one_rate_have_no_change(seed):
    counts = np.random.default_rng(seed).poisson(40 * np.exp(-np.arange(400) / 40))
    assert len(ccp("y ~ 1", daily(counts)).breakpoints) == 0


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_counts_and_events_have_a_calendar_too(family):
    t, rng = np.arange(900), np.random.default_rng(1)
    rate = np.exp(WEEK[t % 7] / 12 + 1.5 - 3 * (t >= 500))
    data = daily(
        rng.poisson(rate) if family == "poisson" else 1 * (rng.random(900) < rate / (1 + rate))
    )
    res = ccp("y ~ 1", data)
    assert {"family", "calendar"} <= set(res.adjustments)
    assert res.breakpoints == pytest.approx([500], abs=15)
    assert res.explain()["ratio"][0] == pytest.approx(np.exp(-3), rel=0.4)
    assert_allclose(res.components().sum(axis=1), data.y, atol=1e-9)


def test_breaks_that_share_a_line_of_the_summary_are_still_described():
    res = ccp("y ~ 1", daily(normal(400).cumsum()), alpha=0.001)
    changes = res.to_dict()["changes"]
    assert f"{len(changes)} dates" in str(res.summary()) and "others" not in str(res.summary())
    assert all(", but " in change["what"] for change in changes)


def test_a_gap_in_a_trend_is_no_change():
    line = daily(np.arange(500) / 20 + normal(500)).iloc[np.r_[:200, 300:500]]
    assert len(ccp("y ~ 1", line).breakpoints) == 0


def test_sampling_that_grows_denser_is_seldom_a_change():
    series = (daily(lfilter([1], [1, -0.9], normal(3300, seed))) for seed in range(20))
    results = [ccp("y ~ 1", data.iloc[np.r_[:3000:15, 3000:3300]]) for data in series]
    assert sum(len(res.breakpoints) > 0 for res in results) <= 3


def test_a_step_in_a_rolling_mean_is_mostly_one_change_at_its_start():
    steps = (daily(normal(400, seed) + 3 * (np.arange(400) >= 250)) for seed in range(10))
    found = [ccp("y ~ 1", data.rolling(7).mean()[6:]).breakpoints + 6 for data in steps]
    assert sum(rows == pytest.approx([250], abs=3) for rows in map(list, found)) >= 8


def test_a_gradual_change_in_a_wandering_level_has_its_whole_size():
    rise = 40 * np.clip((np.arange(300) - 149) / 8, 0, 1)
    res = ccp("y ~ 1", daily(rise + 0.5 * normal(300).cumsum() + normal(300, 1)))
    assert res.breakpoints.tolist() == [150]
    assert res.explain().query("position == 150")["difference"].iloc[0] == pytest.approx(40, abs=6)
    assert pickle.loads(pickle.dumps(res)).components().equals(res.components())


def test_a_growing_season_is_no_change():
    data = monthly().assign(y=lambda d: (1 + d.t / 40) * np.sin(d.t * np.pi / 6) + normal(180))
    res = ccp("y ~ 1", data, time="date")
    assert len(res.breakpoints) == 0 and "slowly changing" in res.adjustments["calendar"]


def test_a_short_episode_gets_two_dates_unless_min_size_forbids():
    t = np.arange(365)
    data = daily(WEEK[t % 7] + 5.0 * ((t >= 200) & (t < 214)) + normal(365))
    res = ccp("y ~ 1", data)
    assert res.breakpoints.tolist() == [200, 214]
    assert res.explain().query("quantity == 'level'")["difference"].tolist() == pytest.approx(
        [5, -5], abs=0.8
    )
    assert res.conf_int()["upper"].tolist() == pytest.approx([200, 214], abs=1)
    assert np.diff([0, *ccp("y ~ 1", data, min_size=30).breakpoints, 365]).min() >= 30


def test_a_wandering_level_leaves_breaks_undecided():
    res = ccp("y ~ 1", daily(normal(400, 3).cumsum() / 2 + normal(400)))
    assert set(res.compare()["verdict"]) == {"undecided"}
    assert "a wandering level can explain it" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("seed", [44, 77])
def test_a_bent_line_does_not_pass_for_a_wandering_level(seed):
    y = 0.2 * normal(300, seed).cumsum() + normal(300, seed + 1000)
    assert len(ccp("y ~ 1", daily(y)).breakpoints) == 0


@pytest.mark.parametrize("seed", [39, 72])
def test_a_heavy_tail_on_a_wandering_level_is_no_step(seed):
    y = 0.4 * normal(200, seed).cumsum() + np.random.default_rng(seed).standard_t(4, 200)
    assert len(ccp("y ~ 1", daily(y)).breakpoints) == 0


def test_mauna_loa_has_no_step():
    series = co2.load_pandas().data["1980":]
    series = series.groupby(series.index.to_period("M")).mean()
    res = ccp("co2 ~ 1", series)
    assert len(res.breakpoints) == 0 and 0.1 < res.components()["noise"].std() < 0.6


def test_handwashing():
    """Deaths had been as low for months before, so the fall is plain only at its known date."""
    call = {"data": datasets.load_semmelweis(), "time": "month", "exposure": "births"}
    assert ccp("deaths ~ 1", **call, alpha=0.2).dates.astype(str).tolist() == ["1847-06"]
    assert ccp_test("deaths ~ 1", **call, at="1847-06").pvalue < 0.005


@pytest.mark.parametrize("method", ["prune", "binseg"])
def test_the_papers_methods_can_take_the_model(method):
    res = ccp("y ~ x", monthly(step=4), time="date", method=method, adjust=True)
    assert res.breakpoints == pytest.approx([100], abs=5)


@pytest.mark.parametrize("step", [0, 30])
def test_a_line_without_noise_has_only_its_step(step):
    t = np.arange(200)
    assert ccp("y ~ 1", daily(2.0 * t + step * (t >= 100))).breakpoints.tolist() == [100] * bool(
        step
    )


def test_a_huge_peak_each_december_is_no_outlier():
    res = ccp(
        "y ~ x", monthly(step=4).assign(y=lambda d: d.y + 500 * (d.t % 12 == 11)), time="date"
    )
    assert res.breakpoints.tolist() == [100] and "outliers" not in res.adjustments


def test_a_known_date_is_tested_under_the_model():
    pvalues = [
        ccp_test("y ~ x", monthly(step), time="date", at="2009-05").pvalue for step in (0, 4)
    ]
    assert pvalues[0] > 0.05 and pvalues[1] < 0.001


def test_a_period_can_be_given():
    t = np.arange(250)
    data = {"y": 4 * normal(50, 1)[t % 50] + 3 * (t >= 130) + normal(250)}
    res = ccp("y ~ 1", data, season=50)
    assert res.breakpoints.tolist() == [130] and "50 rows" in res.adjustments["calendar"]
    assert "calendar" not in ccp("y ~ 1", daily(WEEK[t % 7] + normal(250)), season=[]).adjustments


def test_holidays_have_their_own_level():
    data = daily(2.0 * (np.arange(1000) >= 550) + normal(1000))
    days = data.index[(data.index.month == 12) & (data.index.day >= 10) & (data.index.day <= 24)]
    data.loc[days] += 12
    res = ccp("y ~ 1", data, holidays=days.strftime("%Y-%m-%d"))
    assert res.breakpoints == pytest.approx([550], abs=3) and list(res.adjustments) == ["calendar"]
    assert res.sensitivity()["share"].max() == 1


def test_a_country_brings_its_holidays():
    data = daily(normal(730))
    data.loc[["2021-11-25", "2022-11-24"]] -= 60  # Thanksgiving
    calendar = ccp("y ~ 1", data, holidays="US").components()["calendar"]
    assert calendar["2022-11-24"] == pytest.approx(-60, abs=2) and calendar["2022-07-04"] > -3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": 1}, "season must be a period"),
        ({"season": "weekly"}, "season must be a period"),
        ({"season": 80}, "do not go through it twice"),
        ({"season": 7, "adjust": False}, "season= needs the calendar"),
        ({"holidays": "XX"}, "no country code"),
        ({"holidays": [3, 4]}, "takes dates or a country code"),
        ({"holidays": []}, "is empty"),
        ({"holidays": ["1999-12-25"]}, "None of the holidays"),
        ({"holidays": ["2021-01-05"], "time": "y"}, "needs rows with dates"),
    ],
)
def test_bad_calendars_say_what_to_do(options, message):
    with pytest.raises(CCPError, match=message):
        ccp("y ~ 1", daily(normal(100)), **options)


def test_an_adjustment_that_is_not_made_changes_nothing(stepped):
    """But for the noise's components, which every test fits whether or not they are named."""
    allowed = list({*stepped.adjustments, "dynamics", "trend"})
    fewer = ccp("y ~ x", monthly(step=4), time="date", adjust=allowed)
    pd.testing.assert_frame_equal(fewer.pvalues, stepped.pvalues, atol=0.01)


def test_a_step_that_a_wandering_level_could_mimic_is_less_sure_than_under_white_noise(nile):
    plain, literal = (
        ccp("volume ~ 1", nile, time="year", adjust=adjust) for adjust in (True, False)
    )
    assert plain.adjustments == {} and list(plain.dates) == list(literal.dates) == [1899]
    assert 100 * literal.pvalue < plain.pvalue < 0.005


def test_ties_are_not_broken_at_random():
    """The scan is the same backwards, unless something depends on a row's number."""
    y = np.random.default_rng(0).poisson(0.3, 100) * 1.5
    forwards, backwards = (ccp_test("y ~ 1", {"y": v}, adjust=False).pvalue for v in (y, y[::-1]))
    assert forwards == pytest.approx(backwards) and 0.05 < forwards < 1


def test_it_is_stored_whole(stepped):
    opened = pickle.loads(pickle.dumps(stepped))
    assert opened.to_dict() == stepped.to_dict()
    pd.testing.assert_frame_equal(opened.components(), stepped.components())


def test_the_command_takes_a_calendar(tmp_path, capsys):
    t = np.arange(200)
    daily(WEEK[t % 7] + 9.0 * (t == 50) + normal(200)).rename_axis("day").to_csv(tmp_path / "a.csv")
    flags = ["--season", "7", "--holidays", "2021-02-20", "--plot-components", tmp_path / "a.png"]
    assert main(["y ~ 1", str(tmp_path / "a.csv"), "--time", "day", *map(str, flags)]) == 0
    assert "Allowed for: holidays, a cycle of 7 rows" in capsys.readouterr().out
    assert (tmp_path / "a.png").stat().st_size > 0


def test_an_effect_that_absorbs_a_change_in_counts_mostly_does_not_misdate_it():
    def found(seed):
        rng, t = np.random.default_rng([777, seed]), np.arange(500)
        x1 = lfilter([0.75**0.5], [1, -0.5], rng.normal(size=500)) + 1.5 * (t >= 150)
        x2 = 0.5 * x1 + rng.normal(size=500) * (1 + 0.5 * (t >= 350))
        y = rng.poisson(np.exp(0.35 * (x1 + 0.5 * x2 + 0.8 * (x1 + 1) * (t >= 250))))
        z = (1.5 - 1.05 * (t >= 350)) * y / y.std() + rng.normal(size=500)
        return ccp("y ~ .", {"y": y, "x1": x1, "x2": x2, "z": z}).breakpoints.tolist()

    assert sum(found(seed) == pytest.approx([250], abs=15) for seed in range(8)) >= 5
