import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from ccpstats import CCPError, ccp

X, NOISE = np.random.default_rng(8).normal(size=(2, 800))


@pytest.fixture(scope="module")
def regression():
    data = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=80), "x": X[:80]})
    return ccp("y ~ x", data.assign(y=2 * X[:80] + NOISE[:80] / 10), time="date")


def test_it_carries_on_the_season_the_trend_and_the_last_regime():
    t = np.arange(132)
    truth = 0.5 * t + 8 * np.sin(2 * np.pi * t / 12) - 30 * (t >= 70)
    dates = pd.period_range("2001-01", periods=132, freq="M")
    ahead = ccp("y ~ 1", pd.DataFrame({"y": truth + NOISE[:132] / 2}, dates)[:120]).forecast(12)
    assert ahead.index.equals(dates[120:])
    assert_allclose(ahead["mean"], truth[120:], atol=1.5)
    assert (ahead["upper"] - ahead["lower"]).between(1.5, 6).all()


def test_it_knows_the_weekdays_and_the_holidays_to_come():
    dates = pd.date_range("2019-01-01", periods=800)
    holidays = dates[[20, 115, 200, 333, 421, 517, 612, 704, 793]]
    truth = 10.0 * (dates.day_of_week > 4) - 15 * dates.isin(holidays)
    res = ccp("y ~ 1", pd.DataFrame({"y": truth + NOISE}, dates)[:786], holidays=holidays)
    assert_allclose(res.forecast(14)["mean"], truth[786:], atol=1.5)


def test_a_shock_dies_away_as_the_autoregression_says():
    y = lfilter([1], [1, -0.7], np.append(NOISE[:797], [2, 2, 2]))
    ahead = ccp("y ~ 1", pd.DataFrame({"y": y})).forecast(6)
    assert_allclose(ahead["mean"], y[-1] * 0.7 ** np.arange(1, 7), atol=0.8)
    deviations = np.sqrt(np.cumsum(0.49 ** np.arange(6)))
    assert_allclose(ahead["upper"] - ahead["mean"], 1.96 * deviations, rtol=0.15)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2001-01-31", periods=44, freq=pd.offsets.MonthEnd()),
        pd.date_range("2001-01-01", periods=44, freq="QS"),
        pd.date_range("2021-01-04", periods=44, freq="B"),
        pd.date_range("2021-01-03", periods=44, freq="W"),
        pd.date_range("2021-02-16", periods=44, tz="Europe/Berlin"),
        pd.date_range("2021-03-26 09:00", periods=44, freq="60min", tz="Europe/Berlin"),
        pd.period_range("2001Q1", periods=44, freq="Q-MAR"),
        pd.Index(range(1800, 2020, 5)),
    ],
    ids=lambda labels: str(labels[1]),
)
def test_the_future_has_the_labels_that_come_next(labels):
    res = ccp("y ~ 1", pd.DataFrame({"y": NOISE[:40], "t": labels[:40]}), time="t")
    assert res.forecast(4).index.tolist() == labels[40:].tolist()
    assert res.forecast(pd.DataFrame({"t": labels[40:]})).index.tolist() == labels[40:].tolist()


def test_rows_are_put_in_order_and_the_callers_frame_is_left_alone(regression):
    future = pd.DataFrame({"date": pd.to_datetime(["2020-03-25", "2020-03-21"]), "x": [3, -1]})
    copy = future.copy()
    assert_allclose(regression.forecast(future)["mean"], [-2, 6], atol=0.2)
    pd.testing.assert_frame_equal(future, copy)


def test_a_lag_of_a_covariate_reaches_back_into_the_sample():
    data = pd.DataFrame({"x": X[:80], "y": 2 * np.roll(X[:80], 1) + NOISE[:80] / 10})
    ahead = ccp("y ~ lag(x, 1)", data).forecast({"x": [3.0, 0.0]})
    assert_allclose(ahead["mean"], [2 * X[79], 6], atol=0.2)


@pytest.mark.parametrize(
    ("future", "cause"),
    [
        (3, "x.*is not given"),
        ({"date": ["2020-04-01"]}, "x.*is not given"),
        ({"x": [1, np.nan]}, "x is missing in 1 row"),
        ({"date": ["2020-02-01"], "x": [1]}, "not after the sample"),
        ({"date": ["2020-04-01"] * 2, "x": [1, 2]}, "repeat"),
        *[(wrong, "number of rows") for wrong in (0, -1, 2.5, True, None, "3")],
    ],
)
def test_bad_input_is_refused(regression, future, cause):
    with pytest.raises(CCPError, match=cause):
        regression.forecast(future)


@pytest.mark.parametrize("frequency", ["Q-MAR", "Q-DEC", pd.offsets.YearEnd(month=6)])
def test_a_fiscal_period_that_is_typed_keeps_its_name(frequency):
    periods = pd.period_range("1950", periods=64, freq=frequency)
    data = pd.DataFrame({"t": periods, "y": np.random.default_rng(0).normal(size=64)})
    result, future = ccp("y ~ 1", data[:60], time="t"), data[60:][["t"]]
    assert result.forecast(future.astype(str)).equals(result.forecast(future))
    assert result.forecast(future).index.tolist() == periods[60:].tolist()
