"""The checked settings of one analysis, and the machinery that they call for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpstats.engines import ENGINES
from ccpstats.engines.glm import GAUSSIAN, POISSON
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.inference.ranks import tie_share
from ccpstats.intervals import rows_to_trust
from ccpstats.invariance import InvarianceTest, Scan, Tester
from ccpstats.limits import MOST_ROBUST_WORK, check_limit
from ccpstats.model import Model, ModelOptions, Transformed, apply_model, choose_model
from ccpstats.progress import Progress
from ccpstats.search import Method, Partition, Problem


def is_default(method: Method, test: InvarianceTest) -> bool:
    """Whether these are the partition search and the scan."""
    return isinstance(method, Partition) and isinstance(test, Scan)


@dataclass(frozen=True)
class Settings:
    """`min_size` is in rows, and `candidates` are the rows that the user gave, if any."""

    method: Method
    test: InvarianceTest
    alpha: float
    min_size: int
    max_terms: int | None
    cov_type: str
    engine: str
    exact: bool
    progress: bool | None
    candidates: list[int] | None
    adjust: tuple[str, ...] = ()
    family: str | None = None
    season: tuple[float, ...] | None = None
    min_size_is_default: bool = False
    is_monitor: bool = False

    @property
    def model_options(self) -> ModelOptions:
        episodes = self.min_size_is_default
        allowed = tuple(name for name in self.adjust if name != "family" or self.serves_glms)
        options = ModelOptions(allowed, self.min_size, self.family, self.season, episodes)
        return options._replace(forecasts=self.is_monitor, all_shapes=not self.is_monitor)

    def model(self, design: Design) -> Model:
        if not self.is_monitor and self.cov_type != "nonrobust":
            _check_robust_work(design, "Drop terms, merge levels or leave out cov_type=.")
        return choose_model(design, self.model_options)

    def transformed(self, design: Design, model: Model) -> Transformed:
        """Only the default search and test take up the model's own tests."""
        return apply_model(design, model, is_default(self.method, self.test))

    @property
    def serves_glms(self) -> bool:
        return self.method.serves_glms and self.test.serves_glms

    def covariance(self, model: Model) -> str:
        """The `cov_type` that the tests run with. Under a GLM it is always a robust one."""
        if not self.test.takes_cov_type:
            return "the test's own"
        if not model.glm:
            return self.cov_type
        # Counts are often autocorrelated, too faintly for the criterion or hidden by an effect.
        is_dependent = "dynamics" in model.names or (model.glm is POISSON and self._adjusts(model))
        return "HAC" if is_dependent else self.cov_type.replace("nonrobust", "HC")

    def ran(self, model: Model) -> "Ran":
        return Ran.of(self.test, self.covariance(model), model.family)

    def _adjusts(self, model: Model) -> bool:
        return bool(self.adjust if model.is_format2 else model.names)

    def problem(self, design: Design, model: Model, transformed: Transformed) -> Problem:
        family, test = model.glm, self.test
        if family:
            _check_robust_work(design, "Drop terms, merge levels or pass family='gaussian'.")
        if model.on_logs and isinstance(test, Scan):
            test = Scan(noise=False)  # as for any counts, the dispersion is free
        is_adjusted = self._adjusts(model) or bool(transformed.shifts)
        # The adjustments add columns and use up rows.
        added = transformed.design.most_columns - design.most_columns
        min_size = max(
            self.min_size,
            min(self.min_size + added, rows_to_trust(transformed.design.most_columns)),
        )
        min_size = min(min_size, transformed.design.nobs // 2)
        sample = Sample(
            transformed.design,
            ENGINES[self.engine],
            self.covariance(model) if family else self.cov_type,
            Progress(self.progress),
            ties=tie_share(design.response),
            is_adjusted=is_adjusted,
            min_size=min_size,
            spread=transformed.spread,
            family=family,
            shifts=transformed.shifts,
        )
        faint = {row for row, shift in model.shift_at.items() if shift.log_p > np.log(self.alpha)}
        dates = {*map(transformed.renumbered, {*model.breaks} - faint)} - {0, len(transformed.rows)}
        if tests := transformed.shifts:
            dates = (dates - {*tests.shifts}) | {*tests.points_below(self.alpha)}
        if not self.min_size_is_default:
            # A date too near an end moves to the first row that the user allows.
            dates = {min(max(row, min_size), len(sample.whole) - min_size) for row in dates}
            pieces = zip(sorted(dates), sample.whole.around(sorted(dates)), strict=True)
            dates = {row for row, around in pieces if row in around.interior(min_size)}
        return Problem(
            Tester(sample, test), self.alpha, min_size, tuple(sorted(dates)) if is_adjusted else ()
        )


def _check_robust_work(design: Design, cure: str) -> None:
    what = "For robust or GLM tests, the subsets' numbers of columns, cubed, add up to {}"
    check_limit(int((design.masks.sum(axis=1) ** 3).sum()), MOST_ROBUST_WORK, what, cure)


class Ran(NamedTuple):
    """What the tests really were, for a summary's header."""

    test: str
    cov_type: str
    family: str

    @classmethod
    def of(cls, test: InvarianceTest, cov_type: str, family: str) -> "Ran":
        """Under a family the dispersion is free, so the scan compares no noise."""
        is_free = isinstance(test, Scan) and family != GAUSSIAN
        return cls((Scan(noise=False) if is_free else test).title, cov_type, family)
