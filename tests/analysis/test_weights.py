import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from ccpstats import CCPError, breakpoints, ccp, ccp_by, ccp_test


def shop(seed=0, step=0.0):
    """Visits grow tenfold at row 100; the log odds of an order rise by `step` at row 180."""
    rng, t = np.random.default_rng(seed), np.arange(300)
    x, visits = rng.normal(size=300), np.where(t < 100, 100, 1000) + rng.integers(0, 50, 300)
    orders = rng.binomial(visits, expit(-2 + 0.2 * x + step * (t >= 180)))
    y = x + step * (t >= 180) + 10 * rng.normal(size=300) / np.sqrt(visits)
    return pd.DataFrame({"x": x, "visits": visits, "orders": orders, "y": y, "late": t >= 180})


@pytest.mark.parametrize("adjust", [True, False])
def test_a_growing_denominator_is_no_change(adjust):
    data = shop()
    assert len(ccp("y ~ x", data, keep="x", adjust=adjust).dates) == 1
    assert len(ccp("y ~ x", data, keep="x", weights="visits", adjust=adjust).dates) == 0
    assert len(ccp("orders ~ x", data, trials="visits", adjust=adjust).dates) == 0


def test_weights_agree_with_wls():
    data = shop(1, step=1)
    res, breaks = (find("y ~ x", data, weights="visits") for find in (ccp, breakpoints))
    assert list(res.dates) == list(breaks.dates) == [180]
    fits = [smf.wls("y ~ x", rows, weights=rows.visits).fit() for _, rows in data.groupby("late")]
    for regime, theirs in enumerate(fits):
        assert_allclose(res.ols(regime).params, theirs.params)
        assert_allclose(res.ols(regime).bse, theirs.bse)
    assert breaks.rss[1] == pytest.approx(fits[0].ssr + fits[1].ssr)
    slope = res.explain().set_index("quantity").loc["x"]
    assert [slope["before"], slope["after"]] == pytest.approx([fit.params["x"] for fit in fits])


def test_chows_test_is_that_of_wls():
    data = shop(2, step=0.05)
    whole, split = (
        smf.wls(formula, data, weights=data.visits).fit() for formula in ("y ~ x", "y ~ x * late")
    )
    ours = ccp_test("y ~ x", data, weights="visits", at=180, test="chow")
    assert ours.pvalues["x"] == pytest.approx(split.compare_f_test(whole)[1])


def test_trials_agree_with_the_binomial_glm():
    data = shop(3, step=0.6)
    res = ccp("orders ~ x", data, trials="visits")
    assert list(res.dates) == [180]
    formula, family = "orders + I(visits - orders) ~ x", sm.families.Binomial()
    theirs = smf.glm(formula, data[data.late], family=family).fit()
    assert_allclose(res.params.iloc[1], theirs.params, rtol=1e-6)
    assert_allclose(res.glm(1).bse, theirs.bse, rtol=1e-5)
    assert_allclose(res.predict(data[["x"]]), theirs.predict(data), rtol=1e-6)
    assert res.explain()["ratio"][0] == pytest.approx(np.exp(0.6), rel=0.04)


def test_groups_take_weights_and_a_zero_drops_its_row():
    data = shop(4).assign(g=np.arange(300) % 2, visits=lambda d: d.visits * (d.index != 2))
    res = ccp_by("y ~ x", data, "g", weights="visits")[0]
    assert len(res.dates) == 0 and res.to_dict()["dropped"] == {"no weight": 1}


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (-1, {"weights": "visits"}, "weights='visits' is negative in 1 row, first at 7"),
        (np.nan, {"weights": "visits"}, "weights='visits' is missing in 1 row"),
        (np.nan, {"trials": "visits"}, "trials='visits' is missing"),
        (2, {"trials": "visits"}, "orders must count successes.* of 2 at 7"),
        (100, {"trials": "visits", "family": "poisson"}, "no other family"),
        (100, {"weights": [1, 2]}, "name of a column"),
        (100, {"weights": "vists"}, "not a column.*visits"),
    ],
)
def test_bad_weights_are_refused(value, options, message):
    data = shop()
    with pytest.raises(CCPError, match=message):
        ccp("orders ~ x", data.assign(visits=data.visits.mask(data.index == 7, value)), **options)
