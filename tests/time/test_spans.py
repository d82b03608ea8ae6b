"""A label stands for a span of time, whichever way it is written."""

import datetime as dt

import holidays
import numpy as np
import pandas as pd
import pytest

import ccpstats as cs
from ccpstats.formula.holidays import with_holidays
from ccpstats.options import Options
from ccpstats.time.clock import Clock

DAYS = pd.date_range("2013-06-01", "2021-06-30")
IS_OFF = pd.Series(DAYS.isin(pd.to_datetime(list(holidays.US(years=range(2013, 2022))))), DAYS)


def design_of(times, y=None, **options):
    y = np.random.default_rng(0).normal(size=len(times)) if y is None else y
    frame = times if isinstance(times, pd.DataFrame) else pd.DataFrame({"when": list(times)})
    time = list(frame.columns) if frame.shape[1] > 1 else "when"
    return Options(time=time, **options).design("y ~ 1", frame.assign(y=np.asarray(y)), {})


def days_off(frequency):
    """pandas' own count for each whole period."""
    return IS_OFF.groupby(DAYS.to_period(frequency)).sum().iloc[1:-1]


def numbered(weeks):
    """A week belongs to the year that has its fourth day, in ISO's calendar and the CDC's alike."""
    fourth = weeks.start_time + pd.Timedelta(days=3)
    return np.asarray(100 * fourth.year + (fourth.day_of_year - 1) // 7 + 1, dtype=int)


def starts(periods):
    return periods.start_time


def ends(periods):
    return periods.end_time.normalize()


def in_two_columns(weeks):
    return pd.DataFrame({"year": numbered(weeks) // 100, "week": numbered(weeks) % 100})


WRITTEN = {
    "resample('W')": ("W-SUN", ends),
    "weeks to Friday": ("W-FRI", ends),
    "weeks from Monday": ("W-SUN", starts),
    "weeks to Saturday, as numbers": ("W-SAT", lambda p: ends(p).strftime("%Y%m%d").astype(int)),
    "weekly periods": ("W-WED", list),
    "ISO numbers": ("W-SUN", numbered),
    "epidemiological numbers": ("W-SAT", numbered),
    "ISO text": ("W-SUN", lambda p: starts(p).strftime("%G-W%V")),
    "epidemiological text": ("W-SAT", lambda p: [f"{n // 100}w{n % 100}" for n in numbered(p)]),
    "ISO columns": ("W-SUN", in_two_columns),
    "epidemiological columns": ("W-SAT", in_two_columns),
    "%W": ("W-SUN", lambda p: starts(p).strftime("%Y%W").astype(int)),
    "%U": ("W-SAT", lambda p: starts(p).strftime("%Y-W%U")),
    "%W with a week 0": ("W-SUN", lambda p: ends(p).strftime("%Y%W").astype(int)),
    "days as numbers": ("D", lambda p: p.strftime("%Y%m%d").astype(int)),
    "months as numbers": ("M", lambda p: p.strftime("%Y%m").astype(int)),
    "quarters as numbers": ("Q", lambda p: 10 * p.year + p.quarter),
    "quarters by their last month": ("Q", lambda p: p.asfreq("M", "end").start_time),
    "quarters by their middle": ("Q", lambda p: starts(p) + pd.Timedelta(days=45)),
    "fiscal periods": ("Q-JAN", list),
    "fiscal quarters by their start": ("Q-JAN", starts),
    "fiscal quarters by their end": ("Q-NOV", ends),
}


@pytest.mark.parametrize(("frequency", "write"), WRITTEN.values(), ids=WRITTEN)
def test_each_holiday_falls_in_the_row_that_holds_it(frequency, write):
    off = days_off(frequency)
    design = design_of(write(off.index), np.arange(len(off)), holidays="US")
    assert design.holidays.sum(axis=1).tolist() == off.tolist()
    clock = Clock.of(design)
    assert clock.ticks.tolist() == list(range(len(off)))
    lengths = (ends(off.index) - starts(off.index)).days + 1
    assert clock.day_counts("1111111").tolist() == lengths.tolist()


@pytest.mark.parametrize(("frequency", "write"), [("W-SAT", starts), ("W-MON", ends)])
def test_the_holidays_overrule_the_custom(frequency, write):
    off = days_off(frequency)
    y = np.random.default_rng(1).normal(size=len(off)).cumsum() - 6 * off
    assert design_of(write(off.index), y, holidays="US").holidays.sum(1).tolist() == off.tolist()


def test_the_summary_the_forecast_and_the_monitor_read_the_weeks_alike(tmp_path):
    off = days_off("W-SAT")[:130]
    y = np.random.default_rng(1).normal(size=len(off)) - 20 * off
    data = pd.DataFrame({"y": y.to_numpy()}, starts(off.index))
    cs.ccp("y ~ 1", data[:100], holidays="US").save(tmp_path / "a")
    result = cs.load(tmp_path / "a")
    said = " ".join(result.summary().as_text().split())
    assert "2013-06-02 stands for 2013-06-02 to 2013-06-08" in said
    assert np.allclose(result.forecast(30).iloc[:, 0], -20 * off.to_numpy()[100:], atol=3)
    watch = cs.monitor("y ~ 1", data[:100], holidays="US").update(data[100:])._findings.watch
    assert with_holidays(watch.rows, watch.holidays).holidays.sum(1).tolist() == off.tolist()


def test_a_retailers_months_of_four_and_five_weeks_meet():
    weeks = np.tile([4, 4, 5], 8)
    clock = Clock.of(
        design_of(pd.Timestamp("2019-02-02") + pd.to_timedelta(weeks.cumsum() * 7, "D"))
    )
    assert clock.day_counts("1111111").tolist() == (7 * weeks).tolist()


def test_statas_years_have_52_weeks():
    labels = [f"{year}w{week}" for year in range(2013, 2022) for week in range(1, 53)]
    clock = Clock.of(design_of(labels))
    assert np.diff(clock.ticks).max() == 1
    assert clock.day_counts("1111111")[:52].tolist() == [7] * 51 + [8]


def test_days_with_a_short_year_are_no_weeks():
    assert Clock.of(design_of(DAYS[-400:].strftime("%y%m%d").astype(int))).dates is None


@pytest.mark.parametrize("write", [numbered, WRITTEN["epidemiological text"][1]])
def test_a_monitor_takes_a_week_53_that_its_history_did_not_foretell(write):
    weeks = pd.period_range("2024-09-01", "2026-01-20", freq="W-SAT")
    data = pd.DataFrame({"week": write(weeks), "y": np.sin(np.arange(len(weeks)) ** 2)})
    watch = cs.monitor("y ~ 1", data[:-7], time="week")
    for row in range(len(data) - 7, len(data)):
        watch.update(data[row : row + 1])
    assert "53" in str(data.week.iloc[-4])
    assert np.diff(Clock.of(watch._findings.watch.rows).ticks).tolist() == [1] * (len(data) - 1)


def test_fiscal_quarters_in_text_do_not_say_when_they_start():
    labels = [f"FY{year}Q{quarter}" for year in range(2010, 2020) for quarter in range(1, 5)]
    with pytest.raises(cs.CCPError, match="fiscal years and quarters as pandas periods"):
        design_of(labels, holidays="US")


@pytest.mark.parametrize(
    "make",
    [
        holidays.US,
        lambda: holidays.US(years=2015),
        lambda: holidays.country_holidays("US") + holidays.US(),
    ],
)
def test_an_object_of_the_package_covers_every_year_and_is_left_as_it_was(make):
    given = make()
    assert design_of(DAYS, holidays=given).holidays.any(axis=1).tolist() == IS_OFF.tolist()
    assert dict(given) == dict(make()) and given.years == make().years


def test_an_object_keeps_the_days_that_were_added_and_its_wish_not_to_expand():
    given = holidays.US(years=2015, expand=False)
    given[dt.date(2016, 3, 3)] = "Stocktaking"
    assert design_of(DAYS, holidays=given).holidays.sum() == len(given)


@pytest.mark.parametrize(
    ("code", "country", "subdivision"),
    [("de-augsburg", "DE", "Augsburg"), ("DE-by", "DE", "BY"), ("us_ca", "US", "CA")],
)
def test_subdivisions_in_any_case(code, country, subdivision):
    days = holidays.country_holidays(country, subdivision, range(2013, 2022))
    wanted = DAYS.isin(pd.to_datetime(list(days)))
    assert design_of(DAYS, holidays=code).holidays.any(axis=1).tolist() == wanted.tolist()


def test_an_unknown_subdivision_is_named():
    with pytest.raises(cs.CCPError, match=r"no subdivision 'Augsbug'.*Did you mean 'Augsburg'"):
        design_of(DAYS, holidays="DE-Augsbug")


@pytest.mark.parametrize("given", ["DE", holidays.DE()])
@pytest.mark.parametrize(("first", "said"), [("1989", "before 1991"), ("2099", "after 2100")])
def test_years_without_holidays_are_named(given, first, said):
    (doubt,) = design_of(pd.date_range(first, periods=1000), holidays=given).doubts
    assert f"has no holidays for DE {said}" in doubt


def test_holidays_may_be_numbers_like_the_days():
    design = design_of(DAYS.strftime("%Y%m%d").astype(int), holidays=[20200704, 20141225])
    assert design.labels[design.holidays.any(axis=1)].tolist() == [20141225, 20200704]
