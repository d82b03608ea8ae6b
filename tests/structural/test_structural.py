from itertools import combinations, pairwise

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from ccpstats import CCPError, breakpoints, sctest, simulation
from ccpstats.structural import distributions


@pytest.fixture(params=range(6))
def case(request, reference, nile, macro, belts, five_node):
    case = reference["strucchange"][request.param]
    frames = {"nile": nile, "macrodata": macro, "seatbelts": belts, "five_node": five_node}
    return case, next(frame for name, frame in frames.items() if name in case["data"])


def test_dating_equals_strucchange(case):
    case, data = case
    res = breakpoints(case["formula"], data, min_size=case["min_size"])
    assert res.breakpoints.tolist() == case["breakpoints"]
    assert res.to_dict()["partitions"][1:] == case["by_number"]
    assert res.conf_int().iloc[:, :3].to_numpy().tolist() == case["conf_int_95"]
    # From six breaks on, strucchange's sums for this regression are not those of its own
    # partitions: it is 0.3% off a direct fit, which the next test holds us to.
    trusted = slice(6 if case["formula"].startswith("tbilrate") else None)
    assert_allclose(res.rss[trusted], case["rss"][trusted], rtol=1e-8)
    assert_allclose(res.bic[trusted], case["bic"][trusted], rtol=1e-8)


def test_rss_equals_direct_fits(case):
    case, data = case
    direct = [
        sum(smf.ols(case["formula"], data[a:b]).fit().ssr for a, b in pairwise([0, *rows, None]))
        for rows in [[], *case["by_number"]]
    ]
    assert_allclose(
        breakpoints(case["formula"], data, min_size=case["min_size"]).rss, direct, 1e-10
    )


def test_tests_equal_strucchange(case):
    case, data = case
    for kind, expected in case["tests"].items():
        res = sctest(case["formula"], data, type=kind)
        assert res.statistic == pytest.approx(expected["statistic"], rel=1e-6)
        # strucchange's approximation turns round and returns 1 for enormous statistics.
        pvalue = 0 if expected["pvalue"] == 1 and expected["statistic"] > 40 else expected["pvalue"]
        assert res.pvalue == pytest.approx(pvalue, abs=0.002)


@given(st.integers(0, 999), st.integers(1, 3), st.integers(2, 5))
def test_dating_equals_brute_force(seed, count, size):
    y = np.random.default_rng(seed).normal(size=21)

    def rss(rows):
        parts = np.split(y, rows)
        return sum(p.var() * len(p) if len(p) >= size else np.inf for p in parts)

    res = breakpoints("y ~ 1", {"y": y}, min_size=size, breaks=count)
    assert tuple(res.breakpoints) == min(combinations(range(1, 21), count), key=rss)


@pytest.mark.parametrize("seed", range(3))
def test_the_grid_finds_the_exact_breaks_and_says_so(seed):
    data = simulation.scenario("experiment3").simulate(2503, seed)
    grid, exact = (breakpoints("y ~ .", data, min_size=0.1, exact=e) for e in (False, True))
    assert grid.breakpoints.tolist() == exact.breakpoints.tolist()
    assert "on a grid" in str(grid.summary())
    assert "on a grid" not in str(exact.summary())


def test_a_huge_break_off_the_grid_counts_once():
    y = np.random.default_rng(0).normal(size=30_000) + 1e4 * (np.arange(30_000) >= 12_347)
    assert breakpoints("y ~ 1", {"y": y}, min_size=0.05).breakpoints.tolist() == [12_347]


def test_both_engines_date_alike(nile):
    slow, fast = (breakpoints("volume ~ 1", nile, engine=e) for e in ("statsmodels", "moments"))
    assert_allclose(slow.rss, fast.rss)


def test_summary_notes_what_binds(nile, macro):
    assert "binds" not in str(breakpoints("volume ~ 1", nile).summary())
    assert "min_size binds" in str(breakpoints("volume ~ 1", nile, min_size=30).summary())
    assert "largest allowed" in str(breakpoints("realint ~ 1", macro, max_breaks=2).summary())


