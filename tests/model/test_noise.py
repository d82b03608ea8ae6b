"""The noise's likelihood against dense Gaussian ones and statsmodels, and its filter."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dct
from scipy.signal import lfilter

from ccpstats.model import reml, spectra
from ccpstats.model.fit import Fit
from ccpstats.model.noise import NoiseLikelihood, with_noise
from ccpstats.model.parts import Parts, Regression
from ccpstats.model.shapes import LEVEL, Shift
from ccpstats.time.clock import Clock

ALLOWED = ("dynamics", "trend")


def fit_of(response, covariates=(), scale=None):
    n = len(response)
    columns = np.reshape(covariates, (-1, n))
    data = Regression(Clock(np.arange(n)), columns, True, np.zeros((0, n)), 1e-14, 10, 3, True)
    return Fit(data, Parts(response, np.ones(n) if scale is None else scale, np.zeros(n, bool)))


def local_level(y, columns, steps=()):
    """Our fit of white noise and a random walk, with a band for each frequency."""
    n = len(y)
    cosines = dct(np.vstack([columns, *steps, np.arange(n), y]), norm="ortho").T
    changes = np.arange(len(columns) + len(steps)) >= len(columns)
    bands = reml.Bands(cosines[:, :, None] * cosines[:, None], np.ones(n), changes)
    components = np.array([np.ones(n), spectra.walk_spectrum(spectra.cosine_frequencies(n))])
    used = np.append(np.ones(len(changes), bool), False)
    return reml.fit_variances(bands, components, used[None], np.ones((1, 2), bool))


def dense_deviance(y, columns, steps, variances):
    t = np.arange(len(y))
    covariance = variances[0] * np.eye(len(y)) + variances[1] * np.minimum.outer(t, t)
    gls = sm.GLS(y, np.vstack([columns, *steps]).T, sigma=covariance).fit()
    information = columns @ np.linalg.solve(covariance, columns.T)
    df = len(y) - len(columns)
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return determinants + df * np.log(gls.ssr / df)


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.1, 1.0]), st.booleans())
def test_the_deviance_is_that_of_a_dense_gaussian(seed, walk, has_step):
    x, noise, moves = np.random.default_rng(seed).normal(size=(3, 80))
    y, columns = x + noise + walk * moves.cumsum(), np.array([np.ones(80), x])
    steps = [np.arange(80) >= 30] if has_step else []
    ours = local_level(y, columns, steps)
    expected = dense_deviance(y, columns, steps, ours.variances[0])
    assert ours.deviances[0] == pytest.approx(expected, abs=1e-6)


def test_the_niles_variances_are_those_of_statsmodels_local_level(nile):
    y = nile["volume"].to_numpy(float)
    theirs = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True).fit(disp=False)
    assert local_level(y, np.ones((1, 100))).variances[0] == pytest.approx(theirs.params, rel=0.02)


@pytest.mark.parametrize("slope", [0.3, 0.5, 0.8])
def test_the_ratio_for_a_step_is_close_to_that_of_statsmodels_arima(slope):
    late = np.arange(600) >= 300
    y = lfilter([1], [1, -slope], np.random.default_rng(0).normal(size=600)) + 0.3 * late / (
        1 - slope
    )
    null, full = (sm.tsa.ARIMA(y, exog, order=(1, 0, 0)).fit() for exog in (None, 1.0 * late))
    step = Shift(300, LEVEL)
    likelihood = NoiseLikelihood(fit_of(y), ["dynamics"], [step])
    deviances = likelihood.fit(np.array([*map(likelihood.columns_with, ([], [step]))])).deviances
    assert deviances[0] - deviances[1] == pytest.approx(2 * (full.llf - null.llf), rel=0.25)


@pytest.mark.parametrize(
    ("make", "form"),
    [
        (lambda e, _: e, (0, 0, False)),
        (lambda e, _: e + np.arange(400) / 50, (1, 0, False)),
        (lambda e, other: e + 0.3 * other.cumsum(), (0, 1, False)),
        (lambda e, other: e + 0.02 * other.cumsum().cumsum(), (1, 2, False)),
        (lambda e, _: lfilter([1], [1, -0.6], e), (0, 0, True)),
    ],
    ids=["white", "line", "level", "slope", "autoregression"],
)
def test_the_filter_mostly_has_the_form_that_made_the_data_and_whitens_them(make, form):
    draws = (np.random.default_rng(seed).normal(size=(2, 400)) for seed in range(10))
    fits = [with_noise(fit_of(make(*draw)), ALLOWED) for draw in draws]
    assert sum((f.parts.degree, f.parts.wander, bool(f.parts.ar)) == form for f in fits) >= 7
    pvalues = [sm.stats.acorr_ljungbox(f.innovations[5:], [10])["lb_pvalue"].item() for f in fits]
    assert np.median(pvalues) > 0.1


def test_on_a_long_series_the_fullest_form_fits_white_noise_as_well_as_white_noise_does():
    """It holds white noise, so any more deviance is the updates' own shortfall."""
    fit = fit_of(np.random.default_rng(0).normal(size=200_000))
    likelihood = NoiseLikelihood(fit, ALLOWED)
    (deviances,) = likelihood.fit(likelihood.columns_with(())[None]).estimates.deviances
    assert deviances[-1] - deviances[0] < 10


@given(st.integers(0, 1000), st.sampled_from([1e-3, 1.0, 1e6]))
def test_a_ratio_depends_on_neither_units_nor_a_repeated_column(seed, unit):
    x, noise = np.random.default_rng(seed).normal(size=(2, 120))
    y, step = x + lfilter([1], [1, -0.5], noise), Shift(50, LEVEL)

    def ratio(response, covariates):
        likelihood = NoiseLikelihood(fit_of(response, covariates), ALLOWED, [step])
        used = np.array([*map(likelihood.columns_with, ([], [step]))])
        return -np.diff(likelihood.fit(used).deviances).item()

    assert ratio(unit * (y + 1000), [x, 3 * x + 1]) == pytest.approx(ratio(y, [x]), abs=0.05)


def test_under_weights_white_noise_gives_the_ratio_of_weighted_least_squares():
    rng, step = np.random.default_rng(0), Shift(90, LEVEL)
    scale, late = np.exp(rng.normal(size=200)), np.arange(200) >= 90
    y = scale * rng.normal(size=200) + 0.3 * late
    null, full = (
        sm.WLS(y, exog, scale**-2).fit() for exog in (np.ones(200), sm.add_constant(1.0 * late))
    )
    likelihood = NoiseLikelihood(fit_of(y, scale=scale), [], [step])
    deviances = likelihood.fit(np.array([*map(likelihood.columns_with, ([], [step]))])).deviances
    assert deviances[0] - deviances[1] == pytest.approx(199 * np.log(null.ssr / full.ssr))
