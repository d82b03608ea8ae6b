"""The findings of `effect` and `forecast`: what the rows before a date predict from it on."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.analysis.notes import effect_notes, left_out_notes, telling_rows, wide_band_notes
from ccpstats.arrays import Floats
from ccpstats.errors import CCPError, counted, listed
from ccpstats.formula import Design, Scope
from ccpstats.formula.future import with_future
from ccpstats.intervals import Interval, rows_to_trust
from ccpstats.model import ModelOptions
from ccpstats.model.forecast import History, SharedNoise
from ccpstats.model.prediction import Outlook, Scale, outlook

_LOOKS_BACK = re.compile(r"\b(?:lag|diff|shift|pct_change|rolling|ewm|expanding|cum\w+)\(")


class Basis(NamedTuple):
    """One series as its model sees it, and what was `observed`, in the response's own units.

    Its regression changes at the `points`. If its response is already on the model's scale, `scale`
    leads back, for every row. Other series may have shown what its `noise` is like.
    """

    design: Design
    observed: Floats
    options: ModelOptions
    points: Sequence[int] = ()
    scale: Scale | None = None
    notes: tuple[str, ...] = ()
    noise: SharedNoise | None = None


@dataclass(frozen=True, eq=False)
class Effect:
    """The `design`'s rows from `first` on, against the `outlook` of the earlier ones.

    Successes are out of so many `trials`. The band says something in so many `telling` rows. The
    user is warned of the `doubts`, and a summary adds the other `notes`.
    """

    design: Design
    observed: Floats
    first: int
    outlook: Outlook
    alpha: float
    trials: Floats
    telling: int
    doubts: list[str]
    notes: list[str]

    @property
    def columns(self) -> dict[str, Floats]:
        observed, expected = self.observed[self.first :], self.outlook.expected
        return {
            "observed": observed,
            "expected": expected,
            "lower": self.outlook.lower,
            "upper": self.outlook.upper,
            "effect": observed - expected,
            "cumulative": np.cumsum(observed - expected),
            "cumulative_lower": observed.cumsum() - self.outlook.total_upper,
            "cumulative_upper": observed.cumsum() - self.outlook.total_lower,
        }


def series_basis(
    design: Design, options: ModelOptions, points: Sequence[int], effects: Collection[str]
) -> Basis:
    """The basis for one series, without the response's past or the terms that are `effects`."""
    narrow, notes = without_effects(design, effects)
    if _past_terms(design):
        options = options._replace(allowed=(*options.allowed, "dynamics"))
    return Basis(narrow, design.response * design.trials, options, points, notes=notes)


def without_effects(design: Design, effects: Collection[str]) -> tuple[Design, tuple[str, ...]]:
    """The design without these terms, their lags and the response's past; and notes that say so."""
    past = _past_terms(design)
    if not (effects or past):
        return design, ()
    narrow = design.narrowed(set(design.terms) - set(effects))
    narrow = narrow.with_columns(~np.isin(narrow.owners, past))
    notes = left_out_notes(design.response_name, list(effects), past)
    return narrow if narrow.ncoef else narrow.with_intercept(), tuple(notes)


def effect_of(basis: Basis, span: Interval, alpha: float) -> Effect:
    """Set the rows of the `span` against what those before it predict."""
    design = basis.design.take(slice(span.stop))
    history, start = _history(basis, span.start)
    unseen = np.where(np.arange(span.stop) < span.start, design.response, np.nan)
    both = replace(design, response=unseen)
    found = _outlook(basis, history, both.take(slice(start, None)), span, alpha)
    observed = basis.observed[: span.stop]
    dropped = set(design.owners) - {design.owners[column] for column in history.columns}
    doubts = [*basis.notes, *left_out_notes(design.response_name, sorted(dropped), [])]
    telling = telling_rows(observed[span.rows], found)
    doubts += wide_band_notes(design, span.start + telling)
    notes = effect_notes(design, span.start)
    trials = (basis.scale.sizes if basis.scale else design.trials)[span.rows]
    return Effect(design, observed, span.start, found, alpha, trials, telling, doubts, notes)


def forecast_of(basis: Basis, future: Any, scope: Scope, alpha: float) -> tuple[Design, Outlook]:
    """The `future`'s rows, and their outlook."""
    design = basis.design
    history, start = _history(basis, design.nobs)
    both = with_future(design, future, scope, {design.time_owners[k] for k in history.given})
    later = Interval(design.nobs, both.nobs)
    found = _outlook(basis, history, both.take(slice(start, None)), later, alpha)
    return both.take(later.rows), found


def _history(basis: Basis, first: int) -> tuple[History, int]:
    """The model of the rows before `first`, and the row from which it takes them.

    The literal model has no way to join regimes, so it takes only the last.
    """
    design, options = basis.design, basis.options
    needed = rows_to_trust(design.ncoef)
    if first < needed:
        raise CCPError(
            f"Too few rows before {design.date(min(first, design.nobs - 1))}: there "
            f"{'is' if first == 1 else 'are'} {first}, and a model with "
            f"{counted(design.ncoef, 'coefficient')} needs at least {needed} to say what was to be "
            "expected. Add earlier rows, drop terms or take a later date."
        )
    points = [point for point in basis.points if point <= first - needed]
    if not {*options.allowed} - {"family"}:
        start = max(points, default=0)
        return History(design.take(slice(start, first)), options), start
    return History(design.take(slice(first)), options, points, basis.noise), 0


def _outlook(basis: Basis, history: History, both: Design, span: Interval, alpha: float) -> Outlook:
    later = both.take(slice(both.nobs - len(span), None))
    scale = basis.scale.on(span.rows) if basis.scale else history.scale(later)
    return outlook(history.predict(both), scale, alpha)


def _past_terms(design: Design) -> list[str]:
    """The terms that look back at a column from which the response is made."""
    terms = [term for term in (*design.terms, *design.kept_terms) if _LOOKS_BACK.search(term)]
    if design.recipe is None or not terms:
        return [term for term in terms if f"lag({design.response_name}," in term]
    formula = design.recipe.parse()
    names = formula.names
    made_from = set(names.used_in(formula.response).values())
    return [term for term in terms if made_from & set(names.used_in(names.hide(term)).values())]


def span_of(
    design: Design, date: Any, until: Any, points: Sequence[int], starts: Sequence[int]
) -> Interval:
    """From `date` up to and with `until`, or else up to the next of the `points`.

    Without a `date`, it is that of the one change: the only one of the points that `starts` one.
    """
    if date is not None:
        first = design.row_of(date, "date")
    elif len(starts) == 1:
        (first,) = starts
    elif starts:
        raise CCPError(
            f"There are {len(starts)} causal changes, at {listed(design.dates_at(starts))}. Name "
            f"one, as in date={design.date(starts[0])!r}."
        )
    else:
        raise CCPError("There is no causal change to start from. Name a date with date=.")
    if until is not None:
        return Interval(first, stop_after(design, until, first))
    # A date on record often lies a row or two before the one found, and means that change.
    nearest = 1 if first in points else tuning.SHORTEST_EPISODE
    dates = design.date_numbers
    later = (point for point in points if dates[point] - dates[first] >= nearest)
    return Interval(first, min(later, default=design.nobs))


def stop_after(design: Design, until: Any, first: int) -> int:
    """The row after the last that `until` covers, which must not come before the row `first`."""
    stop = design.rows_of(until, "until").stop
    if stop <= first:
        raise CCPError(
            f"until={until!r} is before the change at {design.date(first)}. It names the last date "
            "of the change."
        )
    return int(stop)
