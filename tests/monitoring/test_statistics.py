"""The screen, the examination and the budget, against statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from ccpstats import monitor
from ccpstats.model import Shift
from ccpstats.model.covariance import Covariance
from ccpstats.model.profile import Recursion
from ccpstats.monitoring.examination import Examination, Window
from ccpstats.monitoring.screen import KINDS, Budget, Finding

Y, X = np.random.default_rng(0).standard_normal((2, 120))
K = np.arange(120)
COLUMNS = np.vstack([np.ones(120), X])


def test_the_errors_are_statsmodels_recursive_residuals():
    theirs = sm.RecursiveLS(Y, COLUMNS.T).fit().resid_recursive
    assert_allclose(abs(Recursion(COLUMNS, Y, 80, 0).errors[80:]), abs(theirs[80:]), atol=1e-6)


@settings(max_examples=20)
@given(st.integers(60, 110), st.integers(114, 120), st.integers(1, 2))
def test_the_ratio_after_each_row_is_that_of_two_fits(start, stop, width):
    paths = COLUMNS[:width] * (start <= K)
    ratios = Recursion(COLUMNS, Y, 100, 0).ratios(paths[None, :, 50:])
    without, with_shift = (
        sm.OLS(Y[:stop], columns.T[:stop]).fit()
        for columns in (COLUMNS, np.vstack([COLUMNS, paths]))
    )
    expected = without.df_resid * np.log(without.ssr / with_shift.ssr)
    assert ratios[stop - 101, 0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("wander", [0, 1, 2])
@pytest.mark.parametrize("start", [2, 5, 70])
def test_the_last_rows_are_whitened_as_among_all(wander, start):
    covariance = Covariance(K + 4 * (K > 71), np.exp(X / 4), {1: 0.5, 4: 0.2}, wander, 0.1)
    paths = COLUMNS * (start <= K)
    assert_allclose(covariance.whiten_last(paths[:, start:]), covariance.whiten(paths)[:, start:])


def log_pvalue(y, row, **options):
    watch = monitor("y ~ 1", pd.DataFrame({"y": y}), adjust=False, alpha=1e-9, **options)
    watch = watch._findings.watch
    window, step = (
        Window(watch.rows, 120, watch.model, watch.settings.model_options),
        Shift(row, "level"),
    )
    return Examination(window, 0, [], step).test(step)[0]


def test_under_white_noise_the_examination_is_the_likelihood_ratio_test():
    y = np.where(K < 56, Y, 0.9 * Y) + (K >= 100)
    without, with_step = (sm.OLS(y, np.vander(K >= 100, n)).fit() for n in (1, 2))
    ratio = without.df_resid * np.log(without.ssr / with_step.ssr)
    assert log_pvalue(y, 100) == pytest.approx(stats.chi2.logsf(ratio, 1), rel=1e-3)


def test_a_few_rare_events_have_about_the_evidence_of_their_own_likelihood():
    y = np.where(K < 116, Y > 1.5, 1.0)
    glm = sm.GLM(y, np.vander(K >= 116, 2) * 1.0, sm.families.Poisson()).fit()
    expected = stats.chi2.logsf(glm.null_deviance - glm.deviance, 1)
    assert log_pvalue(y, 116, family="poisson") == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("history", [12, 1000])
def test_all_rows_together_spend_less_than_alpha(history):
    spent = np.exp(-Budget(0.05, history, 50, []).boundary(np.arange(51, 10**6))).sum()
    assert 0.047 < spent < 0.05


def help_of_a_fall(start, height, count, kind="level", known="level"):
    """The evidence that is added by a fall to a change of height 2 in the rows 150 to 157."""
    fall = Finding(9.0, Shift(150, known), 158, height=2.0)
    before, after = (Budget(0.05, 100, 100, falls) for falls in ([], [fall]))
    tested = kind, np.array(start), np.array(count), np.array(-5.0), height
    return after.evidence(*tested) - before.evidence(*tested)


def test_a_known_date_helps_a_lower_step_less_and_the_opposite_one_not_at_all():
    in_full = help_of_a_fall(150, 1.5, 230)
    assert in_full > 5
    assert help_of_a_fall(150, 0.5, 230) == pytest.approx(in_full - np.log(4))
    assert help_of_a_fall(150, 0.5, 229) == 0
    assert help_of_a_fall(150, -2.0, 230) == help_of_a_fall(149, 2.0, 230) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_known_date_helps_no_change_until_it_has_outlasted_the_rows_that_showed_it(kind):
    assert help_of_a_fall(150, 2.0, 169, kind, known=kind) == 0
    assert help_of_a_fall(150, 2.0, 170, kind, known=kind) > 5


def test_a_known_date_never_helps_a_step_that_stopped_when_it_was_found():
    """Its mean height fades as the rows go by, however closely the subsets share their noise."""
    for count in range(158, 400):
        assert help_of_a_fall(150, 2.0 * 8 / (count - 150), count) == 0
