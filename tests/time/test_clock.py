import numpy as np
import pandas as pd
import pytest

from ccpstats.formula import DataOptions, build_design
from ccpstats.formula.time_terms import time_terms
from ccpstats.time.clock import Clock


def clock_of(times):
    frame = pd.DataFrame({"when": times, "y": np.arange(len(times)) % 3})
    return Clock.of(build_design("y ~ 1", frame, {}, DataOptions(time="when")))


@pytest.mark.parametrize(
    ("times", "cycles"),
    [
        (pd.period_range("2000-01", periods=40, freq="M"), ["time of year"]),
        (pd.period_range("2000Q1", periods=40, freq="Q"), ["time of year"]),
        (
            pd.date_range("2000-02-01", periods=40, freq="MS") - pd.Timedelta(days=1),
            ["time of year"],
        ),
        (pd.date_range("2000-01-01", periods=40, freq="B"), ["weekday"]),
        (pd.date_range("2021-03-10", periods=40, freq="D", tz="Europe/Paris"), ["weekday"]),
        (pd.date_range("2021-03-27", periods=60, freq="h", tz="Europe/Paris"), ["hour"]),
        (pd.period_range("2000", periods=40, freq="Y"), []),
        (np.arange(40) / 4 + 1990, []),
    ],
)
def test_even_rows_are_one_tick_apart_and_a_gap_is_more(times, cycles):
    clock = clock_of(times)
    assert clock.ticks.tolist() == list(range(len(times))) and clock.cycles == cycles
    rows = np.r_[:20, 25 : len(times)]
    assert clock_of(times[rows]).ticks.tolist() == rows.tolist()


def test_times_that_repeat_count_as_rows():
    assert clock_of(pd.date_range("2020", periods=10).repeat(2)).ticks.tolist() == list(range(20))


def test_a_month_has_its_days():
    clock = clock_of(pd.period_range("2024-01", periods=3, freq="M"))
    assert clock.day_counts("1111111").tolist() == [31, 29, 31]
    assert clock.day_counts("1111100").tolist() == [23, 21, 21]


@pytest.mark.parametrize(
    ("term", "kind"),
    [
        ("t", "trend"),
        ("np.log(t + 1)", "trend"),
        ("I(t >= 30)", "trend"),
        ("bs(t, df=5)", "trend"),
        ("date.dt.year", "trend"),
        ("C(date.dt.month)", "calendar"),
        ("name", "calendar"),
        ("np.sin(t / 2)", "calendar"),
        ("wave", "calendar"),
        ("x", None),
        ("walk", None),
        ("law", None),
        ("coin", None),
        ("I(x * t)", None),
        ("I(outside * t)", None),
    ],
)
def test_which_terms_are_functions_of_time(term, kind):
    rng, t = np.random.default_rng(0), np.arange(72)
    frame = pd.DataFrame({"date": pd.date_range("2001", periods=72, freq="MS"), "t": t})
    frame = frame.assign(name=frame.date.dt.month_name(), wave=np.cos(t / 3.3), law=1 * (t >= 36))
    frame = frame.assign(x=rng.normal(size=72), walk=rng.random(72).cumsum(), y=rng.normal(size=72))
    frame["coin"] = rng.choice(["heads", "tails"], 72)
    scope = {"np": np, "outside": rng.normal(size=72)}
    design = build_design(f"y ~ {term}", frame, scope, DataOptions(time="date"))
    assert list(time_terms(design).values()) == [kind] * bool(kind)
