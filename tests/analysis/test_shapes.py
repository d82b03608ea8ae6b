"""Gradual, temporary and seasonal changes, as a user meets them. The signals are plain."""

import json
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from ccpstats import ccp, ccp_by, simulation
from ccpstats.intervals import Interval
from ccpstats.panel.scan import DeviationTests
from ccpstats.panel.scores import Statistics
from ccpstats.time.clock import Clock, duration

N, AT = 400, 200
T = np.arange(N)
DATES = pd.date_range("2021-01-04", periods=N)
X, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, N))
PATHS = {
    "step": 1.0 * (T >= AT),
    "gradual": np.clip((T - AT + 1) / 14, 0, 1),
    "fading": (T >= AT) * 0.5 ** (np.abs(T - AT) / 7),
    "episode": 1.0 * ((T >= AT) & (T < AT + 21)),
}
WEEKEND = np.asarray(DATES.day_of_week >= 5)


def daily(y, **terms):
    return pd.DataFrame({"y": y, **terms}, DATES)


def words(res):
    return " ".join(str(res.summary()).split())


def told(res):
    return [
        change["what"] for change in res.to_dict()["changes"] if change["verdict"] != "undecided"
    ]


@pytest.mark.parametrize(
    ("kind", "shape", "rows", "last", "phrase"),
    [
        ("step", "step", [AT], None, r"y fell by 80% \("),
        ("gradual", "gradual", [AT], AT + 13, "y fell by 80% over two weeks"),
        ("fading", "temporary", [AT], AT + 20, "y fell by 80% and faded over three weeks"),
        ("episode", "temporary", [AT, AT + 21], AT + 20, "y fell by 80% for three weeks"),
    ],
)
def test_one_event_is_one_change_with_its_shape_and_least_squares_height(
    kind, shape, rows, last, phrase
):
    y = 500 - 400 * PATHS[kind] + NOISE
    res = ccp("y ~ 1", daily(y))
    table = res.compare()
    assert res.breakpoints.tolist() == table["position"].tolist() == rows
    assert list(table)[-2:] == ["shape", "until"] and set(table["shape"]) == {shape}
    assert table["until"].isna().all() if last is None else (table["until"] == DATES[last]).all()
    assert re.match(phrase, told(res)[0])
    level, fit = res.explain().iloc[0], sm.OLS(y, sm.add_constant(PATHS[kind])).fit()
    assert level["difference"] == pytest.approx(fit.params[1], rel=1e-3)
    assert level["std_err"] == pytest.approx(fit.bse[1], rel=0.1)
    assert res.conf_int()["lower"].tolist() == res.conf_int()["upper"].tolist() == rows
    assert res.components()["noise"].std() == pytest.approx(1, abs=0.1)
    shown = json.loads(json.dumps(res.to_dict(), allow_nan=False))["changes"][0]["until"]
    assert shown == (last and str(DATES[last].date()))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(res)).compare(), table)


@settings(max_examples=12)
@given(start=st.integers(20, 150), length=st.integers(3, 200), rho=st.sampled_from([0, 0.5, 1]))
def test_an_episode_of_any_length_has_its_two_dates(start, length, rho):
    y = lfilter([1], [1, -rho], NOISE) + 40 * ((start <= T) & (start + length > T))
    table = ccp("y ~ 1", daily(y), alpha=0.001).compare().query("verdict == 'causal'")
    assert table["position"].tolist() == [start, start + length]


def test_the_end_of_an_episode_whose_start_is_not_listed_is_a_step_the_other_way():
    res = ccp("y ~ 1", daily(500 - 400 * PATHS["episode"] + NOISE))
    found = res._findings
    found.changes, found.verdicts, found.windows = found.changes[1:], found.verdicts[1:], [T[AT:]]
    level = found.explanation(0).quantities[0]
    assert (level.before, level.after) == pytest.approx((100, 500), abs=1)
    assert found.shape(0).name == "step"


@pytest.mark.parametrize(("length", "label"), [(5, "except episodes"), (50, "regime allowed")])
def test_the_shortest_regime_does_not_contradict_an_episode(length, label):
    res = ccp("y ~ 1", daily(NOISE + 40 * ((T >= AT) & (AT + length > T))))
    assert f"Shortest {label}: 20 rows" in words(res)


