from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from ccpstats import ccp
from ccpstats.adjust import Shift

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


@pytest.mark.parametrize(("draw", "seed"), [(counts, 7), (counts, 51), (rare, 21), (rare, 42)])
def test_a_glm_rests_on_its_cause_and_not_on_its_effect(draw, seed):
    res = ccp("y ~ x + z", with_an_effect(seed, draw))
    assert res._findings.model.reference == (0, 1) and "trend" not in res.adjustments
    assert res.breakpoints == pytest.approx([250], abs=15)


def test_a_shift_that_is_not_significant_offers_no_date():
    found = ccp("y ~ x + z", with_an_effect(7, counts))._findings
    for log_p, dates in [(-9, (100,)), (-2, ())]:
        model = replace(found.model, breaks=[100], shifts=(Shift(100, "level", log_p),))
        assert found.settings.problem(found.design, model, found.transformed).dates == dates


def test_steps_in_the_noise_do_not_bend_the_trend_on_which_they_are_tested():
    y = T / 50 + np.random.default_rng(0).normal(size=500) * (1 + 2 * (T >= 250))
    found = ccp("y ~ 1", pd.DataFrame({"y": y}))._findings
    assert found.model.degree == 1 and np.ptp(found.model.stepped_scale) > 0.5
    line = sm.OLS(y, sm.add_constant(T)).fit()
    assert_allclose(found.transformed.design.response - y.mean(), line.resid, atol=1e-6)
