"""How new rows are read, and what is said of a feed that is amiss."""

import copy
import pickle
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccpstats import CCPError, CCPWarning, monitor
from ccpstats.time.clock import Clock
from ccpstats.time.holidays import holiday_counts

X, NOISE = np.random.default_rng(3).standard_normal((2, 100))
MONTHS = pd.date_range("2000-01-01", periods=100, freq="MS")
DATA = pd.DataFrame({"t": MONTHS, "x": X, "y": X + NOISE + 30 * (np.arange(100) >= 90)})
DATA["g"] = np.resize(list("aab"), 100)


def demeaned(values):
    return values - values.mean()


def start(formula="y ~ x", data=DATA, **options):
    return monitor(formula, data[:70], **({"time": "t", "adjust": False} | options))


WHOLE_SAMPLE = [
    *("I(x < x.median())", "I(x > np.median(x))", "I(x == x.max())", "I(x / x.std())"),
    *("x.ffill()", "x.bfill()", "x.interpolate()", "x.fillna(x.mean())", "lag(x.ffill())"),
    *("x.rank()", "x.cumsum()", "x.cummax()", "x.shift(-1)", "x.ewm(span=3).mean()"),
    *("x.expanding().mean()", "x.rolling(3, center=True).mean()", "np.arange(len(x))"),
    *("x.clip(upper=x.mean() + 6 * x.std())", "x.clip(lower=x.quantile(0.01))", "demeaned(x)"),
    *("pd.qcut(x, 2, labels=False)", "pd.cut(x, 3)", "x.groupby(g).transform('mean')"),
    *("I((t - t.min()).dt.days)", "pd.factorize(g)[0]", "diff(x).fillna(0)", "x:I(x > x.mean())"),
]
LOCAL = ["standardize(x)", "poly(x, 2)", "x.fillna(0)", "x.rolling(3).mean()", "lag(diff(x), 2)"]
LOCAL += ["C(g):x", "I(x > 0.1)", "x.clip(-1, 1)", "x + C(t.dt.quarter) + lag(y)"]


@pytest.mark.parametrize("term", WHOLE_SAMPLE)
def test_a_term_of_the_whole_sample_is_refused(term):
    with pytest.raises(CCPError, match="depends on all rows at once"):
        start(f"y ~ {term}")


@settings(max_examples=25)
@given(
    st.sampled_from(LOCAL * 3 + WHOLE_SAMPLE),
    st.sets(st.integers(71, 99), max_size=5),
    st.sets(st.integers(70, 85), max_size=3),
)
def test_a_term_is_refused_or_else_batches_do_not_matter(term, cuts, missing):
    try:
        whole = start(f"y ~ {term}", restart=True)
    except CCPError:
        assert term in WHOLE_SAMPLE
        return
    data, pieces = DATA.assign(x=DATA.x.mask(DATA.index.isin(missing))), copy.deepcopy(whole)
    for first, stop in pairwise(sorted({70, *cuts, 100})):
        pieces.update(data[first:stop])
    assert whole.update(data[70:]).alarm is not None
    pd.testing.assert_frame_equal(pieces.alarms, whole.alarms)
    pd.testing.assert_frame_equal(pieces.process, whole.process)
    assert pieces.to_dict()["notes"] == whole.to_dict()["notes"]


