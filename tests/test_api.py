import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ccpstats import CCPError, CCPWarning, Scan, breakpoints, ccp, ccp_test, sctest, simulation
from ccpstats.structural import TEST_TYPES


@pytest.mark.parametrize(
    ("response", "other", "kind"), [("rear", "front", "non-causal"), ("front", "rear", "causal")]
)
def test_the_seat_belt_law(belts, response, other, kind):
    formula = f"np.log({response}) ~ np.log({other}) + np.log(kms)"
    *early, law = ccp(formula, belts, time="month", keep="C(month_of_year)").compare().itertuples()
    assert (str(law.date), str(law.last_before), law.position) == ("1983-02", "1983-01", 169)
    assert (law.kind, law.structural) == (kind, True)
    # The slow fall of the 1970s is the trend's.
    assert all(change.kind != "causal" and change.date.year < 1980 for change in early)


def test_the_nile(nile):
    assert ccp("volume ~ 1", nile, time="year").dates.tolist() == [1899]


@settings(max_examples=8)
@given(
    st.integers(0, 99),
    st.permutations(["x1", "x2", "x3", "x4"]),
    st.lists(
        st.sampled_from([(1, 0), (1e-9, 0), (-3, 7), (1, 1e8), (1e9, 0)]), min_size=5, max_size=5
    ),
    st.sampled_from(["scan", "chow"]),
)
def test_scale_shift_and_order_do_not_matter(seed, order, moves, test):
    data = simulation.scenario("experiment3").simulate(250, seed)
    scale, shift = np.transpose(moves)
    plain = ccp("y ~ .", data, test=test)
    moved = ccp(f"y ~ {' + '.join(order)}", data * scale + shift, test=test)
    assert moved.compare()["position"].tolist() == plain.compare()["position"].tolist()
    assert moved.breakpoints.tolist() == plain.breakpoints.tolist()
    assert moved.pvalue == pytest.approx(plain.pvalue, rel=0.01)


@pytest.fixture
def calm():
    rng, t = np.random.default_rng(2), np.arange(240)
    x = rng.normal(size=240)
    data = pd.DataFrame({"x": x, "y": x + rng.normal(size=240), "year": 1950 + t / 4})
    return data.assign(step=t >= 150, blip=t == 77, one=1.0, twice=2 * x, exact=0.1 + x / 3)


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "HAC"}, {"method": "seeded"}, {"test": "resample"}]
)
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + step + blip",
        "y ~ x + twice + one",
        "y ~ x + year + I(year**2) + I(year**3)",
        "I(y + 1e8) ~ I(x + 1e8)",
        "one ~ x",
        "I(0 * y) ~ x",
        "exact ~ x + y",
        "y ~ 0 + x",
    ],
)
def test_awkward_designs_give_no_nan_and_no_break(calm, formula, options):
    res = ccp(formula, calm, **options)
    assert res.compare().empty
    assert res.pvalues.stack().between(0, 1).sum() == res.pvalues.size
    assert "nan" not in str(res.summary())
    if "method" not in options and "test" not in options:
        assert breakpoints(formula, calm, **options).conf_int().empty
        kinds = set(TEST_TYPES) - ({"OLS-CUSUM"} if "0 +" in formula else set())
        assert all(sctest(formula, calm, type=kind, **options).pvalue > 0.01 for kind in kinds)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HAC"])
def test_a_perfect_stretch_is_one_regime(calm, cov_type):
    calm.loc[:99, "y"] = 2.0
    res = ccp("y ~ x", calm, cov_type=cov_type)
    assert res.breakpoints.tolist() == [100]
    assert res.conf_int().iloc[0, :3].tolist() == [100, 100, 100]
    steps = breakpoints("y ~ 1", {"y": np.repeat([0.1, 0.7], 50)}, cov_type=cov_type)
    assert steps.conf_int().iloc[:, :3].to_numpy().tolist() == [[50, 50, 50]]


def test_longley():
    data = sm.datasets.longley.load_pandas().data
    with pytest.raises(CCPError, match="Too few rows: there are 16"):
        ccp("TOTEMP ~ .", data)
    assert ccp("TOTEMP ~ GNP + UNEMP + ARMED + YEAR", data).pvalue > 0.05
    fit = breakpoints("TOTEMP ~ .", data, min_size=8, breaks=0).ols(0)
    # NIST's certified values.
    assert_allclose(fit.params[["Intercept", "YEAR"]], [-3482258.63459582, 1829.15146461355], 1e-8)
    assert fit.bse["YEAR"] == pytest.approx(455.478499142212, 1e-8)


def test_ccp_and_ccp_test_agree(story, result):
    assert ccp_test("y ~ x + z", story).pvalue == result.pvalue
    assert ccp_test("y ~ x + z", story, stop=79).invariant_sets in ([("x",), ()], [(), ("x",)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_size": 4}, "min_size=4 is too small: the model has 3 coefficients.*at least 5"),
        ({"min_size": 0.7}, r"min_size=0.7 \(84 rows\) is too large"),
        ({"min_size": 7.5}, "min_size must be"),
        ({"alpha": 5}, "alpha must be"),
        ({"lags": -1}, "lags must be"),
        ({"method": "pelt"}, "method must be one of 'partition'"),
        ({"test": len}, "pvalue"),
        ({"cov_type": "cluster"}, "cov_type must be"),
        ({"cov_type": "HC", "test": "resample"}, "cannot honour"),
        ({"time": "mnth"}, "time='mnth' is not a column. Did you mean 'month'"),
        ({"keep": "C(sesaon)"}, "'sesaon' is not a column"),
        ({"lags": 30}, "Too few rows"),
    ],
)
def test_bad_options_say_what_to_do(story, options, message):
    with pytest.raises(CCPError, match=message):
        ccp("y ~ x + z", story, **options)


def troubled(kind):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 600))
    if kind == "autocorrelated":
        noise = np.convolve(noise, 0.5 ** np.arange(20))[:600]
    noise = {"integrated": noise.cumsum(), "heteroskedastic": noise * np.exp(x / 2)}.get(
        kind, noise
    )
    return {"x": x, "y": 3 * x + noise}


@pytest.mark.parametrize(
    ("kind", "advice", "cure"),
    [
        ("autocorrelated", "lags=", {"lags": 1}),
        ("autocorrelated", "cov_type='HAC'", {"cov_type": "HAC"}),
        ("integrated", "diff", {"lags": 1}),
        ("heteroskedastic", "noise=False", {"cov_type": "HC", "test": Scan(noise=False)}),
    ],
)
def test_doubts_name_an_option_that_settles_them(kind, advice, cure):
    with pytest.warns(CCPWarning) as caught:
        res = ccp("y ~ x", troubled(kind), adjust=False)
    assert any(kind in str(w.message) and advice in str(w.message) for w in caught)
    assert caught[0].filename == __file__
    assert kind in str(res.summary())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(ccp("y ~ x", troubled(kind), adjust=False, **cure).breakpoints) == 0


def test_a_change_on_the_boundary_is_flagged(nile):
    with pytest.warns(CCPWarning, match="min_size boundary"):
        ccp("volume ~ 1", nile, min_size=30)


def test_importing_loads_nothing_heavy():
    code = "import ccpstats, sys; print({'matplotlib', 'tqdm', 'joblib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
