import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from ccpstats import CCPError, CCPWarning, ccp, ccp_test

FORMULA = "y ~ x + z"
TIMES = {
    "periods": lambda m: m,
    "timestamps": lambda m: m.dt.to_timestamp(),
    "zoned": lambda m: m.dt.to_timestamp().dt.tz_localize("Europe/London"),
    "date objects": lambda m: m.dt.to_timestamp().dt.date,
    "arrow dates": lambda m: m.dt.to_timestamp().dt.date.astype("date32[pyarrow]"),
    "years": lambda m: pd.Series(range(1881, 2001)),
    "years as text": lambda m: pd.Series(range(941, 1061)).astype(str),
    "quarters": lambda m: pd.Series(pd.period_range("1970", periods=120, freq="Q")).astype(str),
    "categories": lambda m: m.dt.strftime("%b %Y").astype("category"),
    **{
        form: lambda m, form=form: m.dt.to_timestamp().dt.strftime(form)
        for form in ("%Y-%m", "%b %Y", "%B %Y", "01.%m.%Y", "%YM%m", "%m/28/%Y", "%d %b %Y %H:%M")
    },
}


@pytest.mark.parametrize("kind", TIMES)
def test_shuffled_rows_give_the_clean_answer(story, result, kind):
    data = story.assign(month=TIMES[kind](story.month)).sample(frac=1, random_state=0)
    before = data.copy()
    res = ccp(FORMULA, data, time="month")
    assert_allclose(res.pvalues, result.pvalues)
    assert data.index[res.breakpoints].tolist() == [80]
    assert res.regimes.sort_index().tolist() == [0] * 80 + [1] * 40
    assert len(str(res.summary())) > 500
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("kind", ["periods", "zoned", "date objects", "%b %Y"])
def test_an_index_of_dates_is_sorted(story, kind):
    data = story.set_axis(TIMES[kind](story.month)).iloc[::-1]
    assert ccp(FORMULA, data).breakpoints.tolist() == [39]


def test_any_other_index_is_left_alone(story):
    data = story.set_axis([3, 2, 1] * 40)
    res = ccp(FORMULA, data)
    assert res.breakpoints.tolist() == [80]
    assert res.resid.index.equals(data.index)
    with pytest.raises(CCPError, match="labels several rows"):
        ccp_test(FORMULA, data, at=2)


@pytest.mark.parametrize(
    ("form", "message"), [("01/%m/%Y", "day first or month first"), ("wave %y", "cannot be read")]
)
def test_unclear_dates_are_refused(story, form, message):
    with pytest.raises(CCPError, match=f"'month'.*{message}"):
        ccp(FORMULA, story.assign(month=story.month.dt.strftime(form)), time="month")


def test_repeated_times_and_gaps_warn(story):
    with pytest.warns(CCPWarning, match="panel"):
        ccp_test(FORMULA, pd.concat([story, story]), time="month")
    holed = story.drop(index=[20, 21])
    with pytest.warns(CCPWarning, match="gaps in time"):
        ccp(FORMULA, holed, time="month", lags=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ccp(FORMULA, holed, time="month")


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.assign(side=pd.Categorical(d.side, ["left", "never", "right"])),
        lambda d: d.to_dict("list"),
        pl.from_pandas,
        pa.Table.from_pandas,
    ],
)
def test_column_types_and_missing_values(story, convert):
    rng = np.random.default_rng(0)
    data = story.drop(columns="month").assign(
        count=rng.poisson(5, 120).astype(float),
        flag=(rng.random(120) > 0.5).astype(object),
        side=rng.choice(["left", "right"], 120).astype(object),
    )
    for row, column in zip([3, 9, 27, 50], ["x", "count", "flag", "side"], strict=True):
        data.loc[row, column] = None
    formula, keep = "y ~ x + z", "count + flag + side"
    res, clean = ccp(formula, convert(data), keep=keep), ccp(formula, data.dropna(), keep=keep)
    assert_allclose(res.pvalues, clean.pvalues)
    assert res.params.columns.equals(clean.params.columns)
    assert res.breakpoints.tolist() == res.dates.tolist() == [80]
    assert np.flatnonzero(res.regimes.isna()).tolist() == [3, 9, 27, 50]
    assert "4 rows dropped (missing values: 4)" in str(res.summary())


def test_missing_can_raise(story):
    story.loc[7, "x"] = np.nan
    with pytest.raises(CCPError, match="x are missing in 1 row, first at 1990-08"):
        ccp(FORMULA, story, time="month", missing="raise")


def test_labels_are_read_as_loc_reads_them(story):
    by_label = ccp_test(FORMULA, story, time="month", start="1991", at="1993-05", stop="1995")
    by_slice = ccp_test(FORMULA, story.iloc[12:72].reset_index(), at=28)
    by_number = ccp_test(FORMULA, story, start=12, at=40, stop=71)
    assert by_label.pvalues.tolist() == by_slice.pvalues.tolist() == by_number.pvalues.tolist()


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_calendar_date_names_its_first_row(story, zone):
    data = story.assign(month=story["month"].dt.to_timestamp().dt.tz_localize(zone))
    res = ccp_test(FORMULA, data, time="month", at=datetime.date(1993, 5, 1))
    assert res.to_dict()["at"] == 40
