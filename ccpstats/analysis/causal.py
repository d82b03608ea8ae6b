"""The findings of `ccp`: the search, and all that is said about its change points."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ccpstats.adjust import Model, Shift, Transformed
from ccpstats.adjust.shapes import BOTH, EPISODE, SHAPED
from ccpstats.adjust.transform import net_design
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.families import GAUSSIAN
from ccpstats.errors import CCPError, warn
from ccpstats.explain.changes import Change, list_changes
from ccpstats.explain.components import Components, decompose
from ccpstats.explain.dates import PointDates
from ccpstats.explain.mechanism import Mechanism, terms_that_follow
from ccpstats.explain.movers import Explanation, ended, explain_response, explain_terms
from ccpstats.explain.shapes import Shape, as_listed, main_part, shape_of
from ccpstats.explain.structural import structural_breaks
from ccpstats.explain.verdicts import Verdict, explaining_adjustments, judge, terms_with_it
from ccpstats.fits.regimes import Regimes
from ccpstats.formula import Design, Scope
from ccpstats.formula.repeats import for_the_model
from ccpstats.intervals import Interval
from ccpstats.notes import model as wording
from ccpstats.notes.causal import (
    assumption_notes,
    change_notes,
    reversal_notes,
    search_doubts,
    together_notes,
)
from ccpstats.notes.diagnostics import model_doubts
from ccpstats.notes.effects import wandering_notes
from ccpstats.notes.idle import idle_options
from ccpstats.notes.shared import grid_notes, release_notes, row_notes, screening_notes
from ccpstats.search import Problem, Prune, Segmentation
from ccpstats.search.base import Curve
from ccpstats.search.confidence import DateSet
from ccpstats.settings import Ran, Settings
from ccpstats.structural import Dating

Terms = tuple[str, ...]


class CausalFindings(Regimes):
    """Each finding is worked out when it is first needed, and then kept."""

    # Large, and cheap to make again, so never stored.
    UNSTORED: tuple[str, ...] = (
        "transformed",
        "problem",
        "explanations",
        "windows",
        "net",
        "listed_model",
        "_explained",
        "components",
    )
    is_from_earlier_release = False

    def __init__(
        self, design: Design, settings: Settings, unscreened: Design | None = None
    ) -> None:
        self.design, self.settings, self.unscreened = design, settings, unscreened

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
        """The design that the model is of, with a row for each date."""
        return self.design

    @property
    def phrases(self) -> dict[str, str]:
        """For each adjustment, what was found."""
        return wording.phrases(self.design, self.model)

    @property
    def sentences(self) -> dict[str, str]:
        return wording.sentences(self.design, self.model)

    @property
    def log_offset(self) -> float | None:
        return self.model.log_offset

    def under(self, settings: Settings) -> "CausalFindings":
        """The findings under other settings, with the same model if they leave it alone."""
        other = CausalFindings(self.design, settings)
        if settings.model_options == self.settings.model_options:
            other.model = self.model
        return other

    @property
    def other_covariances(self) -> list[str]:
        """The values of `cov_type` that would give other tests. Under a family, some are alike."""
        settings, kinds = self.settings, ("nonrobust", "HAC", "HC")
        others = {replace(settings, cov_type=kind).covariance(self.model): kind for kind in kinds}
        del others[settings.covariance(self.model).rstrip("0123")]
        return sorted(others.values())

    @property
    def trend_ends(self) -> tuple[float, float]:
        """Its first and last value, in the response's own units."""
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
    def points(self) -> list[int]:  # type: ignore[override]
        return [self.transformed.original(point) for point in self.found.points]

    @property
    def cov_type(self) -> str:
        return self.settings.cov_type

    @property
    def ran(self) -> Ran:
        return self.settings.ran(self.model)

    @property
    def family(self) -> str:
        return self.model.family

    @property
    def fits_glm(self) -> bool:
        return self.settings.family not in (None, GAUSSIAN)

    def predict(
        self, frame: pd.DataFrame, regime: Interval, columns: Ints, scope: Scope
    ) -> pd.Series:
        predicted = super().predict(frame, regime, columns, scope)
        found = {"calendar": self.model.cycles, "trend": self.model.has_trend}
        written = (self.series.time_terms or {}).values()
        if lacking := [name for name, has in found.items() if has and name not in written]:
            warn(
                f"The predictions are the formula's, without the {' or the '.join(lacking)} that "
                "the analysis found. Add terms for that, such as C(month) or a count of the rows."
            )
        return predicted

    @cached_property
    def doubts(self) -> list[str]:
        """What the user is warned of."""
        found = self.found
        with self._progress():
            return [
                *self.design.doubts,
                *search_doubts(self.design, self.settings, self.problem, found, self.points),
                *model_doubts(self.design, self.settings, self.model),
                *idle_options(self.design, self.settings, self.model),
            ]

    def notes(self) -> list[str]:
        """The doubts, and all else that a reader should know besides the tables."""
        return [
            *self.doubts,
            *release_notes(self.is_from_earlier_release),
            *row_notes(self.design),
            *screening_notes(self.design, self.unscreened),
            *change_notes(self.design, self.settings, self.changes, self.date_sets),
            *self.finding_notes(),
            *assumption_notes(self.design, self.verdicts),
            *self.estimation_notes(),
            *grid_notes(self.design, self.dating),
        ]

    def finding_notes(self) -> list[str]:
        """What else happened at the causal changes, and whether the answer rests on adjusting."""
        causal = [number for number, change in enumerate(self.changes) if change.is_causal]
        causal = [number for number in causal if not self._ends_an_episode(number)]
        with self._progress():
            together = {self.changes[n].row: self.terms_with_it(n) for n in causal}
            literal = self.with_adjustments(()) if self.phrases else None
            reversal = (
                reversal_notes(self.pvalue, literal.pvalue, self.settings.alpha) if literal else []
            )
        wandering = wandering_notes(bool(causal and self.model.wander))
        return [*together_notes(self.design, together), *reversal, *wandering]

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

    @cached_property
    def pvalue(self) -> float:
        return float(np.exp(self.log_pvalues(self.design.whole).max()))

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
        """One for each of the `changes`."""
        with self._progress():
            return [*map(self._verdict, self.changes, self.windows)]

    @cached_property
    def windows(self) -> list[Ints]:
        """For each change, the rows between its neighbours, without the outliers."""
        return [*map(self._clean, self.design.whole.around(c.row for c in self.changes))]

    @cached_property
    def explanations(self) -> list[Explanation]:
        """What changed, for each of the `changes`."""
        return [*map(self.explanation, range(len(self.changes)))]

    def explanation(self, number: int) -> Explanation:
        """What changed at one of them."""
        if number not in self._explained:
            is_end = self._ends_an_episode(number)
            explained = ended(self.explanation(number - 1)) if is_end else self._explain(number)
            self._explained[number] = explained
        return self._explained[number]

    @cached_property
    def shapes(self) -> list[Shape]:
        """One for each of the `changes`."""
        return [*map(self.shape, range(len(self.changes)))]

    def shape(self, number: int) -> Shape:
        """The shape of one of them. Its rows count dates."""
        shift, rows = self._shift_of(number), self.design.periods
        if shift and shift.kind == BOTH:
            shift = self._main_part(shift)
        elif shift and shift.kind == EPISODE and not self._is_listed(shift):
            shift = None
        return shape_of(shift, rows, lambda: self.explanation(number).quantities)

    def terms_with_it(self, number: int) -> tuple[str, ...]:
        """The terms that changed at the same date, and in the same shape."""
        row, rows = self.changes[number].row, self.windows[number]
        terms = terms_with_it(self.net, rows, row, self.transformed.shifts)
        return tuple(self.design.terms[term] for term in terms)

    def effects_in(self, span: Interval) -> tuple[str, ...]:
        """The terms that are effects of the response, and would absorb a change in `span`."""
        start = max((p for p in self.points if p <= span.start - self.settings.min_size), default=0)
        return terms_that_follow(self.design, self.model, span, start)

    @property
    def starts(self) -> list[int]:
        """The `points`, without those that only end an episode."""
        changes = enumerate(self.changes)
        return [c.row for number, c in changes if c.is_causal and not self._ends_an_episode(number)]

    @cached_property
    def _explained(self) -> dict[int, Explanation]:
        return {}

    def _shift_of(self, number: int) -> Shift | None:
        """The model's shift at a change. It says nothing of the shape of a term's sudden change."""
        model, is_of_a_term = self.listed_model, bool(self.verdicts[number].moved)
        shift = model.shift_at.get(self.changes[number].row) if model.is_adjusted else None
        return None if shift and is_of_a_term and shift.kind not in SHAPED else shift

    def _is_listed(self, shift: Shift) -> bool:
        """Whether a change is listed at its start. If not, its end is no return to anything."""
        dates = self.design.date_numbers[[change.row for change in self.changes]]
        return shift.row in dates.tolist()

    def _main_part(self, shift: Shift) -> Shift:
        return main_part(self.design, self.listed_model, shift)

    def _ends_an_episode(self, number: int) -> bool:
        """Whether this change and the one before it are the edges of one, with one verdict."""
        if number == 0 or self.verdicts[number].name != self.verdicts[number - 1].name:
            return False
        shift = self._shift_of(number)
        return shift is not None and shift == self._shift_of(number - 1)

    def _explain(self, number: int) -> Explanation:
        design, change, verdict = self.design, self.changes[number], self.verdicts[number]
        rows, tests = self.windows[number], self.transformed.shifts
        if verdict.moved and change.subset is not None:
            stable = design.subsets[change.subset]
            return explain_terms(self.net, stable, verdict.moved, rows, change.row, tests)
        terms: Bools = np.ones(len(design.terms), dtype=bool)
        if change.is_causal:
            place = self.points.index(change.row)
            terms = self.mechanism(place)
            rows = self._clean(design.whole.around(self.points)[place])
        model = self.listed_model if change.is_causal else replace(self.listed_model, wander=0)
        found = explain_response(design, model, self.cov_type, terms, rows, change.row, self.points)
        return Explanation(found, [])

    def stable(self, change: Change) -> tuple[str, ...] | None:
        """The optional terms that stay stable across `change`, if any do."""
        subset = change.subset
        return None if subset is None else self.design.terms_in(self.design.subsets[subset])

    def moved(self, verdict: Verdict) -> tuple[str, ...]:
        return tuple(self.design.terms[term] for term in verdict.moved)

    def segment(self, regime: Interval) -> tuple[int, float, Terms | None, Terms | None]:
        """Its rows, its best p-value, that subset, and the terms in all accepted subsets."""
        design, alpha, pvalues = self.design, self.settings.alpha, np.exp(self.log_pvalues(regime))
        best = pvalues.argmax()
        accepted = pvalues > (alpha if pvalues[best] > alpha else self._regime_level)
        sets = design.subsets[best], np.asarray(design.subsets[accepted].all(axis=0))
        stable, common = (design.terms_in(subset) if accepted.any() else None for subset in sets)
        return len(regime), pvalues[best], stable, common

    def outliers(self) -> pd.DataFrame:
        """The ``row`` of each outlier, and the response ``observed`` and ``expected`` there."""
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
        """For each point, the curve that is lowest there: the loss, or the fall in likelihood."""
        return self._dates_of_points.curves()

    def settle(self) -> None:
        """Work out what a table of many groups needs, and let go of the large arrays."""
        _ = self.doubts, self.pvalue, self.points, self.verdicts, self.shapes
        self.let_go()

    def let_go(self) -> None:
        """Forget the large arrays, which are made again when they are needed."""
        for name in self.UNSTORED:
            vars(self).pop(name, None)

    @property
    def _regime_level(self) -> float:
        return self.settings.alpha / len(self.regimes)

    def _clean(self, window: Interval) -> Ints:
        """Its rows without the outliers."""
        return np.setdiff1d(np.arange(window.start, window.stop), self.model.outlier_rows, True)

    def mechanism(self, place: int) -> Bools:
        """The optional terms by which the causal change of this number is described."""
        row, point = self.points[place], self.found.points[place]
        near = self.windows[[change.row for change in self.changes].index(row)]
        around = self.found.around(point, self.problem.whole)
        exact = self._dates_of_points.shift_tests(point)
        with self._progress():
            return Mechanism(self.net, self.problem, around, point, near, row, exact).terms()

    @property
    def _dates_of_points(self) -> PointDates:
        return PointDates(self.problem, self.found, self.transformed)

    def _date_sets(self, alpha: float) -> list[DateSet]:
        with self._progress():
            return self._dates_of_points.confidence_sets(alpha)

    def _verdict(self, change: Change, rows: Ints) -> Verdict:
        names = explaining_adjustments(self.model, self.transformed, self.problem, change, rows)
        by_trend = bool(names) and self.model.has_trend
        return judge(self.net, change, rows, names, by_trend, self.transformed.shifts)

    def _progress(self, title: str = "Testing") -> AbstractContextManager[None]:
        return self.problem.tester.sample.progress.task(title, "subsets")