def test_a_long_episode_is_temporary_and_not_two_steps():
    draws = np.random.default_rng(5).normal(size=(8, N)) + 10 * ((T >= 100) & (T < 280))
    shapes = [ccp("y ~ 1", daily(y)).compare().query("position == 100")["shape"] for y in draws]
    assert sum(shape.item() == "temporary" for shape in shapes) >= 7


@pytest.mark.parametrize("length", [5, 21, 45])
def test_a_steep_rise_of_any_length_is_no_staircase(length):
    res = ccp("y ~ 1", daily(NOISE + 100 * np.clip((T - AT + 1) / length, 0, 1)))
    assert res.compare()[["position", "until"]].values.tolist() == [[AT, DATES[AT + length - 1]]]


@pytest.mark.parametrize("half_life", [3, 5, 12])
def test_the_first_rows_of_a_sharp_spike_that_fades_are_no_outliers(half_life):
    res = ccp("y ~ 1", daily(NOISE + 60 * (T >= AT) * 0.5 ** (np.abs(T - AT) / half_life)))
    assert res.compare()[["position", "shape"]].values.tolist() == [[AT, "temporary"]]
    assert "Outlier" not in words(res)


def test_a_collapse_is_named_before_the_noise_that_fell_with_it():
    share = 1 - 0.8 * PATHS["gradual"]
    (what,) = told(ccp("y ~ 1", daily(share * (100 + 3 * NOISE)), adjust=["trend", "dynamics"]))
    assert re.match(r"y fell by (79|80|81)% over .*; the noise fell", what)


def test_a_collapse_that_takes_the_weekly_pattern_with_it_is_still_gradual():
    y = (100 - 30 * WEEKEND) * (1 - 0.8 * PATHS["gradual"]) + NOISE
    res = ccp("y ~ 1", daily(y), adjust=["calendar", "trend", "dynamics"])
    assert res.compare()[["position", "shape"]].values.tolist() == [[AT, "gradual"]]
    assert re.match("y fell by (79|80|81)% over two weeks .*; weekdays fell", told(res)[0])


def test_a_fading_count_has_its_rate_ratio():
    counts = np.random.default_rng(1).poisson(8 * np.exp(2 * PATHS["fading"]))
    res = ccp("y ~ 1", daily(counts), family="poisson")
    assert res.compare().query("verdict == 'causal'")["shape"].tolist() == ["temporary"]
    level = res.explain().query("position == @AT").iloc[0]
    assert level["ratio"] == pytest.approx(np.exp(2), rel=0.2)


def test_busier_weekends_are_a_new_season():
    res = ccp("y ~ 1", daily(100 - 50 * WEEKEND + 25 * WEEKEND * (T >= AT) + NOISE))
    assert res.compare()["shape"].tolist() == ["season"] and abs(res.breakpoints[0] - AT) < 6
    assert re.fullmatch("weekends rose by (49|50|51)%", told(res)[0])
    sizes = res.explain().set_index("quantity")["difference"]
    assert sizes[["level on weekends", "level on weekdays"]].tolist() == pytest.approx(
        [25, 0], abs=0.6
    )


@pytest.mark.parametrize(("months", "rises"), [(2, "August"), (6, "October")])
def test_a_yearly_wave_that_moves_is_a_new_season(months, rises):
    k = np.arange(240)
    y = 20 * np.sin(2 * np.pi * (k - months * (k >= 120)) / 12) + NOISE[:240]
    res = ccp("y ~ 1", pd.DataFrame({"y": y}, pd.period_range("2000-01", periods=240, freq="M")))
    assert res.compare()["shape"].tolist() == ["season"] and abs(res.breakpoints[0] - 120) < 2
    assert re.search(rf"rose by [\d.]+ in {rises}", told(res)[0])


def test_a_wave_that_grows_steadily_is_no_change():
    k, index = np.arange(240), pd.period_range("2000-01", periods=240, freq="M")
    wave = (3 + 3 * k / 240) * np.sin(2 * np.pi * k / 12)
    draws = np.random.default_rng(2).normal(size=(10, 240))
    alarms = [len(ccp("y ~ 1", pd.DataFrame({"y": wave + e}, index)).dates) > 0 for e in draws]
    assert sum(alarms) <= 2


