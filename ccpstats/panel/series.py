"""Testing one value for each date: under the model of time, or exactly where dates are few.

References
----------
Chow (1960), for the exact test.
Šidák (1967), for the bound over the dates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.analysis import CausalFindings
from ccpstats.arrays import Floats, Ints
from ccpstats.explain.components import shifts_at
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.inference.tails import TINY, chi2_log_sf, sidak
from ccpstats.intervals import Interval, rows_to_fit
from ccpstats.invariance import InvarianceTest, Scan
from ccpstats.invariance.base import LogPvalues
from ccpstats.model.fit import Fit
from ccpstats.model.refit import refitted_at
from ccpstats.settings import Settings
from ccpstats.structural import Regression

PERSISTENCES = np.linspace(0, 0.9, 10).tolist()


@dataclass(frozen=True)
class ShortScan(InvarianceTest):
    """Chow's test at every date, with Šidák's bound. Ranks could never reject on so few rows.

    With `line`, a change must fit far better than a straight trend, or else show beside one.
    """

    line: bool
    margin: int

    @property
    def title(self) -> str:
        return "scan"

    @property
    def compares_noise(self) -> bool:
        return False

    def bind(self, sample: Sample) -> LogPvalues:
        return partial(self._log_pvalues, sample)

    def _log_pvalues(
        self, sample: Sample, interval: Interval, subsets: Ints, at: int | None
    ) -> Floats:
        splits = np.array(interval.interior(self.margin) if at is None else [at]) - interval.start
        log_p = np.zeros(len(subsets))
        for place, subset in enumerate(subsets.tolist() if len(splits) else []):
            regression = sample.response(subset, interval), sample.columns(subset, interval)
            line = regression[1][:1] * np.arange(len(interval))  # the intercept carries the weights
            edges = np.arange(len(interval) + 1)
            plain, beside = (Regression(*regression, fixed, edges) for fixed in (line[:0], line))
            each, rss = _chow(plain, splits)
            if self.line:
                is_close = len(interval) * np.log(beside.rss([]) / rss + TINY) < tuning.BEATS_LINE
                each = np.where(is_close, np.maximum(each, _chow(beside, splits)[0]), each)
            log_p[place] = sidak(each.min(), len(splits))
        return log_p


def _chow(regression: Regression, splits: Ints) -> tuple[Floats, Floats]:
    """For a break at each of the `splits`: its log p-value, and the residual sum of squares."""
    (gains, df), pooled = regression.gains(splits), regression.rss([])
    spare = len(regression.response) - len(regression.basis()[0]) - df
    rss = np.maximum(pooled - gains, 1e-15 * pooled + TINY)
    values = (gains / rss * spare / df.clip(1)).clip(0)
    has_noise = (spare > 0) & (pooled > 1e-24 * np.sum(regression.response**2))
    log_p = np.log(special.fdtrc(df.clip(1), spare.clip(1), values) + TINY)
    return np.where(has_noise, log_p, 0), rss


def series_findings(series: Design, settings: Settings) -> CausalFindings:
    """Search for changes in the level of a series, whose noise is free to change."""
    n = series.nobs
    adjust = tuple(name for name in settings.adjust if name not in ("family", "scale"))
    settings = replace(settings, progress=False, exact=n <= tuning.SPLITS)
    if _is_short(series):
        test = ShortScan("trend" in adjust, settings.min_size)
        size = min(max(settings.min_size, series.most_columns), n // 2)
        return CausalFindings(series, replace(settings, test=test, adjust=(), min_size=size))
    size = min(max(settings.min_size, rows_to_fit(series.most_columns)), n // 2)
    return CausalFindings(
        series, replace(settings, test=Scan(noise=False), adjust=adjust, min_size=size)
    )


def fit_with(findings: CausalFindings, dates: Sequence[int]) -> Fit:
    """The series' model with changes at these `dates`."""
    return refitted_at(findings.design, findings.model, shifts_at(findings.model, list(dates)))


def beside_persistence(findings: CausalFindings) -> dict[int, float]:
    """Each change's log p-value over all dates, with an AR(1) estimated both with and without it.

    It is for dates too few to fit the model of the noise, whose persistence can still pass for
    steps. The weakest change goes first, so that it does not prop up another.
    """
    n = findings.design.nobs
    found = dict.fromkeys(findings.points, -np.inf)
    if not _is_short(findings.design) or not found:
        return found
    fit = fit_with(findings, findings.points)
    tests = max(n - 2 * findings.settings.min_size + 1, 1)
    while fit.breaks:
        rivals, deviance = {}, _deviance(fit)
        for shift in fit.parts.shifts:
            rivals[shift.row] = rival = fit.with_shifts([s for s in fit.parts.shifts if s != shift])
            ratio = (_deviance(rival) - deviance) * (fit.df - 1) / n  # corrected for few rows
            found[shift.row] = float(sidak(chi2_log_sf(ratio, rival.df - fit.df), tests))
        weakest = max(rivals, key=found.__getitem__)
        if found[weakest] < np.log(findings.settings.alpha):
            break
        fit = rivals[weakest]
    return found


def _deviance(fit: Fit) -> float:
    return min(fit.with_parts(ar={1: ar}).deviance for ar in PERSISTENCES)


def _is_short(series: Design) -> bool:
    """Whether the dates are too few for the model of time to have two regimes in them."""
    return series.nobs < 2 * tuning.ROWS_PER_PARAMETER
