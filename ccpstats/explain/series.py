"""The contrasts of one series at a date. A monitor's latest rows are such a series too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Ints
from ccpstats.explain.contrasts import Contrasts, Explanation, effects_among
from ccpstats.explain.sides import Contrast
from ccpstats.explain.sizes import Height, explain_response, heights
from ccpstats.formula.design import Design
from ccpstats.formula.time_terms import time_terms
from ccpstats.inference.effects import DirectionTest, FactorChanges
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, rows_to_compare
from ccpstats.model.chosen import Model
from ccpstats.model.noise import with_noise
from ccpstats.model.refit import time_part, trend_part, wide_columns
from ccpstats.model.shapes import PATHS
from ccpstats.model.shift_tests import ShiftTests
from ccpstats.model.transform import net_design
from ccpstats.quantities import Counterfactual, at_least


@dataclass(eq=False)
class SeriesContrasts(Contrasts):
    """Compares the `rows` of a `design` before and from `row`, under its `model`.

    `net` is the design without its calendar and its line. Those are fitted to all rows, with
    changes at the `points`. The model's `tests`, if it has any, let each term have its own noise.
    """

    design: Design
    net: Design
    model: Model
    rows: Ints
    row: int
    points: Sequence[int] = ()
    cov_type: str = "nonrobust"
    tests: ShiftTests | None = None

    def __post_init__(self) -> None:
        self.owners, self._wide = self.design.term_of_column, wide_columns(self.design)
        self._split = int(np.searchsorted(self.rows, self.row))

    def log_pvalue(self, variable: int, given: Ints, only_level: bool = False) -> float:
        """A trend or a memory can hide a step from the sandwich, so the model's test joins it.

        For the level alone that test takes the sandwich's place, which a trend can also mislead.
        """
        is_term, log_p = variable != self.response, 0.0
        is_wide = is_term and self._wide[variable]
        if self.tests and not is_wide:
            log_p = self.tests.moved(variable, given, self.row)
        has_rows = min(self._split, len(self.rows) - self._split) >= rows_to_compare(len(given))
        if has_rows and not only_level:
            log_p = min(log_p, self._sandwich(self.net, variable, given).log_pvalue())
        elif has_rows and not (self.tests or is_wide):
            log_p = np.log(self._sandwich(self.net, variable, given).level().pvalue + TINY)
        if is_term and log_p < np.log(tuning.MOVED_LEVEL) and self._is_of_time(variable):
            return 0.0  # the calendar cannot move
        return float(log_p)

    def estimates(self, variable: int, given: Ints) -> Explanation:
        if variable == self.response:
            compared = self.rows, self.row, self.points
            quantities = explain_response(self.design, self.model, self.cov_type, given, *compared)
            return Explanation(quantities, [])
        design, tests = self.net, self.tests
        name, term = design.column_names[variable], self.owners[variable]
        if np.sum(self.owners == term) == 1:
            name = design.terms[term]
        std_err, full_heights = 0.0, list[Height]()
        if tests and (tests.model.has_trend or tests.shape_at(self.row).kind in PATHS):
            design, std_err, full_heights = self._net_of_its_trend(tests, variable, given)
        contrast = self._sandwich(design, variable, given)
        level, *others = contrast.quantities(name, [design.column_names[c] for c in given])
        for height in full_heights:
            level = level._replace(after=level.before + height.value, std_err=0.0)
        drawn = Counterfactual(name, self.rows, contrast.response, contrast.old_equation())
        return Explanation([at_least(level, std_err), *others], [drawn])

    def factor_changes(self, term: int, given: Ints) -> FactorChanges:
        """These come from likelihood ratios, since one matrix then serves all the regressions."""
        is_given = np.isin(np.arange(self.response), given) & (np.ptp(self.net.exog, axis=0) > 0)
        is_free = self._is_free
        return self._direction.factor_changes((self.owners == term)[is_free], is_given[is_free])

    @property
    def _is_free(self) -> Bools:
        """As in the model, a kept term of very many columns keeps its coefficients."""
        return ~self._wide | (self.owners >= 0)

    @cached_property
    def _direction(self) -> DirectionTest:
        exog, scale = self.net.exog[self.rows].T, self.net.scale[self.rows]
        variables = np.vstack([exog[self._is_free], self.net.response[self.rows]])
        shared = list(exog[~self._is_free])
        return DirectionTest(variables, self._split, shared, whiten=lambda values: values / scale)

    def _is_of_time(self, column: int) -> bool:
        name = self.design.terms[self.owners[column]]
        return name in time_terms(self.net, [name])

    def _sandwich(self, design: Design, variable: int, given: Ints) -> Contrast:
        """Nothing is assumed of the noise here."""
        values = design.response if variable == self.response else design.exog[:, variable]
        columns = design.exog.T[given].take(self.rows, axis=1)
        # A covariate has a level of its own even if the response has no intercept.
        if np.ptp(columns, axis=1).all():
            columns = np.vstack([columns, np.ones(len(self.rows))])
        return Contrast(values[self.rows], columns, self._split, robust=True, dependent=True)

    def _net_of_its_trend(
        self, tests: ShiftTests, column: int, given: Ints
    ) -> tuple[Design, float, list[Height]]:
        """The design with a `column` net of time, its change's standard error, and any height."""
        row, shift = self.row, tests.shape_at(self.row)
        fit = with_noise(tests.variable_fit(column, given, row), tests.model.allowed)
        exog, step = tests.design.exog.copy(), np.zeros(fit.width)
        exog[:, column] -= time_part(fit) - fit.part("calendar").mean() - trend_part(fit)[row]
        step[fit.places[shift].start] = 1
        is_path = shift.kind in PATHS and shift.row == row
        full = heights(fit, shift, self.rows[self._split :]) if is_path else []
        return replace(tests.design, exog=exog), float(np.sqrt(fit.variance(step))), full


def terms_that_follow(
    design: Design, model: Model, span: Interval, start: int = 0
) -> tuple[str, ...]:
    """The optional terms that are effects of the response, and would absorb a change in `span`.

    The `model` knows those that gave themselves away at any date. The others are found by comparing
    the span with the rows since `start`.
    """
    if not design.terms:
        return ()
    owners, varying = design.term_of_column, np.flatnonzero(np.ptp(design.exog, axis=0))
    given = np.intersect1d(varying, model.reference) if model.reference else varying
    rows = np.setdiff1d(np.arange(start, span.stop), model.outlier_rows, True)
    net = net_design(design, model.with_steps([span.start])) if model.is_adjusted else design
    contrasts = SeriesContrasts(design, net, model, rows, span.start)
    effects = set(owners[varying].tolist()) - {-1, *owners[given].tolist()}
    effects |= effects_among(contrasts, given, is_glm=bool(model.glm))
    return tuple(design.terms[term] for term in sorted(effects))
