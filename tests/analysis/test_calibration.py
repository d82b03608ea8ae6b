"""Rejection rates over seeds, and what a p-value must not depend on."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from ccpstats import CCPWarning, ccp

NOISES = {"white": 0, "autoregression": 0.5, "persistent": 0.9, "random walk": 1}


def noise(seed, slope, n=100):
    return lfilter([1], [1, -slope], np.random.default_rng(seed).normal(size=n + 50))[50:]


def monthly(formula="y ~ 1", alpha=0.05, **columns):
    dates = pd.date_range("1990", periods=len(columns["y"]), freq="MS")
    return ccp(formula, pd.DataFrame(columns).assign(date=dates), time="date", alpha=alpha)


@pytest.mark.parametrize("kind", NOISES)
def test_noise_without_a_change_is_seldom_rejected(kind):
    """At the nominal rates, each bound fails with a chance of about 0.01."""
    pvalues = np.array([monthly(y=noise(seed, NOISES[kind])).pvalue for seed in range(60)])
    assert (pvalues < 0.05).sum() <= 7 and (pvalues < 0.002).sum() <= 1


@pytest.mark.parametrize("kind", NOISES)
def test_a_step_of_seven_surprises_is_found_under_any_noise(kind):
    step = 7 * (np.arange(100) >= 60)
    results = [monthly(y=noise(seed, NOISES[kind]) + step) for seed in range(10)]
    assert sum(res.breakpoints.tolist() == [60] for res in results) >= 8


def test_a_drift_at_the_end_of_persistent_noise_is_not_made_sure_by_the_scan():
    """The filter leaves some of such a drift, which would then count in the level and the sizes."""
    drift = np.maximum(np.arange(100) - 85, 0) / 2
    pvalues = [monthly(y=noise(seed, 0.9) + drift).pvalue for seed in range(60)]
    assert sum(pvalue < 0.001 for pvalue in pvalues) <= 1


def test_one_row_more_or_less_moves_a_pvalue_little():
    draws = [noise(seed, 0.5) + 2.5 * (np.arange(100) >= 50) for seed in range(12)]
    moves = [np.log(monthly(y=y).pvalue / monthly(y=y[1:]).pvalue) for y in draws]
    assert np.quantile(np.abs(moves), 0.8) < np.log(3)


def test_an_effect_that_carries_the_trend_and_steps_alone_is_no_causal_change():
    t, verdicts = np.arange(150), []
    for seed in range(12):
        y = t / 5 + noise(seed, 0.5, 150)
        table = monthly("y ~ z", y=y, z=y + noise(seed + 99, 0.5, 150) + 9 * (t >= 80)).compare()
        verdicts.append(dict(zip(table["position"], table["verdict"], strict=True)))
    assert sum("causal" in by_row.values() for by_row in verdicts) <= 2
    assert sum(by_row.get(80) == "non-causal" for by_row in verdicts) >= 9


def test_a_faint_step_that_may_be_a_memory_is_no_surer_than_its_own_test():
    contested = 0
    for seed in range(20):
        res = monthly(y=noise(seed, 0) + 1.2 * (np.arange(100) >= 50))
        model = res._findings.model
        if model.is_contested and not model.hides_steps and len(model.breaks) == len(model.shifts):
            contested += 1
            assert np.log(res.pvalue) >= min(shift.log_p for shift in model.shifts)
    assert contested >= 3


def test_noise_that_drifts_is_no_change_and_noise_that_steps_is_one():
    def changes(scale):
        return sum(len(monthly(y=noise(seed, 0, 400) * scale).dates) > 0 for seed in range(12))

    assert changes(np.geomspace(1, 3, 400)) <= 2 and changes(np.repeat([1, 4], 200)) >= 10


def test_clusters_of_volatility_are_seldom_a_change():
    def garch(seed):
        values, variance = np.random.default_rng(seed).normal(size=500), 1.0
        for row in range(500):
            values[row] *= np.sqrt(variance)
            variance = 0.05 + 0.1 * values[row] ** 2 + 0.85 * variance
        return values

    assert sum(len(monthly(y=garch(seed)).dates) > 0 for seed in range(20)) <= 4


@pytest.mark.filterwarnings("ignore::ccpstats.CCPWarning")
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_a_causal_row_has_a_pvalue_of_at_most_alpha(alpha):
    steps = 3.5 * (np.arange(200) // 40 % 2)
    tables = [monthly(alpha=alpha, y=noise(seed, 0.4, 200) + steps).compare() for seed in range(8)]
    causal = pd.concat(tables).query("verdict == 'causal'")
    assert len(causal) > 8 and (causal["pvalue"] <= alpha).all()


def test_a_row_does_not_show_the_pvalue_of_another_date():
    """The response's own step at row 60 is too faint for this alpha, and z steps at row 150."""
    t, shown = np.arange(240), []
    for seed in range(7):
        y = noise(seed, 0.5, 240) + 7 * (t >= 60)
        z = y + noise(seed + 99, 0.5, 240) + 9 * (t >= 150)
        res = monthly("y ~ z", alpha=1e-30, y=y, z=z)
        table = res.compare()
        shown.append(table["pvalue"][(table["position"] - 150).abs().idxmin()] > 0.05 > res.pvalue)
    assert sum(shown) >= 5


@pytest.mark.parametrize("formula", ["y ~ c + x + f", "y ~ f + c + x", "y ~ x + f + c"])
def test_a_term_in_other_units_adds_nothing_but_a_note(formula):
    c, x = noise(1, 0.5, 200), noise(2, 0, 200)
    columns = {"y": c + x + noise(3, 0.6, 200) + 4 * (np.arange(200) >= 120), "c": c, "x": x}
    plain = monthly("y ~ c + x", **columns)
    with pytest.warns(CCPWarning, match="in other units"):
        repeated = monthly(formula, **columns, f=1.8 * c + 32)
    assert list(repeated.dates) == list(plain.dates)
    assert repeated.pvalue == pytest.approx(plain.pvalue, rel=0.01)
    assert repeated.pvalues.loc["f"].tolist() == repeated.pvalues.loc["c"].tolist()
    assert len(repeated.pvalues) == 8 and repeated.params.shape[1] == 4
    assert "screen" not in str(repeated.summary())


def test_a_terms_own_step_is_not_offered_as_the_date_of_a_causal_change():
    t = np.arange(200)
    x = noise(1, 0.3, 200) + 8 * (t >= 60)
    res = monthly("y ~ x", y=0.1 * x + noise(2, 0.7, 200) + 9 * (t >= 130), x=x)
    found = res._findings
    assert 60 in found.transformed.shifts.shifts and 60 not in found.problem.dates
    assert 130 in res.breakpoints
