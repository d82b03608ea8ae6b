"""Doubts about the tests' assumptions: what the data need and the tests did not allow for."""

import numpy as np
from statsmodels.tsa.adfvalues import mackinnonp

from ccpstats.adjust import ADJUSTMENTS, Model, choose_model
from ccpstats.arrays import Floats
from ccpstats.engines.basis import condition
from ccpstats.engines.families import GAUSSIAN
from ccpstats.errors import counted
from ccpstats.formula import Design
from ccpstats.notes.advice import has_own_lags, untreated
from ccpstats.settings import Settings

# Tuned, so that clean data seldom draw a note. They decide no verdict.
STRONG_PERSISTENCE, UNIT_ROOT_LEVEL = 0.7, 0.01
FEWEST_ROWS = 20


def model_doubts(design: Design, settings: Settings, model: Model) -> list[str]:
    """Say what is still in doubt once `model` is allowed for."""
    rows = np.delete(np.arange(design.nobs), model.outlier_rows)
    basis = condition(np.vstack([design.exog.T, design.response])[:, rows], design.ncoef)
    if basis.fits_perfectly:
        return ["The terms fit the response exactly, so there is no noise to test against."]
    needed = model
    if set(settings.model_options.allowed) < set(ADJUSTMENTS):
        options = settings.model_options._replace(allowed=ADJUSTMENTS)
        needed = choose_model(design, options, for_tests=False)
    doubts = untreated(design, settings, needed)
    is_linear = needed.family == GAUSSIAN
    if (
        is_linear
        and not model.has_trend
        and _is_persistent(needed)
        and _looks_integrated(basis.variables[-1], len(basis.survivors))
    ):
        doubts.append(
            "The residuals look integrated (a unit root is not rejected), so the regression "
            "and its changes may be spurious. Use diff() on the variables."
        )
    if last := int(model.outliers[::-1].cumprod().sum()):
        doubts.append(
            f"The sample ends in {counted(last, 'outlier')}, from {design.date(design.nobs - last)}"
            ". That may be a new regime, too short as yet to test."
        )
    return doubts


def _is_persistent(model: Model) -> bool:
    """Lags of the response stand in for autocorrelation that the model lacks, so they count too."""
    return bool(model.wander) or has_own_lags(model) or sum(model.ar.values()) > STRONG_PERSISTENCE


def _looks_integrated(residuals: Floats, columns: int) -> bool:
    """Engle and Granger's test on the whole sample: a random walk cut into regimes would pass."""
    from statsmodels.regression.linear_model import OLS

    if len(residuals) < FEWEST_ROWS:
        return False
    steps = np.diff(residuals)
    fit = OLS(steps[1:], np.column_stack([residuals[1:-1], steps[:-1]])).fit()
    return bool(mackinnonp(fit.tvalues[0], "c", N=int(np.clip(columns, 1, 6))) > UNIT_ROOT_LEVEL)
