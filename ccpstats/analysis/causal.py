"""The findings of `ccp` on one series: the order of the steps."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ccpstats.analysis import wording
from ccpstats.analysis.advice import idle_options, model_doubts
from ccpstats.analysis.findings import Findings, Terms
from ccpstats.analysis.notes import change_notes, grid_notes, search_doubts
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.errors import CCPError
from ccpstats.explain.changes import Change, explaining_adjustments, list_changes, structural_breaks
from ccpstats.explain.components import Components, as_listed, decompose, main_part
from ccpstats.explain.contrasts import CAUSAL, Explanation, Verdict, account, judge, moved_terms
from ccpstats.explain.dates import PointDates
from ccpstats.explain.mechanism import Mechanism
from ccpstats.explain.series import SeriesContrasts, terms_that_follow
from ccpstats.formula import Design
from ccpstats.formula.time_terms import for_the_model
from ccpstats.intervals import Interval
from ccpstats.model import Model, Shift, Transformed
from ccpstats.model.shapes import BOTH, SHAPED
from ccpstats.model.transform import net_design
from ccpstats.search import Problem, Prune, Segmentation
from ccpstats.search.base import Curve
from ccpstats.search.confidence import DateSet
from ccpstats.settings import Ran, Settings
from ccpstats.structural import Dating


class CausalFindings(Findings):
    """The model is chosen, the design transformed and searched, and each change then judged."""

    UNSTORED = (*Findings.UNSTORED, "transformed", "problem", "windows", "net", "listed_model")

    @cached_property
    def model(self) -> Model:
        return self.settings.model(self.design)

    @cached_property
    def transformed(self) -> Transformed:
        return self.settings.transformed(self.design, self.model)

    @cached_property
    def net(self) -> Design:
        """The design without its calendar and its polynomial trend, fitted beside the changes."""
        if not self.model.has_time and self.model.log_offset is None:
            return self.design
        return net_design(self.design, self.listed_model.with_steps(c.row for c in self.changes))

    @cached_property
    def listed_model(self) -> Model:
        """The model, with the shape of each of the `changes`."""
        return as_listed(self.model, self.transformed, [change.row for change in self.changes])

    @cached_property
    def components(self) -> Components:
        pairs = zip(self.changes, self.verdicts, strict=True)
        shifts = self.listed_model.shift_at
        rows = [
            c.row
            for c, v in pairs
            if c.is_causal or (v.moved and c.row in shifts and self.model.is_adjusted)
        ]
        return decompose(self.design, self.listed_model, rows)

    @property
    def series(self) -> Design:
        return self.design

    @property
    def phrases(self) -> dict[str, str]:
        return wording.phrases(self.design, self.model)

    @property
    def sentences(self) -> dict[str, str]:
        return wording.sentences(self.design, self.model)

    @property
    def log_offset(self) -> float | None:
        return self.model.log_offset

    def under(self, settings: Settings) -> "CausalFindings":
        """The findings under other `settings`. They keep the model if those leave it alone."""
        other = CausalFindings(self.design, settings)
        if settings.model_options == self.settings.model_options:
            other.model = self.model
        return other

    def trend_ends(self) -> tuple[float, float]:
        ends, offset = self.components.parts["trend"][[0, -1]], self.model.log_offset
        if self.design.exposure is not None:
            ends = ends / self.design.exposure[[0, -1]]
        return tuple((ends if offset is None else np.exp(ends) - offset).tolist())

    @cached_property
    def problem(self) -> Problem:
        """The tests. They, and `found`, count the transformed design's rows."""
        return self.settings.problem(self.design, self.model, self.transformed)

    @cached_property
    def found(self) -> Segmentation:
        method, candidates = self.settings.method, self.settings.candidates or []
        if isinstance(method, Prune) and self.settings.candidates is None:
            candidates = self.dating.points
        inner = sorted(
            {*map(self.transformed.renumbered, candidates)} - {0, len(self.problem.whole)}
        )
        with self._progress("Searching"):
            return method.search(self.problem, inner)

    @cached_property
    def points(self) -> list[int]:
        return [self.transformed.original(point) for point in self.found.points]

    @property
    def ran(self) -> Ran:
        return self.settings.ran(self.model)

    @property
    def family(self) -> str:
        return self.model.family

    @cached_property
    def doubts(self) -> list[str]:
        found = self.found
        with self._progress():
            return [
                *self.design.doubts,
                *search_doubts(self.design, self.settings, self.problem, found, self.points),
                *model_doubts(self.design, self.settings, self.model),
                *idle_options(self.design, self.settings, self.model),
            ]

    def with_adjustments(self, adjust: tuple[str, ...]) -> "CausalFindings | None":
        """The findings of a call with this `adjust`; None if it would have too many subsets."""
        design, settings = self.design, replace(self.settings, adjust=adjust)
        if self.unscreened is None or not (design.time_terms or design.repeats):
            return self.under(settings)
        terms = [*design.terms, *(design.time_terms or ()), *(design.repeats or ())]
        try:
            written = for_the_model(self.unscreened, adjust).narrowed(terms)
            return CausalFindings(written.with_subsets(settings.max_terms), settings)
        except CCPError:
            return None

    def log_pvalues(self, interval: Interval, at: int | None = None) -> Floats:
        inner = self.transformed.renumbered_interval(interval)
        point = at and self.transformed.renumbered(at)
        if point is not None and point not in inner.interior(1):  # outliers fill one side
            return np.zeros(len(self.design.subsets))
        with self._progress():
            return self.problem.tester.log_pvalues(inner, point)

    @cached_property
    def dating(self) -> Dating:
        return structural_breaks(self.design, self.model, self.settings)

    @cached_property
    def changes(self) -> list[Change]:
        breaks, method = self.dating.points, self.settings.method
        with self._progress():
            return list_changes(self.problem, method, self.found, breaks, self.transformed)

    @cached_property
    def verdicts(self) -> list[Verdict]:
        with self._progress():
            return [*map(self._verdict, range(len(self.changes)))]

    @cached_property
    def windows(self) -> list[Ints]:
        """For each change, the rows between its neighbours, without the outliers."""
        return [*map(self._clean, self.design.whole.around(c.row for c in self.changes))]

    def contrasts(self, number: int) -> SeriesContrasts:
        """The contrasts at the change of this `number`, on the rows between its neighbours."""
        compared = self.windows[number], self.changes[number].row, self.points
        tests = self.transformed.shifts
        return SeriesContrasts(
            self.design, self.net, self.listed_model, *compared, self.cov_type, tests
        )

    def terms_with_it(self, number: int) -> Terms:
        every = np.ones(len(self.design.terms), dtype=bool)
        moved = moved_terms(self.contrasts(number), every, ~every, only_level=True)
        return tuple(self.design.terms[term] for term in moved)

    def effects_in(self, span: Interval) -> tuple[str, ...]:
        start = max((p for p in self.points if p <= span.start - self.settings.min_size), default=0)
        return terms_that_follow(self.design, self.model, span, start)

    def outliers(self) -> pd.DataFrame:
        rows = self.model.outlier_rows
        observed, expected = self.design.response[rows], np.zeros(len(rows))
        if len(rows):
            noise, offset = self.components.parts["noise"][rows], self.model.log_offset
            expected = (
                observed - noise if offset is None else (observed + offset) / np.exp(noise) - offset
            )
        return pd.DataFrame({"row": rows, "observed": observed, "expected": expected})

    def can_test(self, regime: Interval) -> bool:
        return self.problem.tester.sample.can_test(self.transformed.renumbered_interval(regime))

    @cached_property
    def date_sets(self) -> list[DateSet]:
        return self._date_sets(0.05)

    def bounds(self, alpha: float) -> list[tuple[int, int]]:
        sets = self.date_sets if alpha == 0.05 else self._date_sets(alpha)
        return [(found.lower, found.upper) for found in sets]

    def curves(self) -> list[Curve]:
        return self._dates_of_points.curves()

    def _clean(self, window: Interval) -> Ints:
        """The rows of a `window` that are not outliers."""
        return np.setdiff1d(np.arange(window.start, window.stop), self.model.outlier_rows, True)

    def mechanism(self, place: int) -> Bools:
        """The optional terms by which the causal change of this number is described."""
        row, point = self.points[place], self.found.points[place]
        contrasts = self.contrasts([change.row for change in self.changes].index(row))
        around = self.found.around(point, self.problem.whole)
        exact = self._dates_of_points.shift_tests(point)
        with self._progress():
            return Mechanism(contrasts, self.problem, around, point, exact).terms()

    @property
    def _dates_of_points(self) -> PointDates:
        return PointDates(self.problem, self.found, self.transformed)

    def _date_sets(self, alpha: float) -> list[DateSet]:
        with self._progress():
            return self._dates_of_points.confidence_sets(alpha)

    def shift_at(self, row: int) -> Shift | None:
        """The model's shift at a listed `row`. One in both level and slope is the larger part."""
        model = self.listed_model
        shift = model.shift_at.get(row) if model.is_adjusted else None
        return main_part(self.design, model, shift) if shift and shift.kind == BOTH else shift

    def _shift_of(self, number: int) -> Shift | None:
        """The response's model says nothing of the shape of a term's sudden change."""
        shift = self.shift_at(self.changes[number].row)
        return None if shift and self.verdicts[number].moved and shift.kind not in SHAPED else shift

    def _search_notes(self) -> list[str]:
        of_changes = change_notes(self.design, self.settings, self.changes, self.date_sets)
        return [*of_changes, *grid_notes(self.design, self.dating)]

    def _verdict(self, number: int) -> Verdict:
        change, rows, subsets = self.changes[number], self.windows[number], self.design.subsets
        if change.is_causal:
            return CAUSAL
        names = explaining_adjustments(self.model, self.transformed, self.problem, change, rows)
        stable = None if change.subset is None else subsets[change.subset]
        broken: Bools = np.ones(len(self.design.terms), dtype=bool)
        if stable is not None and names and self.model.has_trend:
            broken = stable  # the trend removes the break, so no term can have caused it
        return judge(self.contrasts(number), stable, broken, names and f"{names} can explain it")

    def _explain(self, number: int) -> Explanation:
        change, moved = self.changes[number], self.verdicts[number].moved
        contrasts, terms = self.contrasts(number), np.ones(len(self.design.terms), dtype=bool)
        if moved and change.subset is not None:
            terms = self.design.subsets[change.subset]
        elif change.is_causal:  # the mechanism holds across any other kind of change
            place = self.points.index(change.row)
            terms, regimes = self.mechanism(place), self.design.whole.around(self.points)[place]
            contrasts = replace(contrasts, rows=self._clean(regimes))
        else:
            contrasts = replace(contrasts, model=replace(self.listed_model, wander=0))
        return account(contrasts, contrasts.columns_of(terms), moved)

    def _progress(self, title: str = "Testing") -> AbstractContextManager[None]:
        return self.problem.tester.sample.progress.task(title, "subsets")
