import gzip
import json
import pickle
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from ccpstats import CCPError, CCPWarning, datasets, monitor, simulation

MODEL = simulation.LinearSCM(["x", "y", "z"], {"x_to_y": 1, "y_to_z": 1})
# x moves at row 150 and z at 200; y's own equation changes at 260.
STORY = simulation.Scenario(MODEL, {150: {"mean_x": 4}, 200: {"mean_z": 6}, 260: {"mean_y": 4}})
DAYS = pd.date_range("2020-01-01", periods=300, name="day")


def rows(ar=0.0):
    return STORY.simulate(300, seed=0, ar=ar).assign(g=np.resize(list("ab"), 300), day=DAYS)


def test_it_stays_quiet_while_covariates_move_and_rings_when_the_mechanism_does():
    data = rows()
    watch = monitor("y ~ x + z", data[:100]).update(data[100:260])
    assert (watch.alarm, watch.date, watch.standing) == (None, None, [("x",)])
    assert 150 <= watch.fallen[()] < 160 and 200 <= watch.fallen["x", "z"] < 210
    assert monitor("y ~ x + z", data[:100], type="OLS-CUSUM").update(data[100:260]).alarm > 200
    watch.update(data[260:])
    assert (260 <= watch.alarm < 268, watch.date, watch.standing) == (True, 260, [])
    assert f"ALARM at {watch.alarm}" in str(watch.summary())
    assert json.loads(json.dumps(watch.to_dict()))["date"] == 260


GAPPY = rows(ar=0.7).assign(x=lambda d: d.x.mask(d.index == 130))
START = pickle.dumps(monitor("y ~ standardize(x) + lag(z, 3)", GAPPY[:120], time="day", keep="g"))
AT_ONCE = pickle.loads(START).update(GAPPY[120:])


@settings(max_examples=6)
@given(st.sets(st.integers(121, 299), max_size=6), st.integers(121, 295))
def test_the_answer_depends_on_neither_batches_nor_pickling(cuts, single):
    watch = pickle.loads(START)
    for start, stop in pairwise(sorted({120, *cuts, single, single + 1, 300})):
        batch = GAPPY[start:stop]
        watch = pickle.loads(
            pickle.dumps(watch.update(batch.iloc[0] if len(batch) == 1 else batch))
        )
    assert "dynamics" in watch.adjustments and watch.to_dict()["dropped"] == 1
    assert watch.to_dict() == AT_ONCE.to_dict()
    pd.testing.assert_frame_equal(watch.process, AT_ONCE.process)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d[119:125], "2020-04-29 is repeated"),
        (lambda d: d[110:112], "out of order"),
        (lambda d: d.iloc[[120, 122, 121]], "2020-05-01 is out of order"),
        (lambda d: d[120:125].drop(columns="x"), "lack the column 'x'"),
        (lambda d: d[120:125].assign(g=list("ababq")), "new level, 'q'"),
        (lambda d: d[120:125].assign(x=np.inf), "infinite"),
        (lambda d: d[120:125].assign(day=pd.NaT), "no time"),
    ],
)
def test_a_bad_batch_leaves_the_monitor_as_it_was(edit, message):
    watch = pickle.loads(START)
    with pytest.raises(CCPError, match=message):
        watch.update(edit(GAPPY))
    assert watch.update(GAPPY[120:]).to_dict() == AT_ONCE.to_dict()


def test_a_history_that_will_not_do_is_refused(nile):
    with pytest.raises(CCPError, match="Start the history from 1899"):
        monitor("volume ~ 1", nile, time="year")
    with pytest.raises(CCPError, match="all rows at once"):
        monitor("y ~ I(x - x.mean())", rows()[:100])


@pytest.mark.parametrize("column", ["y", "x"])
def test_a_stray_value_raises_no_alarm(column):
    data = rows()
    data.loc[120, column] = 9999
    assert monitor("y ~ x", data[:100]).update(data[100:260]).alarm is None


def test_memory_does_not_grow():
    data = simulation.Scenario(MODEL, {}).simulate(5000, seed=1)
    watch = monitor("y ~ x", data[:200]).update(data[200:2200])
    size = len(pickle.dumps(watch))
    assert watch.update(data[2200:]).alarm is None and len(pickle.dumps(watch)) < 1.1 * size


