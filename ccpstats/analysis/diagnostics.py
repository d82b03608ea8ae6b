"""Doubts about the tests' assumptions, from the residuals within regimes."""

import numpy as np
from scipy.special import chdtrc
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import acovf, q_stat

from ccpstats.arrays import Floats
from ccpstats.engines.basis import condition, orthonormal
from ccpstats.inference import Sample
from ccpstats.intervals import Interval, Spans
from ccpstats.invariance import Tester

# All tuned, so that clean data seldom draw a note. They decide no verdict.
LEVEL = 0.005
EFFECT_LEVEL = 0.025
COSINES = 4
LENIENCY = 50
LAGS = 3
SLIGHT_AUTOCORRELATION = 0.05
STRONG_AUTOCORRELATION = 0.6
FEWEST_ROWS = 20


def residual_doubts(tester: Tester, regimes: list[Interval], level: float) -> list[str]:
    """Check the residuals of the best-fitting subset that each regime roughly accepts."""
    sample = tester.sample
    fitted = []
    for regime in regimes:
        # The very trouble looked for can get the right subset narrowly rejected.
        subset = _best_fitting(tester, regime, level / LENIENCY)
        residuals = sample.residuals(subset, regime)
        if residuals.any():
            fitted.append((regime, subset, residuals / np.sqrt(np.mean(residuals**2))))
    if not fitted:
        return ["The terms fit the response exactly, so there is no noise to test against."]
    pooled = np.concatenate([residuals for _, _, residuals in fitted])
    if len(pooled) < FEWEST_ROWS:
        return []

    doubts = []
    persistence = _persistence(tester, regimes)
    correlation = _autocorrelation(pooled) or persistence
    if persistence > STRONG_AUTOCORRELATION and _looks_integrated(tester):
        doubts.append(
            "The residuals look integrated (a unit root is not rejected), so the regression "
            "and its changes may be spurious. Use diff() on the variables, or lags=1."
        )
    elif correlation and sample.cov_type != "HAC":
        doubts.append(
            f"The residuals are autocorrelated (about {correlation:.2f} at lag 1), which can "
            'pass for a causal change. Raise lags= or use cov_type="HAC".'
        )

    cures = ['cov_type="HC"'] * (not sample.is_robust)
    cures += ["test=Scan(noise=False)"] * tester.test.compares_noise
    if cures and any(_is_heteroskedastic(sample, r, s, LEVEL / len(fitted)) for r, s, _ in fitted):
        doubts.append(
            "The residuals are heteroskedastic, so a shift in a covariate can pass for a causal "
            f"change. Use {' with '.join(cures)}."
        )
    return doubts


def _best_fitting(tester: Tester, regime: Interval, level: float) -> int:
    sample = tester.sample
    subsets = tester.accepted([regime], level)
    if len(subsets) == 0:
        return int(sample.subsets[-1])
    return int(subsets[sample.engine.fit(sample.masks[subsets], Spans.of([regime])).rss.argmin()])


def _autocorrelation(residuals: Floats) -> float:
    """The correlation at lag 1 if Ljung and Box's test objects, and otherwise 0."""
    covariances = acovf(residuals, nlag=LAGS, fft=False)
    correlations = covariances[1:] / max(covariances[0], 1e-12)
    pvalues = q_stat(correlations, len(residuals))[1]
    objects = min(pvalues[0], pvalues[-1]) < LEVEL
    return float(correlations[0]) * (
        objects and np.abs(correlations).max() > SLIGHT_AUTOCORRELATION
    )


def _persistence(tester: Tester, regimes: list[Interval]) -> float:
    """The AR(1) coefficient of the largest subset's residuals if it is clearly positive, else 0.

    Autocorrelation can get the right subset rejected, and leave a noisy one that hides it.
    The largest subset may have non-causal breaks, so this goes by the residuals' differences,
    whose own autocorrelation is ``(coefficient - 1) / 2``.
    """
    largest = int(tester.sample.subsets[-1])
    steps = np.concatenate([np.diff(tester.sample.residuals(largest, r)) for r in regimes])
    limit = 4 * np.median(np.abs(steps))
    if limit == 0:
        return 0.0
    steps = np.clip(steps / limit, -1, 1)
    coefficient = 1 + 2 * float(steps[1:] @ steps[:-1] / (steps @ steps))
    return min(coefficient, 1) * (coefficient > 0.15 + 3 * np.sqrt(2 / len(steps)))


def _looks_integrated(tester: Tester) -> bool:
    """Engle and Granger's test on the whole sample: a random walk cut into regimes would pass."""
    from statsmodels.regression.linear_model import OLS

    sample = tester.sample
    residuals = sample.residuals(int(sample.subsets[-1]), sample.whole)
    steps = np.diff(residuals)
    fit = OLS(steps[1:], np.column_stack([residuals[1:-1], steps[:-1]])).fit()
    return bool(mackinnonp(fit.tvalues[0], "c", N=int(np.clip(sample.most_columns, 1, 6))) > 0.01)


def _is_heteroskedastic(sample: Sample, regime: Interval, subset: int, level: float) -> bool:
    """Whether the noise varies with the subset's columns, other than the response's effects.

    Under non-Gaussian noise, regressing on an effect is heteroskedastic by itself. An effect
    gives itself away by having well-behaved noise when regressed on the response instead.
    """
    variables = np.vstack([sample.columns(subset, regime), sample.response(regime)])
    while _heteroskedasticity_pvalue(_standardised(variables)) < level:
        reverse = {}
        for column in range(sample.engine.kept, len(variables) - 1):
            others = np.delete(variables, column, axis=0)
            basis = _standardised(np.vstack([others, variables[column]]))
            reverse[column] = min(_heteroskedasticity_pvalue(basis), _dependence_pvalue(basis))
        if max(reverse.values(), default=0) < EFFECT_LEVEL:
            return True
        variables = np.delete(variables, max(reverse, key=reverse.__getitem__), axis=0)
    return False


def _standardised(variables: Floats) -> Floats:
    """A constant, then each variable's residuals on those before it, of unit variance."""
    n = variables.shape[1]
    return condition(np.vstack([np.ones(n), variables]), len(variables)).variables * np.sqrt(n)


def _heteroskedasticity_pvalue(basis: Floats) -> float:
    """Breusch and Pagan's test for the last row, on the others and their squares."""
    n = basis.shape[1]
    # Outliers are reined in on both sides.
    exog = orthonormal(np.vstack([basis[:-1], np.minimum(basis[1:-1] ** 2, 9)]))[0]
    squares = np.minimum(basis[-1] ** 2, 6)
    if len(exog) < 2 or n < max(FEWEST_ROWS, 2 * len(exog)) or np.ptp(squares) < 1e-9:
        return 1.0
    # On orthonormal columns, Koenker's n R-squared needs no further fit.
    squares -= squares.mean()
    return float(chdtrc(len(exog) - 1, n * np.sum((exog @ squares) ** 2) / (squares @ squares)))


def _dependence_pvalue(basis: Floats) -> float:
    """A smooth test that the last two rows are independent, on cosines of their ranks."""
    n = basis.shape[1]
    ranks = (basis[-2:].argsort().argsort() + 0.5) / n
    first, second = np.cos(np.pi * np.arange(1, COSINES + 1)[:, None] * ranks[:, None])
    return float(chdtrc(COSINES**2, 4 / n * np.sum((first @ second.T) ** 2)))
