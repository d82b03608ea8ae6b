"""Dates that nanoseconds cannot hold, or whose differences they cannot."""

import numpy as np
import pandas as pd
import pytest

import ccpstats as cs
from ccpstats.time.clock import Clock

Y = np.random.default_rng(0).normal(size=60) + 12 * (np.arange(60) >= 30)


def months(year):
    return np.arange(f"{year}-01", f"{year + 5}-01", dtype="datetime64[M]")


WRITTEN = {
    "seconds": lambda m: pd.DatetimeIndex(m.astype("datetime64[s]")),
    "periods": lambda m: [pd.Period(str(one), "M") for one in m],
    "months in text": lambda m: m.astype(str),
    "days in text": lambda m: m.astype("datetime64[D]").astype(str),
    "zoned text": lambda m: [f"{one}-01 09:00+01:00" for one in m],
    "Python's dates": lambda m: pd.Series(m.astype("datetime64[D]").tolist(), dtype=object),
}


@pytest.mark.parametrize("year", [1600, 2300])
@pytest.mark.parametrize("write", WRITTEN.values(), ids=WRITTEN)
def test_they_are_dated_named_and_carried_on(year, write):
    data = pd.DataFrame({"t": write(months(year)), "y": Y})
    result = cs.ccp("y ~ 1", data, time="t", exclude=[(f"{year}-03", f"{year}-04-30")])
    assert [str(date)[:7] for date in result.dates] == [f"{year + 2}-07"] and result.nobs == 58
    assert [str(date)[:7] for date in result.forecast(2).index] == [
        f"{year + 5}-0{k}" for k in (1, 2)
    ]


@pytest.mark.parametrize("first", ["1600-01-02", "2021-01-03", "2400-01-05"])
def test_weeks_in_seconds_go_on_from_their_weekday(first):
    weeks = pd.DatetimeIndex((np.datetime64(first) + 7 * np.arange(63)).astype("datetime64[s]"))
    result = cs.ccp("y ~ 1", pd.DataFrame({"y": Y}, weeks[:60]))
    assert list(result.forecast(3).index) == list(weeks[60:])


def test_they_may_be_numbers_columns_or_in_a_format(tmp_path):
    year, month = np.divmod(np.arange(60) + 12 * 1659, 12)
    data = pd.DataFrame({"year": year, "month": month + 1, "code": 100 * year + month + 1, "y": Y})
    for time in ["year", "month"], "code":
        design = cs.breakpoints("y ~ 1", data, time=time)._findings.design
        assert Clock.of(design).ticks.tolist() == list(range(60))
        assert Clock.of(design).cycles == ["time of year"]
    (path := tmp_path / "a.csv").write_text("day,y\n02|03|1601,1\n04|03|1601,2\n")
    days = cs.read_table(path, time="day", date_format="%d|%m|%Y").day
    assert days.dt.strftime("%Y-%m-%d").tolist() == ["1601-03-02", "1601-03-04"]


def test_three_centuries_in_nanoseconds():
    days = pd.DatetimeIndex((np.datetime64("1690-01-01") + 3500 * np.arange(60)).astype("M8[ns]"))
    result = cs.ccp("y ~ 1", pd.DataFrame({"y": Y}, days))
    assert list(result.dates) == [days[30]]
    assert Clock.of(result._findings.design).ticks.tolist() == list(range(60))
    with pytest.raises(cs.CCPError, match=r"nanoseconds.*as_unit"):
        result.forecast(3)