@pytest.mark.parametrize("number", [0, 1])
def test_the_classical_monitor_is_strucchanges(reference, number):
    theirs = reference["strucchange_monitor"]["runs"][number]
    data = pd.read_csv(Path(__file__).parents[1] / "data" / "sim_monitor.csv")
    watch = monitor(theirs["formula"], data[:100], type="OLS-CUSUM").update(data[100:])
    assert watch.alarm == theirs["detected_position_0based"]
    assert_allclose(watch.process["statistic"], theirs["process"][: len(watch.process)], atol=1e-5)
    x = 1.01
    assert watch.process["boundary"].iloc[0] ** 2 == pytest.approx(
        x * (x - 1) * (theirs["critval"] ** 2 + np.log(101)), rel=1e-4
    )


@pytest.mark.parametrize("stop", [100, 200, 300])
def test_the_plot_shows_the_evidence(stop):
    data = rows().set_index("day")
    watch = monitor("y ~ x", data[:100]).update(data[100:stop])
    figure = watch.plot()
    figure.canvas.draw()
    assert list(figure.axes[1].lines[0].get_ydata()) == list(watch.process["statistic"])
    plt.close("all")


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def daily(y, **columns):
    return pd.DataFrame({"y": y, **columns}, pd.date_range("2021-01-01", periods=len(y)))


def test_it_rings_for_the_nile_and_the_front_seats(nile):
    watch = monitor("volume ~ 1", nile[:25], time="year").update(nile[25:])
    assert (watch.alarm <= 1910, watch.date) == (True, 1899)
    belts = datasets.load_seatbelts().query("month >= '1975-01'")
    front = monitor("np.log(front) ~ 1", belts[:72], time="month").update(belts[72:])
    assert pd.Period("1983-02") <= front.alarm <= pd.Period("1983-07")
    rear = monitor("np.log(rear) ~ np.log(front)", belts[:72], time="month").update(belts[72:])
    assert rear.alarm is None


@pytest.mark.parametrize("history", [12, 200])
@pytest.mark.parametrize(("size", "lags"), [(50, 0), (-1e6, 0), (1e4, 1)])
def test_a_huge_step_rings_within_three_rows(history, size, lags):
    k, x = np.arange(history + 40), noise(history + 40, 1)
    data = pd.DataFrame({"x": x, "y": x + noise(len(k)) + size * (k >= history + 20)})
    watch = monitor("y ~ x", data[: history + 3 * lags], lags=lags).update(
        data[history + 3 * lags :]
    )
    assert watch.date == history + 20 and watch.alarm <= history + 22


@pytest.mark.parametrize("factor", [50, 1e4])
def test_a_cause_that_varies_more_widely_is_no_alarm(factor):
    x = noise(400, 1) * np.where(np.arange(400) >= 250, factor, 1)
    data = pd.DataFrame({"x": x, "y": x + noise(400)})
    assert monitor("y ~ x", data[:200]).update(data[200:]).standing == [("x",)]


@pytest.mark.parametrize("seed", range(4))
def test_a_far_larger_noise_is_not_called_a_step(seed):
    data = pd.DataFrame({"y": noise(130, seed) * np.where(np.arange(130) >= 100, 40, 1)})
    assert list(monitor("y ~ 1", data[:80]).update(data[80:]).alarms["quantity"]) == ["noise"]


def test_a_step_after_larger_noise_is_not_called_noise():
    y = noise(130)
    y[110:120] *= 1.6  # by chance, the evidence for a larger noise has a start
    y[120:] += 8
    data = pd.DataFrame({"y": y})
    alarm = monitor("y ~ 1", data[:100]).update(data[100:]).alarms.iloc[0]
    assert (alarm["alarm"], alarm["date"], alarm["quantity"]) == (122, 120, "level")


def test_it_goes_on_after_each_alarm_and_says_what_changed():
    k, x = np.arange(1000), noise(1000, 1)
    y = (
        4 * (k >= 200)
        + (1 + 2 * (k >= 450)) * x
        + np.where(k < 750, noise(1000), 4 * noise(1000, 2))
    )
    data = pd.DataFrame({"x": x, "y": y})
    watch = monitor("y ~ 1", data[:150], keep="x", restart=True).update(data[150:])
    alarms = watch.alarms
    assert list(alarms["quantity"]) == ["level", "x", "noise"]
    assert_allclose(alarms["date"], [200, 450, 750], atol=3)
    assert (watch.alarm, watch.date, watch.standing) == (*alarms.iloc[0][:2], [()])
    assert (abs(alarms["difference"] - [4, 2, 3]) < 3 * alarms["std_err"]).all()
    # As in explain(), the later rows' mean is set against what the earlier rows predict for them.
    ols, later = smf.ols("y ~ x", data[: watch.date]).fit(), data[watch.date : watch.alarm + 1]
    expected = ols.get_prediction(later.mean().to_frame().T)
    difference = later["y"].mean() - expected.predicted_mean[0]
    std_err = np.sqrt(expected.se_mean[0] ** 2 + ols.scale / len(later))
    assert_allclose(alarms.iloc[0][["difference", "std_err"]].tolist(), [difference, std_err], 1e-5)
    text = " ".join(str(watch.summary()).split())
    assert "y rose by" in text and "slope on x rose" in text and "No further alarm" in text
    assert sum(line.get_label() == "alarm" for line in watch.plot().axes[1].lines) == 3
    plt.close("all")
    assert len(monitor("y ~ 1", data[:150], keep="x").update(data[150:]).alarms) == 1


