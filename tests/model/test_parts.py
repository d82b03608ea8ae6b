from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import chi2

from ccpstats.inference.effects import DirectionTest
from ccpstats.intervals import Interval
from ccpstats.model.bounds import cost
from ccpstats.model.calendar import Calendar, choose_calendar
from ccpstats.model.covariance import Covariance
from ccpstats.model.cycles import ROWS, Cycle
from ccpstats.model.features import Candidates
from ccpstats.model.fit import Fit
from ccpstats.model.noise import with_noise
from ccpstats.model.outliers import far_out
from ccpstats.model.parts import Parts, Regression
from ccpstats.model.profile import Profile
from ccpstats.model.proposals import edges_of_steps, merged, proposals
from ccpstats.model.shapes import (
    BOTH,
    COEFFICIENTS,
    EPISODE,
    FADING,
    GRADUAL,
    LEVEL,
    SEASON,
    TURN,
    Shift,
    lengths,
    stride,
)
from ccpstats.model.shift_search import search_shifts
from ccpstats.model.spread import choose_noise_scale
from ccpstats.time.clock import Clock

N, ALLOWED = 400, ["dynamics", "trend"]
T = np.arange(N)
X, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, N))
DATA = Regression(Clock(T), X[None], True, np.zeros((0, N)), 1e-14, 20, 3, True)


def fit_of(response, **parts):
    return Fit(DATA, Parts(response, np.ones(N), np.zeros(N, dtype=bool), **parts))


@pytest.mark.parametrize("kind", [LEVEL, TURN, BOTH, COEFFICIENTS])
def test_a_shift_gains_what_statsmodels_gls_says(kind):
    y, late = X + lfilter([1], [1, -0.6], NOISE) + (T >= 150), T >= 150
    added = {
        LEVEL: [late],
        TURN: [late * (T - 150)],
        BOTH: [late, late * T],
        COEFFICIENTS: [late, late * X],
    }
    null, full = (
        sm.GLS(y, np.column_stack([np.ones(N), T, X, *more]), sigma=toeplitz(0.6**T)).fit()
        for more in ([], added[kind])
    )
    fit = fit_of(y, degree=1, ar={1: 0.6})
    expected = null.df_resid * np.log(null.ssr / full.ssr)
    assert Profile(fit).gains(kind, np.array([150]))[0] == pytest.approx(expected, rel=1e-5)
    assert_allclose(fit.with_shifts([Shift(150, kind)]).residuals, full.resid, atol=1e-6)


@pytest.mark.parametrize("period", [4, 7, 12, 17.3])
def test_a_period_is_found_without_dates(period):
    pattern = 3.0 * (T % period == 1) if period % 1 == 0 else 2 * np.sin(2 * np.pi * T / period)
    fit = choose_calendar(fit_of(X + NOISE + pattern), Calendar(Clock(T), None, None))
    assert fit.parts.cycles[0].period == pytest.approx(period, rel=0.002)


@pytest.mark.parametrize("kind", [GRADUAL, FADING, EPISODE, SEASON])
def test_a_shaped_shift_gains_what_statsmodels_gls_says(kind):
    y, ages = X + lfilter([1], [1, -0.6], NOISE) + (T >= 150), T - 150
    added = {
        GRADUAL: [np.clip((ages + 1) / 8, 0, 1)],
        FADING: [(ages >= 0) * 0.5 ** (ages / 8)],
        EPISODE: [(ages >= 0) & (ages < 8)],
        SEASON: [(ages >= 0) & (place == T % 4) for place in range(4)],
    }
    # A change in a pattern is measured beside the whole pattern.
    whole = [place == T % 4 for place in range(3)] * (kind == SEASON)
    bare, null, full = (
        sm.GLS(y, np.column_stack([np.ones(N), T, X, *more]), sigma=toeplitz(0.6**T)).fit()
        for more in ([], whole, whole + added[kind])
    )
    profile = Profile(fit_of(y, degree=1, ar={1: 0.6}))
    if kind == SEASON:
        gains = [*profile.gains(kind, np.array([150]), Cycle(ROWS, 2, period=4))]
    else:
        gains = profile.gains_of([Shift(150, kind, length=8)])
    if kind == EPISODE:
        gains += [
            *profile.episode_gains(150, np.array([158])),
            *profile.episode_gains(158, T[[150]]),
        ]
    expected = -bare.df_resid * np.log1p((full.ssr - null.ssr) / bare.ssr)
    assert_allclose(gains, expected, rtol=1e-5)