@pytest.mark.parametrize(
    ("y", "shape"),
    [
        (X * (1 + 3 * (T >= AT)) + NOISE, "slopes"),
        (0.1 * X + NOISE * (1 + 4 * (T >= AT)), "noise"),
        (X + NOISE + 0.5 * np.maximum(T - AT, 0), "turn"),
    ],
    ids=["slopes", "noise", "turn"],
)
def test_the_other_shapes_are_named(y, shape):
    table = ccp("y ~ x", daily(y, x=X)).compare().query("verdict == 'causal'")
    assert table["shape"].tolist() == [shape] and table["until"].isna().all()


@pytest.mark.parametrize("kind", ["gradual", "fading", "episode"])
def test_a_shaped_change_in_an_effect_is_non_causal(kind):
    y, shape = X + NOISE, "gradual" if kind == "gradual" else "temporary"
    res = ccp("y ~ x + z", daily(y, x=X, z=y + OTHER + 30 * PATHS[kind]))
    table = res.compare().query("verdict != 'undecided'")
    assert set(zip(table["verdict"], table["shape"], table["moved"], strict=True)) == {
        ("non-causal", shape, ("z",))
    }
    assert len(table) == 1 + (kind == "episode")
    assert res.explain().query("variable == 'z'")["difference"].iloc[0] == pytest.approx(30, abs=2)


@pytest.mark.parametrize("kind", ["step", "fading"])
def test_a_control_that_moved_with_the_response_is_named(kind):
    for moves in (True, False):
        control = X + 15 * PATHS[kind] * moves
        res = ccp("y ~ control", daily(control + NOISE + 20 * PATHS[kind], control=control))
        assert ("together with y: control at 2021-07-23" in words(res)) == moves


@pytest.mark.parametrize("rows", [[100], [100, 101]])
def test_one_or_two_far_rows_are_outliers_with_their_sizes(rows):
    res = ccp("y ~ 1", daily(np.where(np.isin(T, rows), 150, 100 + NOISE)))
    (table,) = (table for table in res.summary().tables if "Outlier at" in str(table))
    assert len(res.dates) == 0 and [row[0] for row in table.body] == [
        str(DATES[row].date()) for row in rows
    ]
    assert all(re.fullmatch(r"(49|50|51) higher \((4|5)\d%\)", row[-1]) for row in table.body)


@pytest.mark.parametrize("gap", [2, 3])
def test_two_far_rows_with_a_usual_one_between_are_no_episode(gap):
    draws = np.random.default_rng(6).normal(size=(10, N))
    draws[:, AT : AT + gap + 1] = [4.6, *[1.5] * (gap - 1), 4.6]
    assert sum(AT in ccp("y ~ 1", daily(y)).breakpoints for y in draws) <= 1


def test_one_far_innovation_that_the_noise_carries_on_is_no_fading_change():
    draws = np.random.default_rng(7).normal(size=(10, N))
    draws[:, AT : AT + 10] = [7, 3, 1.5, 0.5, *[0] * 6]
    assert sum(AT in ccp("y ~ 1", daily(y)).breakpoints for y in lfilter([1], [1, -0.3], draws)) < 3


def test_a_noise_that_steps_beside_its_cause_does_not_blind_the_subset_without_it():
    """As when a currency leaves its peg."""
    x = 3 * X.cumsum()
    y = x + NOISE * np.where(T >= AT, 3, 0.1) + 25 * (T >= AT)
    assert ccp("y ~ x", daily(y, x=x)).breakpoints.tolist() == [AT]


def test_the_summary_and_sensitivity_say_when_the_adjustments_reverse_the_answer():
    data = daily(0.05 * T + NOISE)
    res = ccp("y ~ 1", data, alpha=0.001)
    assert len(res.dates) == 0 and "The adjustments reverse the answer" in words(res)
    table = res.sensitivity()
    literal = table["position"][["adjust=False" in names for names in table["settings"]]]
    with pytest.warns(match="trend"):
        expected = ccp("y ~ 1", data, alpha=0.001, adjust=False).breakpoints
    assert literal.tolist() == pytest.approx(expected.tolist(), abs=8)
    assert "without trend" in table.attrs["settings"]
    assert "reverse" not in words(ccp("y ~ 1", daily(0.05 * T + NOISE + 20 * PATHS["step"])))


def test_without_adjustments_the_users_own_trend_is_a_term_again():
    res = ccp("y ~ t", daily(0.05 * T + NOISE, t=T), alpha=0.001)
    assert "trend" in res.adjustments and "reverse" not in words(res)