def test_it_knows_the_week_and_the_trend_and_keeps_them_after_an_alarm():
    k = np.arange(420)
    y = np.array([5, 6, 5, 5, 4, -10, -15])[k % 7] + k / 20 + 4 * (k >= 250) - 5 * (k >= 350)
    data = daily(y + noise(420)).drop(pd.date_range("2021-07-01", "2021-07-20"))
    watch = monitor("y ~ 1", data[:150], restart=True).update(data[150:])
    assert {"calendar", "trend"} <= watch.adjustments.keys()
    assert list(watch.alarms["date"].astype(str)) == ["2021-09-08", "2021-12-17"]
    literal = monitor("y ~ 1", data[:42], adjust=False)
    assert not literal.adjustments and "seasonal pattern" in str(literal.summary())


def test_a_faint_trend_in_a_short_history_is_carried_on():
    """Lags or a step could explain the history as well, and the trend would then ring."""
    alarms = 0
    for seed in range(12):
        shocks = np.random.default_rng(seed).normal(size=141)
        data = daily(np.arange(140) / 25 + shocks[1:] + 0.4 * shocks[:-1])
        alarms += monitor("y ~ 1", data[:56]).update(data[56:]).alarm is not None
    assert alarms <= 3


def test_a_change_that_goes_on_building_up_rings_once():
    data = daily(noise(260) + np.maximum(np.arange(260) - 150, 0) / 2)
    assert len(monitor("y ~ 1", data[:120], restart=True).update(data[120:]).alarms) == 1


@pytest.mark.parametrize("seed", [163006, 212, 218, 256])
def test_the_first_rows_after_a_restart_do_not_pass_for_smaller_noise(seed):
    """In these samples the new regime's parameters fit its first rows almost exactly."""
    data = pd.DataFrame({"y": noise(225, [31, seed]) + 4 * (np.arange(225) >= 200)})
    watch = monitor("y ~ 1", data[:150], restart=True).update(data[150:])
    assert list(watch.alarms["date"]) == [200]


def test_a_trend_that_turns_is_named():
    k = np.arange(260)
    data = daily(k / 10 + 0.3 * np.maximum(k - 200, 0) + noise(260))
    alarm = monitor("y ~ 1", data[:150]).update(data[150:]).alarms.iloc[0]
    assert abs((alarm["date"] - data.index[200]).days) < 10 and alarm["difference"] > 0


@pytest.mark.parametrize(("length", "shape"), [(1, "step"), (8, "gradual")])
def test_it_names_the_shape(length, shape):
    y = noise(190).cumsum() + 60 * np.clip((np.arange(190) - 149) / length, 0, 1)
    watch = monitor("y ~ 1", daily(y)[:120]).update(daily(y)[120:])
    assert (list(watch.alarms["shape"]), watch.date) == ([shape], daily(y).index[150])
    assert ("gradually" in str(watch.summary())) == (shape == "gradual")


@pytest.mark.parametrize("size", [15, 1e4])
def test_two_far_rows_are_outliers_wherever_they_lie(size):
    data = pd.DataFrame({"y": noise(160) + size * np.isin(range(160), [110, 111, 130, 132])})
    assert monitor("y ~ 1", data[:100]).update(data[100:]).alarm is None


def test_far_rows_that_new_slopes_could_fit_seldom_ring():
    alarms, terms, far = 0, list("abcde"), range(300, 310, 2)
    for seed in range(10):
        data = pd.DataFrame(noise((330, 6), seed), columns=[*terms, "y"])
        data.loc[far, terms] = 4 * np.eye(5)  # each far row has a slope to itself
        data.loc[far, "y"] = [4, -4, 4, -4, 4]
        watch = monitor("y ~ 1", data[:290], keep="+".join(terms))
        alarms += watch.update(data[290:]).alarm is not None
    assert alarms <= 2


