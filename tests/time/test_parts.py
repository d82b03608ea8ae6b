"""Time in several columns gives what one column of dates gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccpstats import CCPError, DateError, breakpoints, ccp, ccp_by, ccp_test, load, monitor, sctest
from ccpstats.time.timeline import read_timeline

MONTHS = pd.period_range("2000-03", periods=90, freq="M")
QUARTERS = pd.period_range("1990Q2", periods=90, freq="Q")
DAYS = pd.date_range("2019-12-01", periods=100)
HOURS = pd.date_range("2020-02-27", periods=90, freq="h")
MONDAYS = pd.date_range("2020-06-01", periods=90, freq="7D")
HALVES = pd.date_range("1970-01-01", periods=90, freq="6MS")
YEAR_MONTH = ["year", "month"]

FORMS = {
    "numbers": (MONTHS, {"y": MONTHS.year, "p": MONTHS.month}),
    "floats": (MONTHS, {"y": MONTHS.year * 1.0, "p": MONTHS.month * 1.0}),
    "padded": (MONTHS, {"y": MONTHS.strftime("%Y"), "p": MONTHS.strftime("%m")}),
    "M07": (MONTHS, {"y": MONTHS.year, "p": MONTHS.strftime("M%m")}),
    "Jul": (MONTHS, {"y": MONTHS.year, "p": MONTHS.strftime("%b")}),
    "JULY": (MONTHS, {"y": MONTHS.year, "p": pd.Categorical(MONTHS.strftime("%B").str.upper())}),
    "quarters": (QUARTERS, {"y": QUARTERS.year, "p": QUARTERS.quarter}),
    "Q3": (QUARTERS, {"y": QUARTERS.year, "p": QUARTERS.strftime("Q%q")}),
    "Q03": (QUARTERS, {"y": QUARTERS.year, "p": QUARTERS.strftime("Q0%q")}),
    "halves": (HALVES, {"y": HALVES.year, "p": [f"H{1 + m // 7}" for m in HALVES.month]}),
    "weeks": (MONDAYS, dict(MONDAYS.isocalendar()[["year", "week"]].reset_index(drop=True))),
    "weekdays": (DAYS, dict(DAYS.isocalendar().reset_index(drop=True))),
    "days": (DAYS, {"a": DAYS.year, "b": DAYS.month, "c": DAYS.day}),
    "day of the year": (DAYS, {"y": DAYS.year, "p": DAYS.day_of_year}),
    "month and day": (DAYS, {"m": DAYS.strftime("%Y-%m"), "d": DAYS.day}),
    "hours": (HOURS, {"y": HOURS.year, "m": HOURS.month, "d": HOURS.day, "h": HOURS.hour}),
    "date and hour": (HOURS, {"d": HOURS.normalize(), "h": HOURS.hour}),
    "date and time": (HOURS, {"d": HOURS.strftime("%d/%m/%Y"), "t": HOURS.strftime("%I:%M %p")}),
    "objects": (HOURS, {"d": HOURS.date, "t": HOURS.time}),
}


@pytest.fixture
def data():
    x, noise = np.random.default_rng(0).normal(size=(2, 90))
    frame = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month, "x": x})
    return frame.assign(y=x + noise + 6 * (frame.index >= 50))


@pytest.mark.parametrize("form", FORMS)
def test_parts_give_the_dates_that_they_came_from(form):
    dates, parts = FORMS[form]
    frame = pd.DataFrame(parts).sample(frac=1, random_state=0)
    timeline = read_timeline(frame, list(parts))
    assert list(timeline.labels) == list(dates)
    assert list(frame.index[timeline.rows]) == [*range(len(dates))]


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(0, 30)), min_size=1, unique=True))
def test_counts_that_are_no_calendar_sort_one_within_the_other(pairs):
    rows = read_timeline(pd.DataFrame(pairs, columns=["wave", "round"]), ["wave", "round"]).rows
    assert [pairs[row] for row in rows] == sorted(pairs)


@pytest.mark.parametrize("call", [ccp, ccp_test, breakpoints, sctest])
def test_each_function_takes_them(data, call):
    one = call("y ~ x", data.assign(t=MONTHS)[::-1], time="t").to_dict()
    for time in (YEAR_MONTH, tuple(YEAR_MONTH), data.columns[:2]):
        assert call("y ~ .", data[::-1], time=time).to_dict() == one | {"formula": "y ~ ."}


def test_a_stored_result_reads_new_rows_alike(data, tmp_path):
    data = data.rename(columns={"month": "p"})
    res = ccp("y ~ lag(x)", data, time=["year", "p"])
    res.save(tmp_path / "result")
    for twin in (load(tmp_path / "result"), pickle.loads(pickle.dumps(res))):
        assert twin.predict(data[::-1])[89] == pytest.approx(res.fittedvalues[89])
    # Alone, the months 1 to 4 could be quarters.
    watch = monitor("y ~ x", data[:46], time=["year", "p"]).update(data[46:50]).update(data[50:])
    assert str(watch.date) == "2004-05"


def test_groups_and_units_take_them(data):
    both = pd.concat([data.assign(g=g, y=data.y + np.roll(data.x, g)) for g in (1, 2, 3)])
    assert {*map(str, ccp_by("y ~ x", both, "g", time=YEAR_MONTH).table.date)} == {"2004-05"}
    assert [*map(str, ccp("y ~ x", both, unit="g", time=YEAR_MONTH).dates)] == ["2004-05"]


def test_values_are_no_names(data):
    for time in (data.year, data.year.to_numpy(), [], [data.year, data.month]):
        with pytest.raises(CCPError, match="takes the name of a column"):
            ccp("y ~ x", data, time=time)


def test_a_missing_part_is_a_missing_time(data):
    data["month"] = data.month.mask(data.index == 3)
    assert ccp("y ~ x", data, time=YEAR_MONTH).to_dict()["dropped"] == {"no time": 1}
    with pytest.raises(CCPError, match="missing times"):
        ccp("y ~ x", data, time=YEAR_MONTH, missing="raise")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"month": [1, 2], "year": [2000, 2000]}, r"Pass time=\['year', 'month'\]"),
        ({"year": [2000, 2000], "month": [12, 13]}, "has 13, but a year's months"),
        ({"year": [2000, 2000], "p": ["M12", "M13"]}, "mixes months .* and years"),
        ({"year": [2000, 2000], "p": ["Jan", "Winter"]}, "'Winter', which is no part"),
        ({"year": [2001, 2001], "m": [2, 2], "d": [28, 29]}, "2001-02 has no day 29"),
    ],
)
def test_parts_that_make_no_date_are_refused(parts, message):
    with pytest.raises(DateError, match=message):
        read_timeline(pd.DataFrame(parts), list(parts))