ZONED = MONTHS.tz_localize("America/New_York")
OFFSETS = [stamp.isoformat() for stamp in ZONED]
WEEKS = pd.date_range("2020-01-06", periods=100, freq="7D").strftime("%G-W%V")
STAGES = pd.Categorical.from_codes(range(100), [f"s{99 - k}" for k in range(100)], ordered=True)
DAYS = pd.date_range("2021-10-20", periods=100)
SPELLINGS = {
    "text": (MONTHS, MONTHS.strftime("%Y-%m-%d")),
    "months as text": (MONTHS, MONTHS.strftime("%b %Y")),
    "dates": (MONTHS, MONTHS.date),
    "month ends": (MONTHS + pd.offsets.MonthEnd(), MONTHS.to_period("M")),
    "periods": (MONTHS.to_period("M"), MONTHS),
    "dates after text": (MONTHS.strftime("%Y-%m"), MONTHS),
    "day first": (DAYS.strftime("%d/%m/%Y"),) * 2,
    "another zone": (ZONED, ZONED.tz_convert("Asia/Tokyo")),
    "no zone": (ZONED, MONTHS),
    "offsets": (ZONED, OFFSETS),
    "offsets throughout": (OFFSETS, OFFSETS),
    "digits": (100 * MONTHS.year + MONTHS.month, MONTHS.strftime("%Y%m")),
    "years": (np.arange(1900, 2000), np.arange(1900, 2000.0)),
    "weeks": (WEEKS, WEEKS),
    "categories": (STAGES, STAGES.astype(str)),
    "durations": (DAYS - DAYS[0],) * 2,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_new_times_are_read_as_the_historys_were(name):
    known, other = (DATA.assign(t=times) for times in SPELLINGS[name])
    expected, watch = start(data=known, lags=1).update(known[70:]), start(data=known, lags=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for row in other[70:76].to_dict("records"):
            watch.update(row)
        watch.update(other[76:])
    assert repr(watch.date) == repr(expected.date) == repr(expected.process.index.tolist()[20])
    pd.testing.assert_frame_equal(watch.process, expected.process)


def test_terms_from_the_date_see_the_historys_zone():
    data = DATA.assign(t=ZONED, y=DATA.y + 20 * (MONTHS.month == 1))
    watch = start("y ~ x + I(t.dt.month == 1)", data, lags=1)
    assert watch.update(data[70:].assign(t=ZONED[70:].tz_convert("US/Hawaii"))).date == ZONED[90]


def test_an_index_of_dates_may_come_as_a_field():
    watch = start(data=DATA.set_index("t"), time=None).update({"t": "2005-11-01", "x": 0, "y": 0})
    assert watch.to_dict()["latest"] == "2005-11-01"


@pytest.mark.parametrize(
    ("time", "message"), [(ZONED[70], "history's have none"), (7, "not of the history's kind")]
)
def test_a_time_that_cannot_be_placed_is_refused(time, message):
    with pytest.raises(CCPError, match=message):
        start().update({"t": time, "x": 0, "y": 0})


@pytest.mark.parametrize(
    ("batch", "warning", "note"),
    [
        (DATA[70:80].assign(y=np.nan), "Nothing was tested", "Nothing has been tested"),
        (DATA[70:80].assign(x=DATA.x.mask(DATA.index == 79)), "at 2006-08-01", "1 new row dropped"),
        (DATA[75:80], "gap in time before 2006-04-01", "across 1 gap"),
        (DATA[70:80].assign(y=DATA.y[69]), "stale: y had one value", "stale"),
        (DATA[70:80].assign(x=0.5), "stale: x had one value", "stale"),
        (DATA[70:80].assign(x=DATA.x.mask(DATA.index == 79, 9999)), "wild", "1 new row left"),
        (DATA[:0], "no new rows", "No alarm"),
    ],
)
def test_a_feed_that_is_amiss_is_warned_of(batch, warning, note):
    watch = start(lags=1)
    with pytest.warns(CCPWarning, match=warning) as said:
        watch.update(batch)
    assert said[0].filename == __file__ and note in " ".join(str(watch.summary()).split())


def test_a_gap_without_lags_and_a_dummy_that_stays_are_no_fault():
    watch = start("y ~ x + I(x > 1)")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert watch.update(DATA[75:90].assign(x=X[75:90] / 10)).to_dict()["notes"] == []


@pytest.mark.parametrize("frequency", ["Q-MAR", "Q-DEC", pd.offsets.YearEnd(month=6)])
def test_a_fiscal_period_that_is_typed_keeps_its_name(frequency):
    data = DATA.assign(t=pd.period_range("1950", periods=100, freq=frequency))
    watch = start(data=data).update(data[70:].astype({"t": str}))
    assert (watch.process.index[0], watch.date) == (data.t[70], data.t[90])


def test_a_row_far_ahead_waits_and_is_left_out_if_earlier_ones_follow():
    watch = start()
    with pytest.warns(CCPWarning, match="2105-12-01 lies far ahead"):
        watch.update(DATA[70:72].assign(t=pd.to_datetime(["2005-11-01", "2105-12-01"])))
    with pytest.warns(CCPWarning, match="2105-12-01 is left out as mistyped"):
        watch = pickle.loads(pickle.dumps(watch)).update(DATA[71:])
    assert watch.to_dict() == start().update(DATA[70:]).to_dict()


def test_a_row_after_a_true_gap_is_taken_with_the_next():
    watch = start().update(DATA[80:81])
    assert watch.to_dict()["rows"] == 0 and "waits" in str(watch.summary())
    assert watch.update(DATA[81:]).to_dict() == start().update(DATA[80:]).to_dict()


def test_holidays_do_not_depend_on_the_locale(monkeypatch):
    pytest.importorskip("holidays")
    data, seen = DATA.assign(t=pd.date_range("2021-01-01", periods=100)), []
    for language in ("en_US", "C"):
        monkeypatch.setenv("LANGUAGE", language)
        seen.append(holiday_counts(Clock.of(start(data=data)._findings.design), "CN"))
    pd.testing.assert_frame_equal(*seen)
