"""What `ccp` says of its change points, whether the rows are one series or share their dates."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from ccpstats.analysis.notes import (
    assumption_notes,
    release_notes,
    reversal_notes,
    row_notes,
    screening_notes,
    together_notes,
    wandering_notes,
)
from ccpstats.analysis.regimes import Regimes
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.glm import GAUSSIAN
from ccpstats.errors import warn
from ccpstats.explain.changes import Change
from ccpstats.explain.components import Components, Shape, shape_of
from ccpstats.explain.contrasts import Explanation, Verdict, undone
from ccpstats.formula.design import Design
from ccpstats.formula.scope import Scope
from ccpstats.intervals import Interval
from ccpstats.model.chosen import Model
from ccpstats.model.shapes import EPISODE, Shift
from ccpstats.search.base import Curve
from ccpstats.settings import Ran, Settings

Terms = tuple[str, ...]


class Findings(Regimes):
    """Each finding is worked out when it is first needed, and then kept.

    A subclass supplies the search and its tests. What follows from those is written here, once.
    """

    # These are large, and cheap to make again, so they are never stored.
    UNSTORED: tuple[str, ...] = ("explanations", "components", "_explained")
    is_from_earlier_release = False

    def __init__(
        self, design: Design, settings: Settings, unscreened: Design | None = None
    ) -> None:
        self.design, self.settings, self.unscreened = design, settings, unscreened

    @property
    @abstractmethod
    def model(self) -> Model:
        """The model of the series."""

    @property
    @abstractmethod
    def changes(self) -> list[Change]:
        """The causal changes and the structural breaks, in one list."""

    @property
    @abstractmethod
    def verdicts(self) -> list[Verdict]:
        """The verdict on each of the `changes`."""

    @property
    @abstractmethod
    def components(self) -> Components:
        """The parts that add up to the response."""

    @property
    @abstractmethod
    def doubts(self) -> list[str]:
        """What the user is warned of."""

    @property
    @abstractmethod
    def series(self) -> Design:
        """The design that the model is of, with a row for each date."""

    @property
    @abstractmethod
    def ran(self) -> Ran:
        """What the tests really were."""

    @property
    @abstractmethod
    def phrases(self) -> dict[str, str]:
        """For each adjustment, what was found."""

    @property
    @abstractmethod
    def sentences(self) -> dict[str, str]:
        """For each adjustment, a whole sentence that says what was done."""

    @property
    @abstractmethod
    def log_offset(self) -> float | None:
        """What is added to the response before its log is taken; None if that is not."""

    @abstractmethod
    def trend_ends(self) -> tuple[float, float]:
        """The trend's first and last value, in the response's own units."""

    @abstractmethod
    def outliers(self) -> pd.DataFrame:
        """The ``row`` of each outlier, and the response ``observed`` and ``expected`` there."""

    @abstractmethod
    def log_pvalues(self, interval: Interval, at: int | None = None) -> Floats:
        """Each subset's, for a change `at` a row or anywhere in the `interval`."""

    @abstractmethod
    def can_test(self, regime: Interval) -> bool:
        """Whether a `regime` is long enough to hold a change."""

    @abstractmethod
    def curves(self) -> list[Curve]:
        """For each point, the curve that is lowest there: the loss, or the fall in likelihood."""

    @abstractmethod
    def effects_in(self, span: Interval) -> Terms:
        """The terms that are effects of the response, and would absorb a change in `span`."""

    @abstractmethod
    def terms_with_it(self, number: int) -> Terms:
        """The terms whose own level changed at the same date as the change of this `number`."""

    @abstractmethod
    def under(self, settings: Settings) -> Findings:
        """The findings on the same design under other `settings`."""

    @abstractmethod
    def with_adjustments(self, adjust: tuple[str, ...]) -> Findings | None:
        """The findings of a call with this `adjust`; None if they cannot be had from these."""

    @abstractmethod
    def _search_notes(self) -> list[str]:
        """What a reader should know of how the search went."""

    @abstractmethod
    def _explain(self, number: int) -> Explanation:
        """The account of the change of this `number`."""

    @abstractmethod
    def _shift_of(self, number: int) -> Shift | None:
        """The model's shift at the change of this `number`, if that tells the change's shape."""

    def notes(self) -> list[str]:
        """The doubts, and all else that a reader should know besides the tables."""
        causal = [n for n, change in enumerate(self.changes) if change.row in self.starts]
        together = {self.changes[number].row: self.terms_with_it(number) for number in causal}
        literal = self.with_adjustments(()) if self.phrases else None
        alpha = self.settings.alpha
        return [
            *self.doubts,
            *release_notes(self.is_from_earlier_release),
            *row_notes(self.design),
            *screening_notes(self.design, self.unscreened),
            *self._search_notes(),
            *together_notes(self.design, together),
            *(reversal_notes(self.pvalue, literal.pvalue, alpha) if literal else []),
            *wandering_notes(bool(causal and self.model.wander)),
            *assumption_notes(self.design, self.verdicts),
            *self.estimation_notes(),
        ]

    @property
    def cov_type(self) -> str:
        return self.settings.cov_type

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
    def pvalue(self) -> float:
        return float(np.exp(self.log_pvalues(self.design.whole).max()))

    @cached_property
    def explanations(self) -> list[Explanation]:
        """What changed, for each of the `changes`."""
        return [*map(self.explanation, range(len(self.changes)))]

    def explanation(self, number: int) -> Explanation:
        """What changed at one of them."""
        if number not in self._explained:
            is_end = self._ends_an_episode(number)
            explained = undone(self.explanation(number - 1)) if is_end else self._explain(number)
            self._explained[number] = explained
        return self._explained[number]

    @cached_property
    def shapes(self) -> list[Shape]:
        """The shape of each of the `changes`."""
        return [*map(self.shape, range(len(self.changes)))]

    def shape(self, number: int) -> Shape:
        """The shape of one of them. Its rows count dates."""
        shift, rows = self._shift_of(number), self.design.periods
        if shift and shift.kind == EPISODE and not self._is_listed(shift):
            shift = None
        return shape_of(shift, rows, lambda: self.explanation(number).quantities)

    @property
    def starts(self) -> list[int]:
        """The `points`, without those that only end an episode."""
        changes = enumerate(self.changes)
        return [c.row for number, c in changes if c.is_causal and not self._ends_an_episode(number)]

    def faded_by(self, row: int) -> int | None:
        """The last row of the causal change that starts at `row`, if it is one that fades."""
        if row not in self.points:
            return None
        shape = self.shape([change.row for change in self.changes].index(row))
        return int(self.design.edges[shape.last]) if shape.fades and shape.last else None

    def stable(self, change: Change) -> tuple[str, ...] | None:
        """The optional terms that stay stable across `change`, if any do."""
        subset = change.subset
        return None if subset is None else self.design.terms_in(self.design.subsets[subset])

    def moved(self, verdict: Verdict) -> tuple[str, ...]:
        return tuple(self.design.terms[term] for term in verdict.moved)

    def segment(self, regime: Interval) -> tuple[int, float, Terms | None, Terms | None]:
        """A regime's rows, its best p-value and subset, and the terms in all accepted subsets."""
        design, alpha, pvalues = self.design, self.settings.alpha, np.exp(self.log_pvalues(regime))
        # Of subsets that tie as printed, the largest: a smaller one suggests that terms are idle.
        is_tied = (pvalues.round(3) == pvalues.max().round(3)) & (pvalues > alpha)
        best = np.flatnonzero(is_tied)[-1] if is_tied.any() else pvalues.argmax()
        accepted = pvalues > (alpha if pvalues[best] > alpha else self._regime_level)
        sets = design.subsets[best], np.asarray(design.subsets[accepted].all(axis=0))
        stable, common = (design.terms_in(subset) if accepted.any() else None for subset in sets)
        return len(regime), pvalues.max(), stable, common

    def settle(self) -> None:
        """Work out what a table of many groups needs, and let go of the large arrays."""
        _ = self.doubts, self.pvalue, self.points, self.verdicts, self.shapes
        self.clear_cache()

    def clear_cache(self) -> None:
        """Forget the large arrays, which are made again when they are needed."""
        for name in self.UNSTORED:
            vars(self).pop(name, None)

    @cached_property
    def _explained(self) -> dict[int, Explanation]:
        return {}

    def _is_listed(self, shift: Shift) -> bool:
        """Whether a change is listed at its start. If not, its end is no return to anything."""
        dates = self.design.date_numbers[[change.row for change in self.changes]]
        return shift.row in dates.tolist()

    def _ends_an_episode(self, number: int) -> bool:
        """Whether this change and the one before it are the edges of one, with one verdict."""
        if number == 0 or self.verdicts[number].name != self.verdicts[number - 1].name:
            return False
        shift = self._shift_of(number)
        return shift is not None and shift == self._shift_of(number - 1)

    @property
    def _regime_level(self) -> float:
        return self.settings.alpha / len(self.regimes)
