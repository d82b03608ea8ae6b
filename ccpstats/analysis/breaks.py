"""The findings of `breakpoints`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ccpstats.analysis.estimation import fit_ols, joint_design
from ccpstats.analysis.formula_models import involved
from ccpstats.analysis.notes import grid_notes, inference_notes, row_notes, selection_notes
from ccpstats.analysis.regimes import Regimes
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.errors import listed
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.intervals import Interval
from ccpstats.structural import Dating, Regression
from ccpstats.structural.confidence import break_interval, is_trending, ratio_interval
from ccpstats.structural.dating import lwz
from ccpstats.structural.multiple import BreakSettings, BreakTests

INTERVALS = {"Bai": break_interval, "LR": ratio_interval}
# Tuned: the smaller min_size that is tried when no break is found, as a share and in spare rows.
SMALLER_SHARE, SPARE_ROWS = 0.03, 4
# For speed, that search looks for more breaks only if it finds so many.
FEW_BREAKS = 3


class BreakFindings(Regimes):
    """Bai-Perron's partitions, of which a criterion, the tests or the user chose one."""

    # Format 1 stored neither.
    select = "BIC"
    fixed: Bools | None = None
    # The same regression with independent rows, if it has weights or shared dates.
    independent: Design | None = None
    max_breaks: int | None = None  # as the user gave it

    def __init__(
        self, design: Design, dating: Dating, min_size: int, covariance: str, by_bic: bool
    ) -> None:
        """`by_bic` says that the number of breaks was chosen, by whichever rule."""
        self.design, self.dating, self.min_size = design, dating, min_size
        self.covariance, self.by_bic = covariance, by_bic

    @classmethod
    def of(cls, design: Design, independent: Design, settings: BreakSettings) -> "BreakFindings":
        dating = _on_rows(settings.dating(independent), independent, design)
        findings = cls(
            design, dating, settings.min_size, settings.cov_type, settings.breaks is None
        )
        findings.independent = None if independent is design else independent
        findings.select, findings.fixed = settings.select, settings.fixed
        findings.max_breaks = settings.max_breaks
        return findings

    @property
    def points(self) -> list[int]:
        return self.dating.points

    @property
    def cov_type(self) -> str:
        return self.covariance

    @property
    def is_fixed(self) -> Bools:
        return np.zeros(self.design.ncoef, dtype=bool) if self.fixed is None else self.fixed

    @property
    def tested(self) -> Design:
        return self.independent or self.design

    @property
    def tested_dating(self) -> Dating:
        return _on_rows(self.dating, self.design, self.tested)

    @property
    def regression(self) -> Regression:
        return Regression.of(self.tested, self.is_fixed)

    @property
    def lwz(self) -> Floats:
        return lwz(self.dating.rss, self.tested.nobs, self.regression.basis()[1])

    @cached_property
    def tests(self) -> dict[str, tuple[float, float]]:
        return BreakTests(self.regression, self.min_size, self.cov_type).table(
            self.tested_dating.partitions
        )

    @property
    def trends(self) -> bool:
        """Whether Bai's interval is not to be trusted."""
        regimes = self.tested.whole.split(*self.tested_dating.points)
        return bool(self.points) and is_trending(self.regression.breaking, regimes)

    def bounds(self, alpha: float, method: str | None = None) -> list[tuple[int, int]]:
        """By default, Bai's unless the regressors trend."""
        design, interval = self.tested, INTERVALS[method or ("LR" if self.trends else "Bai")]
        points = self.tested_dating.points
        if self.is_fixed.any():
            net = design.response - self.regression.fit(points)[1]
            design = replace(design, exog=design.exog[:, ~self.is_fixed], response=net)
        sample = Sample(design.full_regression(), cov_type=self.cov_type)
        pairs = zip(sample.whole.around(points), points, strict=True)
        ends = [_same_dates(interval(sample, *pair, alpha), design, self.design) for pair in pairs]
        return [(lower, upper) for lower, upper in ends]

    def ols(self, regime: Interval, columns: Ints) -> Any:
        if not (self.is_fixed[columns].any() and self.points):
            return super().ols(regime, columns)
        joint, joint_columns = joint_design(
            self.design, self.regimes, regime, columns, self.is_fixed
        )
        return fit_ols(joint, joint.whole, joint_columns, self.cov_type)

    def _inestimable(self, regime: Interval, columns: Ints) -> list[str]:
        if not (self.is_fixed.any() and self.points):
            return super()._inestimable(regime, columns)
        aliases = self.ols(regime, columns).model.data.aliases
        return (
            []
            if aliases is None
            else [n for n in involved(aliases) if n in self.design.column_names]
        )

    def notes(self) -> list[str]:
        design = self.design
        select = self.select if self.by_bic else None
        can_lower = self.min_size > design.dates_for(int((~self.is_fixed).sum()) + 1)
        return [
            *design.doubts,
            *row_notes(design),
            *self.estimation_notes(),
            *selection_notes(design, self.dating, select, self.min_size, can_lower),
            *inference_notes(self.trends, self.tests),
            *self._hints,
            *grid_notes(design, self.dating),
        ]

    @cached_property
    def _hints(self) -> list[str]:
        design = self.tested
        fewest = design.dates_for(int((~self.is_fixed).sum()) + SPARE_ROWS)
        rows = max(int(SMALLER_SHARE * design.periods), fewest)
        if self.points or not self.by_bic or rows >= self.min_size or self.max_breaks == 0:
            return []
        few = min(self.max_breaks or FEW_BREAKS, FEW_BREAKS)
        settings = BreakSettings(
            rows, self.is_fixed, self.select, None, few, cov_type=self.cov_type
        )
        if len(points := settings.dating(design).points) == FEW_BREAKS:
            points = replace(settings, max_breaks=self.max_breaks).dating(design).points
        dates = listed(map(design.date, points))
        return [f"With min_size={rows}, there would be a break at {dates}."] if dates else []


def _same_dates(rows: Sequence[int], source: Design, target: Design) -> list[int]:
    return target.edges[np.searchsorted(source.edges, rows)].tolist()


def _on_rows(dating: Dating, source: Design, target: Design) -> Dating:
    """The same breaks, counted in the rows of another design with the same dates."""
    if source.nobs == target.nobs:
        return dating
    one_at_a_time = dating.one_at_a_time and _same_dates(dating.one_at_a_time, source, target)
    partitions = [_same_dates(points, source, target) for points in dating.partitions]
    return replace(dating, partitions=partitions, one_at_a_time=one_at_a_time)
