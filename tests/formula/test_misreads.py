"""Frames and formulas that could be read wrongly without a word."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ccpstats import CCPError, CCPWarning, breakpoints, ccp, ccp_by, ccp_test


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 3)), columns=list("yxz"))
    return frame.assign(g=rng.choice(list("ab"), 80), y=frame.y + 8 * (frame.index >= 40))


def fit(formula, data):
    return breakpoints(formula, data, breaks=0)


@pytest.mark.parametrize("dtype", ["float64", "Float64"])
@pytest.mark.parametrize(
    ("term", "lost"),
    [
        ("I(x > 0)", [20]),
        ("np.where(x > 0, z, 1)", [20]),
        ("np.fmax(x, z)", [20]),
        ("C(x.abs().between(0, 1))", [20]),
        ("x.map(lambda v: float(v > 0))", [20]),
        ("lag(x)", [0, 21]),
        ("lag(x > 0, 2)", [0, 1, 22]),
        ("I(x.shift(1) > 0)", [0, 21]),
        ("I(diff(x, 3) > 0)", [0, 1, 2, 20, 23]),
        ("I(x.rolling(2).mean() > 0)", [0, 20, 21]),
        ("x.fillna(0)", []),
    ],
)
def test_a_row_with_a_missing_input_is_missing(data, term, lost, dtype):
    data["x"] = data.x.mask(data.index == 20).astype(dtype)
    assert np.flatnonzero(fit(f"y ~ {term}", data).resid.isna()).tolist() == lost
    if lost:
        with pytest.raises(CCPError, match="missing"):
            ccp(f"y ~ {term}", data, missing="raise")


def test_a_missing_label_is_no_other_label(data):
    data.loc[5, "g"] = None
    assert fit("y ~ I(g == 'a')", data).nobs == 79


@pytest.mark.parametrize(
    "term", ["I(k**2)", "I(k * k)", "np.square(k)", "I(k**2 > 3e19)", "I(k**-1)"]
)
@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64"])
def test_integers_do_not_overflow(data, term, dtype):
    k = (4e9 + 2e9 * data.x.abs()).round()
    whole, floats = (fit(f"y ~ {term}", data.assign(k=v)) for v in (k.astype(dtype), k))
    assert_allclose(whole.fittedvalues, floats.fittedvalues)


def test_integers_keep_their_names_as_levels(data):
    assert list(fit("y ~ C(k % 2 + 1)", data.assign(k=data.index)).params)[1] == "C(k % 2 + 1)[T.2]"


@pytest.mark.parametrize("term", ["x**2", "x:x", "x*x", "(x)**2"])
def test_a_power_outside_i_is_pointed_out(data, term):
    with pytest.warns(CCPWarning, match=r"I\(x\*\*2\)"):
        fit(f"y ~ x + {term}", data)
    assert fit("y ~ (x + z)**2", data).to_dict()["notes"] == []


@pytest.mark.parametrize(
    ("in_r", "in_python"),
    [
        ("poly(x, 2)", "x + I(x**2)"),
        ("poly(x, 2, raw=TRUE)", "x + I(x**2)"),
        ("factor(g)", "C(g)"),
        ("log(abs(x), 10)", "np.log10(abs(x))"),
        ("ifelse(x > 0, 1, sin(pi * z))", "np.where(x > 0, 1, np.sin(np.pi * z))"),
    ],
)
def test_what_r_users_type_works(data, in_r, in_python):
    theirs = smf.ols(f"y ~ {in_python}", data).fit()
    assert_allclose(fit(f"y ~ {in_r}", data).predict(data[:5]), theirs.fittedvalues[:5])


def test_poly_is_orthonormal_as_in_r():
    exog = (
        fit("y ~ 0 + poly(x, 2)", {"x": np.tile([1, 2, 3], 10), "y": range(30)}).ols(0).model.exog
    )
    assert_allclose(exog[:3].T * np.sqrt([[20], [60]]), [[-1, 0, 1], [1, -2, 1]], atol=1e-12)


@pytest.mark.parametrize(
    ("term", "hint"), [("as.factor(g)", "C(x)"), ("ns(x, 3)", "cr(x"), ("I(x %% 2)", "x % k")]
)
def test_other_spellings_get_the_right_one(data, term, hint):
    with pytest.raises(CCPError) as error:
        fit(f"y ~ {term}", data)
    assert hint in str(error.value)


def test_a_users_variable_outranks_an_r_name(data):
    factor = 2
    assert_allclose(
        breakpoints("y ~ I(x * factor)", data, breaks=0).params.iloc[0, 1] * factor,
        fit("y ~ x", data).params.x,
    )


@pytest.mark.parametrize("times", [pd.date_range("2000", periods=40), range(1960, 2000)])
def test_a_panel_in_the_index_is_pointed_out(data, times):
    with pytest.warns(CCPWarning, match="panel"):
        ccp("y ~ x", data.set_index(pd.MultiIndex.from_product([[1, 2], times])))
    quarters = pd.MultiIndex.from_product([range(1960, 1980), range(1, 5)])
    assert ccp("y ~ x", data.set_index(quarters)).to_dict()["notes"] == []


def test_local_times_stay_local(data):
    times = pd.date_range("2023-04-26 12:00", periods=80, freq="h", tz="Africa/Cairo")
    frame = data.assign(t=times)
    for either in (frame, pl.from_pandas(frame)):
        res = ccp("y ~ x", either, time="t")
        assert str(res.dates[0]) == str(times[40]) and str(times[40]) in res.to_dict()["dates"]
        assert "2023-04-28" in str(res.summary())


def test_offsets_in_text_order_the_rows_but_leave_the_labels_local(data):
    times = pd.date_range("2023-10-28", periods=80, freq="h", tz="Europe/Paris")
    frame = data.assign(t=list(map(str, times)))[::-1]
    res = ccp("y ~ x", frame, time="t")
    assert (str(res.dates[0]), res.to_dict()["notes"]) == (str(times[40])[:19], [])
    assert ccp_test("y ~ x", frame, time="t", at=str(times[40])).to_dict()["at"] == 39


MONTHS = pd.date_range("1983-01", periods=80, freq="MS")
SPELLINGS = {
    "day first": pd.date_range("1986-03-22", periods=80).strftime("%d/%m/%Y"),
    "month first": pd.date_range("1986-03-22", periods=80).strftime("%m/%d/%Y"),
    "quarters": [f"{1983 + n // 4}:{n % 4 + 1}" for n in range(80)],
    "padded quarters": [f"{1983 + n // 4}:0{n % 4 + 1}" for n in range(80)],
    "year.month": [f"{m.year}.{m.month}" for m in MONTHS],
    "ISO weeks": pd.date_range("2020-06-01", periods=80, freq="7D").strftime("%G-W%V"),
    "Stata weeks": [f"{2020 + n // 52}w{n % 52 + 1}" for n in range(80)],
    "halves": [f"{1950 + n // 2}H{n % 2 + 1}" for n in range(80)],
    "fiscal years": [f"{year}/{(year + 1) % 100:02}" for year in range(1940, 2020)],
    "FY": [f"FY{year}" for year in range(1940, 2020)],
    "yyyymm": MONTHS.strftime("%Y%m").astype(int),
    "yyyy.mm": MONTHS.strftime("%Y.%m").astype(float),
    "yyyymmdd": pd.date_range("1986-03-22", periods=80).strftime("%Y%m%d").astype(int),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_label_is_read_as_its_column_is(data, spelling):
    labels = list(SPELLINGS[spelling])
    frame = data.assign(t=labels).sample(frac=1, random_state=0)
    test = ccp_test(
        "y ~ x", frame, time="t", at=labels[40], start=labels[3], stop=labels[70], lags=1
    )
    found = test.to_dict()
    assert (frame.index[found["at"]], found["nobs"]) == (40, 68)
    assert not any("gaps" in note for note in found["notes"])


@pytest.mark.parametrize(
    "times",
    [
        MONTHS.strftime("%m%Y"),
        MONTHS.strftime("%d%m%Y").astype(int),
        MONTHS.strftime("%m%d%y").astype(int),
        [float(f"{m.year}.{m.month}") for m in MONTHS],
        [float(f"{m.month}.{m.year}") for m in MONTHS],
    ],
)
def test_digits_that_sort_out_of_time_are_refused(data, times):
    with pytest.raises(CCPError, match="time order"):
        ccp("y ~ x", data.assign(t=times), time="t")


def test_a_label_that_reads_two_ways_is_refused(data):
    with pytest.raises(CCPError, match="day first or month first"):
        ccp_test("y ~ x", data.set_index(MONTHS), at="01/05/1986")


def test_groups_share_one_reading_of_the_dates(data):
    firsts = data.assign(t=MONTHS.strftime("%d/%m/%Y"), firm=1)
    panel = pd.concat([firsts, firsts.assign(t=MONTHS.strftime("28/%m/%Y"), firm=2)])
    assert str(ccp_by("y ~ x", panel, "firm", time="t")[1].dates[0]).startswith("1986-05-01")


@pytest.mark.parametrize("cells", [["5 e", "6 e", "7.5 p"], ["<5", "6", "7*"], ["1.5kg", "2.5kg"]])
def test_marked_numbers_never_become_dummies(data, cells):
    with pytest.raises(CCPError, match="numbers stored as text"):
        fit("y ~ w", data.assign(w=np.resize(cells, 80)))
    assert len(fit("y ~ w", data.assign(w=np.resize(["1st", "2nd"], 80))).params.columns) == 2


WIDE = pd.DataFrame(np.ones((30, 601))).add_prefix("x").rename(columns={"x0": "y"})


@pytest.mark.parametrize(
    ("formula", "frame", "options"),
    [
        ("y ~ x1", WIDE, {"lags": 10**6}),
        ("y ~ x1", {"y": range(5000), "x1": range(5000)}, {"lags": 1000}),
        ("y ~ " + "*".join(WIDE.columns[1:21]), WIDE, {}),
        (f"y ~ ({'+'.join(WIDE.columns[1:41])})**9", WIDE, {}),
        ("y ~ .", WIDE, {}),
        ("y ~ " + "+".join(WIDE.columns[1:]), WIDE, {}),
        ("y ~ " + "abs(" * 500 + "x1" + ")" * 500, WIDE, {}),
        ("y ~ bs(x1, df=1000000)", WIDE, {}),
        ("y ~ C(g)", {"y": range(20_000), "g": np.arange(20_000) % 5000}, {}),
        ("y ~ 1", {"y": np.arange(200_000.0)}, {"exact": True}),
    ],
    ids=range(10),
)
def test_past_a_limit_the_refusal_names_it(formula, frame, options):
    with pytest.raises(CCPError, match="limit") as error:
        breakpoints(formula, frame, **options)
    assert len(str(error.value)) < 250


def test_a_tiny_min_size_on_a_long_series_is_dated():
    y = np.random.default_rng(0).normal(size=30_000) + 5 * (np.arange(30_000) >= 12_345)
    assert breakpoints("y ~ 1", {"y": y}, min_size=5).breakpoints.tolist() == [12_345]