@pytest.mark.parametrize("trouble", ["walk", "bend", "clusters"])
def test_it_seldom_rings_for_noise_that_wanders_bends_or_clusters(trouble):
    alarms, k = 0, np.arange(200)
    for seed in range(6):
        e, u = noise((2, 200), seed)
        sizes = np.exp(lfilter([0.2], [1, -0.9], u))
        y = {"walk": e + u.cumsum() / 3, "bend": e + (k / 50) ** 2, "clusters": e * sizes}[trouble]
        alarms += monitor("y ~ 1", daily(y)[:80]).update(daily(y)[80:]).alarm is not None
    assert alarms <= 2


def test_it_is_not_blind_on_uneven_rows():
    k = np.arange(500)
    data = daily(k / 50 + 2 * (k % 7 == 0) + noise(500) + 5 * (k >= 400))
    data = data[np.random.default_rng(1).random(500) < np.where(k < 300, 0.3, 0.7)]
    watch = monitor("y ~ 1", data[:80]).update(data[80:])
    assert watch.date == data["2022-02-05":].index[0]


def test_a_noisy_subset_falls_at_the_date_that_a_sharp_one_found():
    """Beside the noise of the response alone, the step is too small for a search over dates."""
    found = {"with": 0, "without": 0}
    for seed in range(6):
        x, e = noise((2, 130), seed)
        data = pd.DataFrame({"x": x, "y": 5 * x + e + 4.5 * (np.arange(130) >= 110)})
        for name, formula in {"with": "y ~ x", "without": "y ~ 1"}.items():
            found[name] += monitor(formula, data[:100]).update(data[100:]).alarm is not None
    assert found["with"] >= 4 > found["without"]


def test_a_new_slope_rings_though_the_empty_subset_sees_only_more_noise():
    found = 0
    for seed in range(6):
        x, e = noise((2, 210), seed)
        data = pd.DataFrame({"x": x, "y": np.where(np.arange(210) < 150, 1, 4) * x + e})
        found += list(monitor("y ~ x", data[:120]).update(data[120:]).alarms["shape"]) == ["slopes"]
    assert found >= 4


def test_events_that_outgrow_0_and_1_get_another_family():
    rng = np.random.default_rng(0)
    data = daily(np.r_[np.minimum(rng.poisson(0.25, 100), 1), rng.poisson(3, 30)])
    watch = monitor("y ~ 1", data[:100])
    assert "logistic" in watch.adjustments["family"]
    alarm = watch.update(data[100:]).alarms.iloc[0]
    assert "logistic" not in str(watch.adjustments) and alarm["before"] < 0.5 < 1.5 < alarm["after"]


def test_a_response_on_the_log_scale_may_turn_negative():
    k = np.arange(130)
    data = daily(np.where(k < 105, np.exp(3 + k / 50 + noise(130) / 12), noise(130) - 40))
    watch = monitor("y ~ 1", data[:100])
    assert "scale" in watch.adjustments
    alarm = watch.update(data[100:]).alarms.iloc[0]
    assert (alarm["date"], alarm["after"]) == (data.index[105], pytest.approx(-40, abs=2))


def test_a_season_in_rows_and_holidays_to_come():
    data = pd.DataFrame({"y": 6 * np.sin(np.arange(300) * 2 * np.pi / 45) + noise(300)})
    watch = monitor("y ~ 1", data[:100], season=45).update(data[100:])
    assert watch.alarm is None and "45 rows" in watch.adjustments["calendar"]
    closed = pd.date_range("2021-08-01", periods=7)
    data = daily(noise(250))
    data.loc[closed, "y"] -= 20
    assert monitor("y ~ 1", data[:150]).update(data[150:]).date == closed[0]
    assert monitor("y ~ 1", data[:150], holidays=closed).update(data[150:]).alarm is None


def test_more_exposure_is_no_alarm_and_a_new_rate_is():
    k, rng = np.arange(400), np.random.default_rng(0)
    hours = np.where(k >= 200, 10, 1) * rng.uniform(1, 2, 400)
    data = pd.DataFrame({"hours": hours, "y": rng.poisson(hours * np.where(k >= 330, 0.25, 0.5))})
    alarm = monitor("y ~ 1", data[:150], exposure="hours").update(data[150:]).alarms.iloc[0]
    assert abs(alarm["date"] - 330) <= 4 and 0.3 < alarm["ratio"] < 0.6
    with pytest.raises(CCPError, match="needs a response of 0 or more"):
        monitor("y ~ 1", data[:150], family="poisson").update({"y": -1})


