"""The classical tests of "the full regression has no break"."""

from typing import NamedTuple

import numpy as np
from scipy import special
from statsmodels.regression.linear_model import OLS

from ccpstats.arrays import Floats
from ccpstats.engines.basis import orthonormal
from ccpstats.errors import CCPError
from ccpstats.inference import Sample
from ccpstats.inference.fstatistics import f_statistics
from ccpstats.inference.robust import NoiseModel
from ccpstats.intervals import share_of
from ccpstats.structural import distributions
from ccpstats.threads import one_blas_thread

TEST_TYPES = ("supF", "aveF", "expF", "Chow", "OLS-CUSUM", "Rec-CUSUM")


class Outcome(NamedTuple):
    """A test's result, and the row at which its process peaks."""

    statistic: float
    pvalue: float
    row: int | None


def run_test(sample: Sample, kind: str, at: int | None, trim: float) -> Outcome:
    """Test a sample whose one subset is the full regression."""
    if not sample.residuals(0, sample.whole).any():
        return Outcome(0.0, 1.0, None)
    if kind == "Chow":
        row = sample.whole.midpoint if at is None else at
        f = f_statistics(NoiseModel(sample), sample.whole, sample.subsets, np.array([row]))
        return Outcome(float(f.value[0, 0]), float(np.exp(f.log_pvalues()[0, 0])), row)
    if kind == "OLS-CUSUM":
        return _ols_cusum(sample)
    if kind == "Rec-CUSUM":
        return _recursive_cusum(sample)
    return _f_test(sample, kind, trim)


def _f_test(sample: Sample, kind: str, trim: float) -> Outcome:
    n = len(sample.whole)
    margin = share_of(n, trim)
    if margin <= sample.most_columns:
        raise CCPError(
            f"trim={trim} leaves {margin} rows at each end, too few for {sample.most_columns} "
            "coefficients. Raise trim or drop terms."
        )
    splits = np.array(sample.whole.interior(margin))
    f = f_statistics(NoiseModel(sample), sample.whole, sample.subsets, splits)
    # As in Andrews (1993) and strucchange, F is not divided by the number of coefficients.
    values, k = (f.value * f.df_change)[0], max(int(f.df_change.max()), 1)
    statistic, pvalue = {
        "supF": (values.max(), distributions.sup_f_pvalue),
        "aveF": (values.mean(), distributions.ave_f_pvalue),
        "expF": (special.logsumexp(values / 2) - np.log(len(values)), distributions.exp_f_pvalue),
    }[kind]
    with one_blas_thread():
        tail = pvalue(statistic, k, margin / n)
    return Outcome(float(statistic), tail, int(splits[values.argmax()]))


def _ols_cusum(sample: Sample) -> Outcome:
    from statsmodels.stats.diagnostic import breaks_cusumolsresid

    residuals = sample.residuals(0, sample.whole)
    if abs(residuals.mean()) > 1e-6 * residuals.std():
        raise CCPError("OLS-CUSUM needs an intercept. Add one, or use type='Rec-CUSUM'.")
    statistic = breaks_cusumolsresid(residuals, ddof=len(sample.basis(0, sample.whole)))[0]
    statistic /= _long_run_factor(sample, residuals)
    row = int(np.abs(residuals.cumsum()[:-1]).argmax()) + 1
    return Outcome(float(statistic), float(special.kolmogorov(statistic)), row)


def _recursive_cusum(sample: Sample) -> Outcome:
    from statsmodels.stats.diagnostic import recursive_olsresiduals

    columns, response = sample.columns(0, sample.whole), sample.residuals(0, sample.whole)
    rank = len(sample.basis(0, sample.whole))
    # The recursion starts once every coefficient can be estimated.
    starts = range(rank, len(response) - 2)
    start = next((s for s in starts if len(orthonormal(columns[:, :s])[0]) == rank), None)
    if start is None:
        raise CCPError(
            "Rec-CUSUM needs rows after those that pin down the coefficients. "
            "Drop the terms that vary only at the end, or use type='OLS-CUSUM'."
        )
    fit = OLS(response, sample.basis(0, sample.whole).T).fit()
    residuals = recursive_olsresiduals(fit, skip=start)[4][start:]
    fractions = np.arange(1, len(residuals) + 1) / len(residuals)
    scale = residuals.std(ddof=1) * np.sqrt(len(residuals)) * _long_run_factor(sample, response)
    process = np.abs(residuals.cumsum()) / (scale * (1 + 2 * fractions))
    statistic = float(process.max())
    row = start + int(process.argmax())
    return Outcome(statistic, distributions.recursive_cusum_pvalue(statistic), row)


def _long_run_factor(sample: Sample, residuals: Floats) -> float:
    """The long-run standard deviation of the residuals, over their plain one."""
    dependence, _ = NoiseModel(sample).dependence(0, sample.whole)
    terms = dependence.contributions(np.ones(len(residuals)), residuals)
    return float(np.sqrt((terms @ terms) / (residuals @ residuals)))