def test_groups_have_shapes_too():
    frames = [daily(NOISE + 40 * PATHS[kind]).assign(g=kind) for kind in ("step", "gradual")]
    table = ccp_by("y ~ 1", pd.concat(frames), "g").table.set_index("g")
    assert table["shape"].to_dict() == {"step": "step", "gradual": "gradual"}
    assert table["until"].dropna().tolist() == [DATES[AT + 13]]


def firms(change, rows=slice(None)):
    rng, shape = np.random.default_rng(3), (20, 30)
    x = rng.normal(size=shape)
    y = x + rng.normal(size=shape) + 0.3 * rng.normal(size=30)
    y[rows] += change
    index = pd.MultiIndex.from_product([range(20), range(1990, 2020)], names=["firm", "year"])
    return pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index).reset_index()


AGES = np.arange(30) - 12
IN_PANELS = [
    (np.clip((AGES + 1) / 6, 0, 1), "gradual", 2007),
    ((AGES >= 0) * 0.5 ** (np.abs(AGES) / 3), "temporary", 2010),
    ((AGES >= 0) & (AGES < 5), "temporary", 2006),
]


@pytest.mark.parametrize(("path", "shape", "until"), IN_PANELS)
def test_a_single_unit_may_change_gradually_or_for_a_while(path, shape, until):
    res = ccp("y ~ x", firms(-40 * path, 7), time="year", unit="firm", alpha=0.01)
    table = res.units()
    assert table[["unit", "date", "verdict", "shape", "until"]].values.tolist() == [
        [7, 2002, "causal", shape, until]
    ]
    assert table["difference"].item() == pytest.approx(-40, abs=2)
    assert f"{shape} to {until} " in words(res)
    assert res.plot().axes[0].get_title("left").endswith("but 1 single unit changed")
    plt.close("all")


@pytest.mark.parametrize(("path", "shape", "until"), IN_PANELS)
def test_so_may_all_units_together(path, shape, until):
    res = ccp("y ~ x", firms(-30 * path), time="year", unit="firm", alpha=0.01)
    first = res.compare().query("verdict == 'causal'").iloc[0]
    assert first[["date", "shape", "until"]].tolist() == [2002, shape, until]
    level = res.explain().query("date == 2002").iloc[0]
    assert level["difference"] == pytest.approx(-30, abs=1.5)
    assert res.plot().axes
    plt.close("all")


def test_a_units_step_has_no_last_date():
    res = ccp("sales ~ price + ads", simulation.panel(seed=0), time="year", unit="firm")
    assert res.to_dict()["units"][0]["shape"] == "step"
    assert res.to_dict()["units"][0]["until"] is None


@pytest.mark.parametrize("shocks", [0, 1])
def test_skewed_rows_that_share_dates_have_shocks_to_their_noise_only_if_they_do(shocks):
    """The error in a date's mean moves all its rows' sizes, which is no shock to that date."""
    rng, day, have_shocks = np.random.default_rng(4), np.arange(2400) // 8, []
    for _ in range(5):
        y = rng.lognormal(0, shocks, 300)[day] * (rng.exponential(1, 2400) - 1)
        rows = pd.DataFrame({"day": day, "x": rng.normal(size=2400), "y": y})
        found = ccp("y ~ x", rows, time="day")._findings
        tests = DeviationTests(found.panel, found.template, found.settings, found.panel.plain)
        scores = tests._scores(Interval(0, 300), [])
        have_shocks.append(Statistics(scores, np.array([150])).shared[-1])
    assert np.mean(have_shocks) == pytest.approx(shocks, abs=0.25)


@pytest.mark.parametrize(
    ("frequency", "rows", "text"),
    [
        ("D", 5, "five days"),
        ("D", 16, "about two weeks"),
        ("D", 60, "about two months"),
        ("W", 7, "seven weeks"),
        ("B", 4, "four working days"),
        ("MS", 2, "two months"),
        ("MS", 12, "one year"),
        ("QS", 3, "nine months"),
        ("h", 30, "30 hours"),
        ("YS", 15, "15 years"),
    ],
)
def test_a_span_is_told_in_the_unit_that_people_use(frequency, rows, text):
    index = pd.date_range("1900", periods=60, freq=frequency)
    design = ccp("y ~ 1", pd.DataFrame({"y": NOISE[:60]}, index))._design
    assert duration(Clock.of(design), 0, rows - 1) == text
