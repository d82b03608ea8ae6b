"""The classical tests of "the full regression has no break".

References
----------
Andrews (1993), for supF.
Andrews and Ploberger (1994), for aveF and expF.
Brown, Durbin and Evans (1975), for Rec-CUSUM.
Ploberger and Krämer (1992), for OLS-CUSUM.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import orthonormal
from ccpstats.errors import CCPError
from ccpstats.inference import Sample
from ccpstats.inference.chow import FStatistics, f_statistics
from ccpstats.inference.robust import NoiseModel, split_statistics
from ccpstats.inference.tails import TINY
from ccpstats.intervals import share_of
from ccpstats.structural import distributions
from ccpstats.structural.dating import Regression
from ccpstats.threads import one_blas_thread

TEST_TYPES = ("supF", "aveF", "expF", "Chow", "OLS-CUSUM", "Rec-CUSUM")
LEVEL = 0.05
# Tuned for speed: the most recursive residuals that are worked out together.
ROWS_AT_ONCE = 64


class Path(NamedTuple):
    """A test's process, and the `boundary` that it crosses by chance with probability `LEVEL`."""

    rows: Ints
    values: Floats
    boundary: Floats


class Outcome(NamedTuple):
    """A test's result, and the row at which its process peaks. Format 1 stored no `path`."""

    statistic: float
    pvalue: float
    row: int | None
    path: Path | None = None


