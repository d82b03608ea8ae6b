"""Categories keep their order, and a level is one level in any Unicode form."""

import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ccpstats as cs

SIZES = ["small", "medium", "large"]
NOISE = np.sin(np.arange(60) ** 2)
ZURICH, APART = "Zürich", unicodedata.normalize("NFD", "Zürich")


def ordered(kind, values, order):
    frame = pd.DataFrame({"g": pd.Categorical(values, order, ordered=True), "y": NOISE})
    if kind == "polars":
        return pl.DataFrame({"g": pl.Series(values, dtype=pl.Enum(order)), "y": NOISE})
    if kind == "Arrow column":
        return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)
    return pa.table(frame) if kind == "Arrow table" else frame


KINDS = pytest.mark.parametrize("kind", ["pandas", "polars", "Arrow table", "Arrow column"])


@KINDS
def test_the_first_level_is_the_reference(kind):
    fit = cs.breakpoints("y ~ g", ordered(kind, SIZES[::-1] * 20, SIZES), breaks=0)
    assert list(fit.params.columns) == ["Intercept", "g[T.medium]", "g[T.large]"]


@KINDS
@pytest.mark.parametrize("prefix", ["", "wave "])
def test_time_goes_in_the_order_of_its_categories(kind, prefix):
    order = [f"{prefix}{number}" for number in np.roll(np.arange(60), 20)]
    result = cs.breakpoints("y ~ 1", ordered(kind, sorted(order), order), time="g")
    assert list(result._findings.design.labels) == order


@pytest.mark.parametrize("write", [int, lambda month: f"{pd.Timestamp(2000, month, 1):%b}"])
def test_a_fiscal_year_runs_in_the_order_of_its_months(write):
    order = [write(month) for month in [*range(4, 13), 1, 2, 3]]
    months = pd.Categorical(order * 5, order, ordered=True)
    data = pd.DataFrame({"year": np.repeat(range(2001, 2006), 12), "month": months, "y": NOISE})
    design = cs.breakpoints("y ~ 1", data, time=["year", "month"])._findings.design
    assert design.rows.tolist() == list(range(60))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_two_forms_of_a_level_are_one(dtype):
    towns = pd.Series(["Bern", ZURICH] * 15 + ["Bern", APART] * 15, dtype=dtype)
    data = pd.DataFrame({"g": towns, "y": NOISE + np.tile([0, 5], 30), "t": np.arange(60) // 2})
    assert list(cs.breakpoints("y ~ g", data).params.columns) == ["Intercept", f"g[T.{ZURICH}]"]
    assert list(cs.ccp_by("y ~ 1", data, by="g", adjust=False)) == ["Bern", ZURICH]
    panel = cs.ccp("y ~ 1", data, time="t", unit="g")
    assert list(panel._findings.design.unit_names) == ["Bern", ZURICH]
    assert panel.predict({"g": [APART]}).iloc[0] == pytest.approx(5, abs=0.5)
    assert data.g.iloc[-1] == APART


def test_new_rows_may_have_the_other_form():
    data = pd.DataFrame({"g": ["Bern", APART] * 30, "y": NOISE + np.tile([0, 5], 30)})
    predicted = cs.breakpoints("y ~ g", data, breaks=0).predict({"g": [ZURICH]})
    assert predicted.iloc[0] == pytest.approx(data.y[1::2].mean())