@pytest.mark.parametrize("wander", [0, 1, 2])
@pytest.mark.parametrize("ar", [{}, {1: 0.6}, {1: 0.3, 12: 0.2}], ids=str)
def test_a_path_gains_on_its_own_rows_what_it_gains_on_all(monkeypatch, wander, ar):
    rng = np.random.default_rng(2)
    data = replace(DATA, clock=Clock(rng.choice([1, 1, 1, 1, 3], N).cumsum()))
    parts = Parts(X + NOISE, rng.uniform(0.5, 2, N), T < 0, wander=wander, ratio=0.05, ar=ar)
    fit = Fit(data, parts)
    paths = [
        Shift(row, kind, length=length)
        for kind in (GRADUAL, FADING, EPISODE)
        for row, length in [(3, 4), (13, 2), (14, 60), (200, 3), (250, 140), (392, 5)]
    ]
    expected = [fit.df * np.log(fit.rss / fit.with_shifts([path]).rss) for path in paths]
    assert_allclose(Profile(fit).gains_of(paths), expected, rtol=1e-4, atol=1e-6)
    monkeypatch.setattr("ccpstats.model.profile.PATH_NUMBERS", 1)  # each has its own rows
    assert_allclose(Profile(fit).gains_of(paths), expected, rtol=1e-4, atol=1e-6)


def test_a_trend_has_the_high_degree_that_format_3_may_have_stored():
    theirs = sm.OLS(NOISE, np.column_stack([np.vander(T / N, 6), X])).fit()
    assert_allclose(fit_of(NOISE, degree=5).residuals, theirs.resid, atol=1e-8)


def test_a_new_season_gains_the_same_in_batches_of_rows(monkeypatch):
    fit, tried = fit_of(X + NOISE, ar={1: 0.6}), (SEASON, T[20:-20], Cycle(ROWS, 2, period=4))
    at_once = Profile(fit).gains(*tried)
    monkeypatch.setattr("ccpstats.model.profile.NUMBERS_AT_ONCE", 500)
    assert_allclose(Profile(fit).gains(*tried), at_once, rtol=1e-6)


def test_a_short_episode_is_proposed_and_a_needless_shift_is_dropped():
    fit = fit_of(X + NOISE + 6 * ((T >= 200) & (T < 207)))
    episode = proposals(fit, DATA.kinds, [Interval(0, N)])[0].shift
    assert episode == Shift(200, EPISODE, length=7)
    crowded = fit.with_shifts([episode, Shift(90, LEVEL)])
    assert search_shifts(crowded, ALLOWED).fit.breaks == [200, 207]


def test_a_staircase_is_merged_into_one_rise():
    fit = fit_of(X + NOISE + 12 * np.clip((T - 199) / 12, 0, 1))
    ((rise,),) = merged(fit.with_shifts([Shift(203, LEVEL), Shift(208, LEVEL)]))
    assert rise.kind == GRADUAL and (rise.row, rise.stop) == pytest.approx((200, 212), abs=2)


def test_the_wandering_level_is_its_expectation_given_all_rows():
    """The noise is the filter's inverse applied to a random walk plus white noise."""
    n, residuals = 60, NOISE[:60].cumsum()
    covariance = Covariance(T[:n], np.ones(n), {1: 0.7}, 1, 0.2)
    inverse = np.tril(toeplitz(0.7 ** T[:n]))
    walk = inverse @ (0.2 * np.minimum.outer(T[:n], T[:n])) @ inverse.T + 1e7
    expected = walk @ np.linalg.solve(walk + toeplitz(0.7 ** T[:n]) / 0.51, residuals)
    assert_allclose(covariance.level(residuals)[15:], expected[15:], atol=0.02)


