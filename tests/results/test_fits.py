"""The fits that `ols` and `glm` hand over, against statsmodels' own and against formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

from ccpstats import breakpoints, ccp

pytestmark = pytest.mark.filterwarnings("ignore::ccpstats.CCPWarning")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=240), "n": RNG.integers(5, 50, 240)})
DATA = DATA.assign(
    g=list("abc") * 80,
    t=np.arange(240) // 8,
    w=RNG.uniform(0.5, 2, 240),
    y=DATA.x + RNG.normal(size=240) + RNG.normal(size=30).repeat(8),
    k=RNG.binomial(DATA.n, special.expit(DATA.x / 2)),
)


def whole(formula, **options):
    result = ccp(formula, DATA, adjust=False, alpha=1e-12, **options)
    assert len(result.dates) == 0
    return result


@pytest.mark.parametrize("weights", [None, "w"])
def test_successes_out_of_trials_have_the_binomial_likelihood(weights):
    fit = whole("k ~ x", trials="n", weights=weights).glm(0)
    each = stats.binom.logpmf(DATA.k, DATA.n, fit.fittedvalues)
    assert fit.llf == pytest.approx(np.sum(each * (DATA.w if weights else 1)))
    assert fit.aic == pytest.approx(4 - 2 * fit.llf) and "k / n" in str(fit.summary())
    given = {"family": sm.families.Binomial(), "var_weights": DATA.w if weights else None}
    theirs = smf.glm("k + I(n - k) ~ x", DATA, **given).fit()
    assert np.allclose([*fit.bse, fit.llnull], [*theirs.bse, theirs.llnull])
    assert np.allclose(fit.predict(DATA[:5]), theirs.predict(DATA[:5]))


def sandwich(exog, errors, bread, lags):
    """Bartlett's weights on each date's sum of the scores, with the factor for few dates."""
    sums = pd.DataFrame(exog * errors[:, None]).groupby(DATA.t).sum().to_numpy()
    weights = (1 - np.abs(np.subtract.outer(range(30), range(30))) / (lags + 1)).clip(0)
    return np.sqrt(np.diag(bread @ sums.T @ weights @ sums @ bread) * 30 / 29 * 239 / 238)


def test_hac_counts_dates_where_rows_share_them():
    options = {"time": "t", "cov_type": "HAC"}
    linear, counts = smf.ols("y ~ x", DATA).fit(), smf.poisson("k ~ x", DATA).fit(disp=0)
    exog = linear.model.exog
    wanted = sandwich(exog, linear.resid.to_numpy(), np.linalg.inv(exog.T @ exog), 3)
    assert np.allclose(whole("y ~ x", **options).ols(0).bse, wanted)
    assert np.allclose(breakpoints("y ~ x", DATA, breaks=0, **options).ols(0).bse, wanted)
    wanted = sandwich(exog, counts.resid.to_numpy(), counts.cov_params().to_numpy(), 3)
    assert np.allclose(whole("k ~ x", family="poisson", **options).glm(0).bse, wanted)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("options", [{"family": "poisson", "weights": "w"}, {"trials": "n"}])
def test_a_glms_robust_errors_are_those_of_its_last_weighted_regression(cov_type, options):
    fit = whole("k ~ x", cov_type=cov_type, **options).glm(0)
    mean = fit.fittedvalues
    variance = mean * (1 - mean) if "trials" in options else mean
    working = fit.family.link(mean) + (fit.model.endog - mean) / variance
    weights = variance * DATA["n" if "trials" in options else "w"]
    theirs = sm.WLS(working, fit.model.exog, weights).fit(cov_type=cov_type)
    assert np.allclose(fit.bse, theirs.bse, rtol=1e-6) and fit.cov_type == cov_type


@pytest.mark.parametrize("term", ["g", "C(g, Sum)", "C(g, Treatment('b'))"])
@pytest.mark.parametrize("others", ["x", "0 + x"])
def test_pairwise_tests(term, others):
    formula = f"y ~ {others} + {term}"
    fit = pickle.loads(pickle.dumps(whole(formula).ols(0)))
    theirs = smf.ols(formula, DATA).fit().t_test_pairwise(term).result_frame
    pd.testing.assert_frame_equal(fit.t_test_pairwise(term).result_frame, theirs)


def test_pairwise_tests_are_of_the_levels_that_the_regime_has():
    data = DATA.assign(g=DATA.g.mask((DATA.t >= 15) & (DATA.g == "a"), "c"))
    data["y"] += 30 * (data.t >= 15)
    ours = breakpoints("y ~ g", data, breaks=1).ols(1).t_test_pairwise("g").result_frame
    theirs = smf.ols("y ~ g", data[120:]).fit().t_test_pairwise("g").result_frame
    pd.testing.assert_frame_equal(ours, theirs)


def test_a_penalised_fit_predicts_through_the_formula():
    ours, theirs = whole("y ~ g + x").ols(0).model, smf.ols("y ~ g + x", DATA)
    predictions = (model.fit_regularized(alpha=0.1).predict(DATA[:4]) for model in (ours, theirs))
    assert np.allclose(*predictions)
