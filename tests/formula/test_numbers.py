"""numpy's integers serve as Python's do, and no size of value overflows unnoticed."""

import numpy as np
import pandas as pd
import pytest

import ccpstats as cs

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=140), "g": np.arange(140) % 2})
DATA["y"] = DATA.x + RNG.normal(size=140) + 8 * (DATA.index >= 70)
PLAIN = {"data": DATA, "adjust": False}


def with_a_degree(k):
    return cs.ccp("y ~ poly(x, k) + lag(x, k)", **PLAIN)


CALLS = {
    "options": lambda k: cs.ccp("y ~ x", lags=k, min_size=k * k * k * k, max_terms=k, **PLAIN),
    "formula": with_a_degree,
    "method": lambda k: cs.ccp("y ~ x", method=cs.Loss(step=k), **PLAIN),
    "test": lambda k: cs.ccp_test("y ~ x", test=cs.Resample(k, k * k * k * k, k), **PLAIN),
    "breaks": lambda k: cs.breakpoints("y ~ x", DATA, breaks=k),
    "workers": lambda k: cs.ccp_by("y ~ x", by="g", n_jobs=k // k, **PLAIN),
    "columns": lambda k: cs.ccp_each(
        "~ .", DATA[["x", "y"]].set_axis(pd.Index([k, k + k], dtype=object), axis=1), adjust=False
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_numpys_integers_give_the_same(call):
    wanted = str(call(2).summary())
    assert [str(call(kind(2)).summary()) for kind in (np.int8, np.uint64)] == [wanted] * 2


@pytest.mark.parametrize("function", [cs.ccp, cs.breakpoints, cs.sctest, cs.monitor])
@pytest.mark.parametrize("size", [1e160, 1e-160])
@pytest.mark.parametrize("column", ["x", "y"])
def test_values_whose_squares_overflow_are_refused(function, size, column):
    with pytest.raises(cs.CCPError, match=rf"{column} .* in size.*the limit is .* units"):
        function("y ~ x", DATA.assign(**{column: DATA[column] * size}))


def test_so_are_products_and_new_rows():
    with pytest.raises(cs.CCPError, match="x:z reaches"):
        cs.ccp("y ~ x:z", DATA.assign(x=DATA.x * 1e80, z=DATA.g * 1e80))
    watch = cs.monitor("y ~ x", DATA[:60]).update({"x": 1e-200, "y": 0.0})
    with pytest.raises(cs.CCPError, match=r"y reaches 1e\+160"):
        watch.update({"x": 0.0, "y": 1e160})


@pytest.mark.parametrize(("y", "x"), [(1e73, 1e139), (1e-45, 1e-140)])
def test_within_the_limits_the_units_do_not_matter(y, x):
    scaled, plain = (
        cs.ccp("y ~ x", frame) for frame in (DATA.assign(y=DATA.y * y, x=DATA.x * x), DATA)
    )
    assert list(scaled.breakpoints) == [70]
    assert np.log(scaled.pvalue) == pytest.approx(np.log(plain.pvalue), rel=1e-3)