def test_rare_events_ring_only_when_they_grow_common():
    k = np.arange(900)
    data = pd.DataFrame({"y": np.random.default_rng(0).random(900) < np.where(k >= 800, 0.4, 0.03)})
    watch = monitor("y ~ 1", data[:300], family="binomial").update(data[300:])
    assert 800 < watch.alarm < 850 and "an odds ratio" in " ".join(str(watch.summary()).split())


@pytest.mark.parametrize("rows", [[150], [150, 151], [150, 153]])
@pytest.mark.parametrize(("rate", "far"), [(0.3, 8), (2, 15), (20, 60)])
def test_two_far_counts_are_outliers(rate, far, rows):
    counts = np.random.default_rng(0).poisson(rate, 165)
    counts[rows] = far
    data = pd.DataFrame({"y": counts})
    assert monitor("y ~ 1", data[:140], family="poisson").update(data[140:]).alarm is None


@pytest.mark.parametrize("seed", range(6))
def test_very_rare_counts_that_grow_common_ring_at_once(seed):
    rates = np.where(np.arange(310) < 300, 0.01, 4)
    data = daily(np.random.default_rng([seed, 7]).poisson(rates))
    assert monitor("y ~ 1", data[:295]).update(data[295:]).alarm >= data.index[300]


def test_counts_that_grow_steadily_seldom_ring():
    alarms = 0
    for seed in range(6):
        data = daily(np.random.default_rng(seed).poisson(np.exp(np.arange(260) / 60 - 1)))
        alarms += monitor("y ~ 1", data[:80], family="poisson").update(data[80:]).alarm is not None
    assert alarms <= 1


def test_a_change_in_the_historys_noise_alone_starts_a_regime():
    data = pd.DataFrame({"y": noise(260) * np.where(np.arange(260) < 80, 5, 1)})
    with pytest.warns(CCPWarning, match="may have a causal change at (7|8)"):
        watch = monitor("y ~ 1", data[:200])
    assert watch.update(data[200:] + 5).date == 200


def test_a_response_on_the_log_scale_may_fall_to_zero():
    data = daily(np.exp(np.arange(230) / 40 + noise(230) / 10) * (np.arange(230) < 200))
    watch = monitor("y ~ 1", data[:150]).update(data[150:])
    assert "scale" in watch.adjustments and watch.date == data.index[200]
    assert watch.alarms["ratio"].tolist() == [pytest.approx(0, abs=1e-3)]


def test_the_date_that_a_refusal_names_will_do(nile):
    assert monitor("volume ~ 1", nile.query("year >= 1899"), time="year").standing == [()]


def test_a_faint_change_in_the_history_starts_a_regime(nile):
    with pytest.warns(CCPWarning, match="may have a causal change at 1899"):
        watch = monitor("volume ~ 1", nile[20:36], time="year")
    assert watch.update(nile[36:]).alarm is None


def test_many_terms_are_screened():
    data = pd.DataFrame(noise((90, 14))).add_prefix("x").assign(y=lambda d: d.x13 + noise(90, 1))
    watch = monitor("y ~ .", data[:85]).update(data[85:])
    assert ("x13",) in watch.standing and "Screening kept 8 of 14" in str(watch.summary())


def test_terms_of_time_stay_in_the_subsets_names():
    data = rows().assign(t=np.arange(300))
    watch = monitor("y ~ x + t", data[:100]).update(data[100:250])
    assert (watch.standing, set(watch.fallen)) == ([("x",), ("x", "t")], {(), ("t",)})


@pytest.mark.parametrize("option", [{"restart": True}, {"season": 7}, {"family": "poisson"}])
def test_the_classical_monitor_refuses_what_it_cannot_use(option):
    with pytest.raises(CCPError, match=f"takes no {next(iter(option))}="):
        monitor("y ~ x", rows()[:100], type="OLS-CUSUM", **option)


@pytest.mark.parametrize("name", ["dated", "counted", "long", "rung", "classical"])
def test_a_monitor_of_format_2_goes_on(name):
    """The file is from ``make_monitors.py``. Each was stored two rows after a change, or later."""
    path = Path(__file__).parents[1] / "data" / "format2-monitors.pickle.gz"
    stored = pickle.loads(gzip.decompress(path.read_bytes()))[name]
    watch = pickle.loads(stored["monitor"])
    assert watch.to_dict().items() >= stored["shown"].items()
    pd.testing.assert_frame_equal(watch.process, stored["process"])
    watch = pickle.loads(pickle.dumps(watch)).update(stored["rest"])
    assert watch.date == stored["date"] and len(watch.alarms) == 1
    assert "ALARM" in str(watch.summary())