def test_hac_widens_intervals_under_autocorrelation():
    model = simulation.LinearSCM(["y"], {})
    data = simulation.Scenario(model, {300: {"mean_y": 1.2}}).simulate(600, seed=0, ar=0.6)
    plain, hac = (breakpoints("y ~ 1", data, breaks=1, cov_type=c) for c in ("nonrobust", "HAC"))
    widths = [res.conf_int().eval("upper - lower")[0] for res in (plain, hac)]
    # The long-run variance is (1 + 0.6) / (1 - 0.6) times the plain one.
    assert widths[1] / widths[0] == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize(("k", "trim"), [(1, 0.15), (3, 0.05), (50, 0.3)])
def test_f_distributions_match_brownian_bridges(k, trim):
    rng, rows, draws = np.random.default_rng(0), 1000, 4000
    # Only the bridge's length matters, and that is a Markov chain.
    t = np.arange(int(trim * rows), rows - int(trim * rows) + 1) / rows
    f = [rng.chisquare(k, draws)]
    for kept in np.exp(-np.diff(special.logit(t))):
        f.append((1 - kept) * rng.noncentral_chisquare(k, f[-1] * kept / (1 - kept)))
    f = np.array(f)
    for pvalue, statistics in [
        (distributions.sup_f_pvalue, f.max(axis=0)),
        (distributions.ave_f_pvalue, f.mean(axis=0)),
        (distributions.exp_f_pvalue, special.logsumexp(f / 2, axis=0) - np.log(len(f))),
    ]:
        for p in (0.5, 0.05):
            error = 3.5 * np.sqrt(p * (1 - p) / draws)
            assert pvalue(np.quantile(statistics, 1 - p), k, trim) == pytest.approx(p, abs=error)


def test_distributions_reach_their_known_limits():
    assert distributions.ave_f_pvalue(7, 3, 0.499) == pytest.approx(stats.chi2.sf(7, 3), abs=1e-3)
    assert distributions.exp_f_pvalue(2, 3, 0.499) == pytest.approx(stats.chi2.sf(4, 3), abs=2e-3)
    # Brown, Durbin and Evans's 5% boundary.
    assert distributions.recursive_cusum_pvalue(0.948) == pytest.approx(0.05, abs=1e-4)


def test_ols_cusum_needs_an_intercept(nile):
    with pytest.raises(CCPError, match="needs an intercept"):
        sctest("volume ~ 0 + year", nile, type="OLS-CUSUM")


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (breakpoints, {"breaks": 7}, "breaks=7 is too many"),
        (breakpoints, {"min_size": 0.6}, "too large"),
        (sctest, {"type": "sup"}, "type must be one of"),
        (sctest, {"at": 30}, "use type='Chow'"),
        (sctest, {"trim": 0.01}, "Raise trim"),
        (sctest, {"type": "Chow", "at": 100}, "out of range"),
    ],
)
def test_bad_options(nile, call, options, message):
    with pytest.raises(CCPError, match=message):
        call("volume ~ 1", nile, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("trend", ["poly(year, 3)", "year + I(year**2) + I(year**3)"])
def test_recursive_residuals_on_a_cubic_trend_are_those_of_direct_fits(seed, trend):
    x, noise = np.random.default_rng(seed).normal(size=(2, 240))
    y, t, direct = x + noise, np.arange(240.0), []
    for row in range(5, 240):
        exog = np.column_stack([x, np.vander(t / row, 4)])
        weights = exog[row] @ np.linalg.pinv(exog[:row])
        direct.append((y[row] - weights @ y[:row]) / np.sqrt(1 + weights @ weights))
    data = {"y": y, "x": x, "year": 1950 + t / 4}
    process = sctest(f"y ~ x + {trend}", data, type="Rec-CUSUM").process["statistic"]
    expected = np.cumsum(direct) / (np.std(direct, ddof=1) * np.sqrt(235))
    assert process.tolist() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("terms", ["bs(t, df=8)", "np.exp(t / 20)", "x + twin", "poly(t, 5)"])
def test_recursive_residuals_outlast_columns_that_start_nearly_collinear(terms):
    t, (x, y, other) = np.arange(2000), np.random.default_rng(0).normal(size=(3, 2000))
    data = {"y": y, "x": x, "t": t, "twin": x + np.where(t < 100, 1e-9, 1) * other}
    assert sctest(f"y ~ {terms}", data, type="Rec-CUSUM").pvalue > 0.01