@pytest.mark.parametrize("length", [1, 2, 4, 12])
def test_a_gradual_change_is_one_shift_with_the_fit_of_least_squares(length):
    ramp = np.clip((T - 149) / length, 0, 1)
    y = X + NOISE + 60 * ramp
    (shift,) = search_shifts(with_noise(fit_of(y), ALLOWED), ALLOWED).fit.parts.shifts
    assert (shift.row, shift.length) == (150, length)
    full = sm.OLS(y, np.column_stack([np.ones(N), X, ramp])).fit()
    assert_allclose(fit_of(y, shifts=(shift,)).residuals, full.resid, atol=1e-6)


@pytest.mark.parametrize("has_terms", [False, True])
def test_the_kinds_of_shift_share_the_level(has_terms):
    data = DATA if has_terms else replace(DATA, covariates=DATA.covariates[:0])
    kinds = [LEVEL, TURN, BOTH, *[COEFFICIENTS] * has_terms]
    shifts = [Shift(9, kind) for kind in kinds] + [Shift(9, EPISODE, length=k) for k in range(3, N)]
    shifts += [Shift(9, kind, length=k) for kind in (GRADUAL, FADING) for k in lengths(kind, N)]
    chances = [chi2.sf(cost(data, [s]), data.width(s)) / stride(s.kind, s.length) for s in shifts]
    assert 0.0495 < sum(chances) * len(Interval(0, N).interior(data.shortest)) <= 0.05


def test_the_memory_of_uneven_rows_is_that_from_one_tick_to_the_next():
    """Half of the rows are too far apart to show it, and would halve a plain estimate."""
    ticks = np.r_[:15_000:15, 15_000:16_000]
    y = lfilter([1], [1, -0.85], np.random.default_rng(0).normal(size=16_000))[ticks]
    data = Regression(Clock(ticks), np.zeros((0, 2000)), True, np.zeros((0, 2000)), 0, 20, 3, True)
    fit = with_noise(Fit(data, Parts(y, np.ones(2000), np.zeros(2000, dtype=bool))), ["dynamics"])
    assert sum(fit.parts.ar.values()) == pytest.approx(0.85, abs=0.07)


def test_an_outlier_stands_alone_and_a_step_is_none():
    residuals = NOISE + 9 * (T == 50) + 9 * (T >= 300)
    innovations = np.diff(residuals, prepend=0) / np.sqrt(2)
    assert np.flatnonzero(far_out(residuals, innovations, np.ones(N))[0]).tolist() == [50]


def test_sizes_follow_a_shape_or_a_step():
    shapes = Candidates.of(np.vstack([X, OTHER]), np.full(2, 8.0))
    by_shape = choose_noise_scale(np.abs(NOISE) * np.exp(0.5 * OTHER), shapes, 20, None)
    assert by_shape.slopes == {1: pytest.approx(0.5, abs=0.1)} and by_shape.breaks == []
    by_step = choose_noise_scale(np.abs(NOISE) * (1 + 2 * (T >= 250)), shapes, 20, None)
    assert by_step.breaks == pytest.approx([250], abs=10) and not by_step.slopes


def test_the_edge_of_a_step_against_a_trend_is_no_outlier():
    far = np.isin(T, [100, 299])
    y = X + NOISE.cumsum() + 12 * (T == 100) - 12 * (T >= 300)
    edges = edges_of_steps(fit_of(y, wander=1, ratio=100.0), far)
    assert np.flatnonzero(edges).tolist() == [299]


def test_an_effect_is_told_from_a_cause():
    late, both = T >= 200, np.ones(2, dtype=bool)

    def judged(y, z):
        direction = DirectionTest(np.vstack([X, z, y]), 200)
        return [direction.factor_changes(np.arange(2) == term, both) for term in range(2)]

    cause, effect = judged(y := X + NOISE + 2 * late, y + OTHER)
    assert (cause.followed, cause.led, effect.followed, effect.led) == (False, True, True, False)
    cause, effect = judged(X + NOISE, X + NOISE + OTHER + 3 * late)
    assert effect.changed_alone and not cause.term_changed
