from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import expit

from ccpstats import ccp
from ccpstats.model import Shift

T = np.arange(500)


def with_an_effect(seed, draw):
    """x shifts at row 150, y's equation at 250, and that of its effect z at 350."""
    rng = np.random.default_rng([41, seed])
    x = rng.normal(size=500) + 1.5 * (T >= 150)
    y = draw(rng, x, T >= 250) * 1.0
    z = (1.5 - (T >= 350)) * y / y.std() + rng.normal(size=500)
    return pd.DataFrame({"y": y, "x": x, "z": z})


def counts(rng, x, late):
    return rng.poisson(np.exp(0.45 * x + 0.5 * late))


def rare(rng, x, late):
    return rng.random(500) < expit(0.7 * x - 4 + 2.5 * late)


@pytest.mark.parametrize("draw", [counts, rare])
def test_a_glm_mostly_rests_on_its_cause_and_not_on_its_effect(draw):
    results = [ccp("y ~ x + z", with_an_effect(seed, draw)) for seed in range(10)]
    assert sum(res._findings.model.reference != (0, 1, 2) for res in results) >= 7
    assert sum(list(res.breakpoints) == pytest.approx([250], abs=25) for res in results) >= 6


def test_a_shift_that_is_not_significant_offers_no_date():
    y = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=500))
    found = ccp("y ~ 1", {"y": y})._findings
    for log_p, dates in [(-9, (100,)), (-2, ())]:
        model = replace(found.model, breaks=[100], shifts=(Shift(100, "level", log_p),))
        transformed = found.settings.transformed(found.design, model)
        assert found.settings.problem(found.design, model, transformed).dates == dates


def test_steps_in_the_noise_do_not_bend_the_trend_on_which_they_are_tested():
    y = T / 50 + np.random.default_rng(0).normal(size=500) * (1 + 2 * (T >= 250))
    found = ccp("y ~ 1", pd.DataFrame({"y": y}))._findings
    assert found.model.degree == 1 and np.ptp(found.model.stepped_scale) > 0.5
    line = sm.OLS(y, sm.add_constant(T)).fit()
    assert_allclose(found.transformed.design.response - y.mean(), line.resid, atol=1e-6)