def run_test(
    sample: Sample, regression: Regression, kind: str, at: int | None, trim: float, constant: Floats
) -> Outcome:
    """Test a sample whose one subset is the full `regression`, whose intercept is `constant`."""
    if not sample.residuals(0, sample.whole).any():
        return Outcome(0.0, 1.0, None, Path(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0)))
    if kind == "Chow":
        rows = np.array([sample.edges[(len(sample.edges) - 1) // 2] if at is None else at])
        f = _f_statistics(sample, regression, rows)
        df = np.maximum(f.df_change[0], 1), np.clip(f.df_resid[0], 1, 1e9)
        path = Path(rows, f.value[0], special.fdtri(*df, 1 - LEVEL))
        return Outcome(
            float(f.value[0, 0]), float(np.exp(f.log_pvalues()[0, 0])), int(rows[0]), path
        )
    if kind == "OLS-CUSUM":
        return _ols_cusum(sample, constant)
    if kind == "Rec-CUSUM":
        return _recursive_cusum(sample)
    return _f_test(sample, regression, kind, trim)


def _f_statistics(sample: Sample, regression: Regression, splits: Ints) -> FStatistics:
    noise = NoiseModel(sample)
    if not len(regression.fixed):
        return f_statistics(noise, sample.whole, sample.subsets, splits)
    (basis, q), residuals = regression.basis(), sample.residuals(0, sample.whole)
    if sample.is_robust:
        dependence = noise.dependence(0, sample.whole)[0]
        chi2, df = split_statistics(basis[None], residuals[None], splits, [dependence], breaking=q)
        return FStatistics(chi2 / np.maximum(df, 1), df, np.full(df.shape, np.inf))
    gains, df = regression.gains(splits)
    df_resid, rss = len(residuals) - len(basis) - df, residuals @ residuals
    values = gains / np.maximum(rss - gains, 1e-15 * rss) * df_resid / np.maximum(df, 1)
    return FStatistics(values[None], df[None], df_resid.astype(float)[None])


def _f_test(sample: Sample, regression: Regression, kind: str, trim: float) -> Outcome:
    n, dates = len(sample.whole), len(sample.edges) - 1
    splits = regression.splits(max(share_of(dates, trim), dates < n))
    margin = min(splits[0], n - splits[-1])
    if margin <= len(regression.breaking):
        raise CCPError(
            f"trim={trim} leaves {margin} rows at each end, too few for {len(regression.breaking)} "
            "coefficients. Raise trim or drop terms."
        )
    f = _f_statistics(sample, regression, splits)
    # As in Andrews (1993) and strucchange, F is not divided by the number of coefficients.
    values, k = (f.value * f.df_change)[0], max(int(f.df_change.max()), 1)
    statistic, pvalue = {
        "supF": (values.max(), distributions.sup_f_pvalue),
        "aveF": (values.mean(), distributions.ave_f_pvalue),
        "expF": (special.logsumexp(values / 2) - np.log(len(values)), distributions.exp_f_pvalue),
    }[kind]
    with one_blas_thread():
        tail = pvalue(statistic, k, margin / n)
        boundary = np.full(len(splits), distributions.sup_f_quantile(LEVEL, k, margin / n))
    return Outcome(
        float(statistic), tail, int(splits[values.argmax()]), Path(splits, values, boundary)
    )


def _ols_cusum(sample: Sample, constant: Floats) -> Outcome:
    residuals, ends = sample.residuals(0, sample.whole), sample.edges[1:] - 1
    terms = residuals * constant / np.sqrt(np.mean(constant**2))
    if abs(terms.mean()) > 1e-6 * residuals.std():
        raise CCPError("OLS-CUSUM needs an intercept. Add one, or use type='Rec-CUSUM'.")
    n, rank = len(residuals), len(sample.basis(0, sample.whole))
    scale = np.sqrt(residuals @ residuals * n / (n - rank)) * _long_run_factor(sample, residuals)
    path = Path(ends, terms.cumsum()[ends] / scale, np.full(len(ends), special.kolmogi(LEVEL)))
    peak = int(np.abs(path.values[:-1]).argmax())
    statistic = float(abs(path.values[peak]))
    return Outcome(statistic, float(special.kolmogorov(statistic)), int(ends[peak]) + 1, path)


def _recursive_cusum(sample: Sample) -> Outcome:
    from scipy.optimize import brentq

    response = sample.residuals(0, sample.whole)
    rows, residuals = _recursive_residuals(sample.columns(0, sample.whole), response)
    if len(rows) < 3:
        raise CCPError("Rec-CUSUM needs more rows than those that pin down the coefficients.")
    scale = residuals.std(ddof=1) * np.sqrt(len(rows)) * _long_run_factor(sample, response)
    values = residuals.cumsum() / max(scale, TINY)
    shape = 1 + 2 * np.arange(1, len(rows) + 1) / len(rows)
    ends = np.isin(rows + 1, sample.edges)
    rows, values, shape = rows[ends], values[ends], shape[ends]
    critical = brentq(lambda x: distributions.recursive_cusum_pvalue(x) - LEVEL, 0.5, 2)
    peak = int(np.abs(values / shape).argmax())
    statistic = float(abs(values / shape)[peak])
    pvalue = distributions.recursive_cusum_pvalue(statistic)
    return Outcome(statistic, pvalue, int(rows[peak]), Path(rows, values, critical * shape))


def _recursive_residuals(columns: Floats, response: Floats) -> tuple[Ints, Floats]:
    """The recursive residuals. A row at which a further coefficient becomes estimable has none."""

    def rank(rows: int) -> int:
        return len(orthonormal(columns[:, :rows])[0])

    n, residuals = len(response), response.copy()
    firsts = [bisect_left(range(1, n + 1), r + 1, key=rank) for r in range(rank(n))]
    for first, stop in zip(firsts, [*firsts[1:], n], strict=True):
        if stop > first + 1:
            needed = orthonormal(columns[:, : first + 1])[1]
            rows = np.column_stack([columns[needed, :stop].T, response[:stop]])
            residuals[first + 1 : stop] = _prediction_errors(rows, first + 1)
    return np.delete(np.arange(n), firsts), np.delete(residuals, firsts)


def _prediction_errors(rows: Floats, start: int) -> Floats:
    """Standardised one-step errors of the last column's regression on the others, from `start` on.

    With ``R`` the earlier rows' triangular factor, a block ``X`` has errors of covariance
    ``I + V V'`` for ``V = X inv(R)``, and Cholesky's factor of that makes them one-step errors.
    statsmodels updates ``inv(X'X)`` instead, which gives NaN on a cubic trend.
    """
    k, row, errors = rows.shape[1] - 1, start, []
    factor = _triangle(rows[:start])
    while row < len(rows):
        # Blocks are short at first, since a fit to few rows extrapolates wildly.
        block = rows[row : row + min((row - start) // 8 + 1, ROWS_AT_ONCE)]
        loadings = solve_triangular(factor[:k, :k], block[:, :k].T, trans="T").T
        upper = _triangle(np.eye(len(block)), loadings.T)
        lower = upper.T * np.sign(upper.diagonal())
        errors.append(solve_triangular(lower, block[:, k] - loadings @ factor[:k, k], lower=True))
        factor, row = _triangle(factor, block), row + len(block)
    return np.concatenate(errors)


def _triangle(*blocks: Floats) -> Floats:
    """The ``R`` of the stacked `blocks`' QR decomposition."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def _long_run_factor(sample: Sample, residuals: Floats) -> float:
    """The long-run standard deviation of the residuals, over their plain one."""
    dependence, _ = NoiseModel(sample).dependence(0, sample.whole)
    terms = dependence.contributions(np.ones(len(residuals)), residuals)
    return float(np.sqrt((terms @ terms) / (residuals @ residuals)))
