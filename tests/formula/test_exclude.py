import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccpstats import CCPError, ccp, ccp_by, ccp_test, monitor

DATES = pd.date_range("2012", periods=144, freq="MS")
X, NOISE = np.random.default_rng(9).normal(size=(2, 144))
PANDEMIC = (DATES >= "2020-03") & (DATES < "2021-07")
DATA = pd.DataFrame({"date": DATES, "x": X, "y": X + NOISE - 12 * PANDEMIC})
SPAN = [("2020-03", "2021-06")]


def test_a_known_span_is_left_out_and_the_summary_says_so():
    copy = DATA.copy()
    assert len(ccp("y ~ x", DATA, time="date").breakpoints) == 2
    res = ccp("y ~ x", DATA, time="date", exclude=SPAN)
    assert len(res.breakpoints) == 0 and res.nobs == 128
    assert "16 rows" in str(res.summary()) and "exclude" in str(res.summary())
    assert ccp_test("y ~ x", DATA, time="date", exclude=SPAN).pvalue > 0.01
    pd.testing.assert_frame_equal(DATA, copy)


@settings(max_examples=8)
@given(st.integers(0, 120), st.integers(0, 20), st.sampled_from([0, 1]))
def test_excluded_rows_count_as_missing(first, length, lags):
    options = {"time": "date", "lags": lags, "adjust": False}
    ours = ccp_test("y ~ x", DATA, exclude=[(DATES[first], DATES[first + length])], **options)
    blank = DATA.copy()
    blank.loc[first : first + length, ["x", "y"]] = np.nan
    pd.testing.assert_series_equal(ours.pvalues, ccp_test("y ~ x", blank, **options).pvalues)


@pytest.mark.parametrize(
    ("exclude", "rows"),
    [
        ("2020", 12),
        (["2020-03", "2020-05"], 2),
        (("2020-03", "2020-05"), 3),
        ([("2023", None), "2012-01"], 13),
        (DATES[:4], 4),
        ([("2023-07", "2030")], 6),
    ],
)
def test_the_ways_to_name_rows(exclude, rows):
    assert ccp("y ~ x", DATA, time="date", exclude=exclude, adjust=False).nobs == 144 - rows


@pytest.mark.parametrize(
    ("exclude", "cause"),
    [
        ([("2000", "2030")], "exclude"),
        ([("2021", "2019")], "ends before it starts"),
        ([("2019", "2020", "2021")], "pairs"),
        ("soon", "soon"),
    ],
)
def test_bad_input_is_refused(exclude, cause):
    with pytest.raises(CCPError, match=cause):
        ccp("y ~ x", DATA, time="date", exclude=exclude)


def test_each_group_leaves_it_out():
    both = pd.concat([DATA.assign(shop=shop) for shop in "ab"])
    res = ccp_by("y ~ x", both, "shop", time="date", exclude=SPAN)
    assert [res[shop].nobs for shop in "ab"] == [128, 128]


def test_a_monitor_leaves_out_rows_that_are_still_to_come():
    def alarm(**options):
        return monitor("y ~ x", DATA[:90], time="date", **options).update(DATA[90:]).alarm

    assert alarm() is not None and alarm(exclude=SPAN) is None
