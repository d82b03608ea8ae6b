"""A regression ready for analysis: arrays in time order, with their names and labels."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.errors import CCPError, suggestion
from ccpstats.formula.parse import list_subsets
from ccpstats.formula.recipe import Recipe
from ccpstats.frames import find_column, plain
from ccpstats.intervals import Interval
from ccpstats.limits import MOST_SUBSETS
from ccpstats.time.labels import label_rows, label_text

NO_TERMS = "(none)"


@dataclass(frozen=True, eq=False)
class Design:
    """Holds nothing of patsy's, so that it can be pickled.

    Everything downstream counts rows from 0 among those used; `positions` leads back.
    """

    formula: str
    response_name: str
    response: Floats
    exog: Floats
    column_names: tuple[str, ...]
    term_of_column: Ints  # a place in `terms`, or -1 for a kept column
    terms: tuple[str, ...]  # the optional ones
    kept_terms: tuple[str, ...]
    subsets: Bools  # subset by term
    labels: pd.Index
    index: pd.Index  # of the frame, used rows or not
    rows: Ints  # each used row's place in `index`
    positions: Ints  # and in the caller's frame, which for one group of many is larger
    dropped: dict[str, int]  # rows, by reason
    doubts: tuple[str, ...]
    own_masks: Bools | None = None  # subset by column, where the terms alone do not decide
    # Format 1 stored none of these.
    recipe: Recipe | None = None
    factors: dict[str, tuple[str, ...]] | None = None  # of each term
    exposure: Floats | None = None
    # Nor did format 2 these.
    times: pd.Index | None = None  # they space the labels; None if rows were taken as given
    holidays: Floats | None = None  # a column for each
    # The terms left to the "trend" or the "calendar", with their columns and each one's term.
    # It is empty if they were sought already, and there are none.
    time_terms: dict[str, str] | None = None
    time_columns: Floats | None = None
    time_owners: tuple[str, ...] = ()
    written_terms: tuple[str, ...] = ()  # the optional terms before those were set aside
    weights: Floats | None = None  # precision weights, times any trials
    dates: Ints | None = None  # the number of each row's date, if rows share dates
    units: Ints | None = None  # each row's place in `unit_names`
    unit_names: pd.Index | None = None
    absorbed: tuple[str, ...] = ()  # terms that the units' or the dates' effects stand in for
    # Nor did format 3 these. The terms that were set aside, each with the one that it repeats:
    repeats: dict[str, str] | None = None
    dated_by: str | None = None  # where the holidays had to settle it; see time/time/clock.py

    @property
    def nobs(self) -> int:
        return len(self.response)

    @property
    def ncoef(self) -> int:
        return self.exog.shape[1]

    @property
    def most_columns(self) -> int:
        """The number of coefficients in the largest subset."""
        return int(self.masks.sum(axis=1).max())

    @property
    def masks(self) -> Bools:
        """Each subset's columns."""
        return self.columns_of(self.subsets) if self.own_masks is None else self.own_masks

    @property
    def whole(self) -> Interval:
        return Interval(0, self.nobs)

    @property
    def edges(self) -> Ints:
        """The rows at which a change may fall, which are each date's first; and both ends."""
        if self.dates is None:
            return np.arange(self.nobs + 1)
        return np.flatnonzero(np.diff(self.dates, prepend=-1, append=-1))

    @property
    def date_numbers(self) -> Ints:
        """Each row's date, from 0."""
        return np.repeat(np.arange(self.periods), np.diff(self.edges))

    @property
    def periods(self) -> int:
        """The number of dates."""
        return self.nobs if self.dates is None else len(self.edges) - 1

    @property
    def period_name(self) -> str:
        """What the length of a regime is counted in."""
        return "row" if self.dates is None else "date"

    @property
    def unit(self) -> Hashable | None:
        """The column that the user gave as such."""
        return self.recipe.unit if self.recipe else None

    @property
    def precisions(self) -> Floats:
        """The weights, or ones."""
        return np.ones(self.nobs) if self.weights is None else self.weights

    @property
    def scale(self) -> Floats:
        """The size of each row's noise as the weights give it, with a geometric mean of 1."""
        logs = np.log(self.precisions) / -2
        return np.exp(logs - logs.mean())

    @property
    def trials(self) -> Floats:
        """What each row's response is a share of, or ones."""
        if self.recipe is None or self.recipe.trials is None:
            return np.ones(self.nobs)
        column = find_column(self.recipe.source, self.recipe.trials, "trials")
        return plain(column, self.rows).to_numpy(float)

    def dates_for(self, rows: int) -> int:
        """The fewest dates in a row that always hold so many `rows`; with units, at least two."""
        if self.dates is None:
            return rows
        edges = self.edges
        fewest = bisect_left(
            range(1, len(edges)), rows, key=lambda k: np.min(edges[k:] - edges[:-k])
        )
        return max(fewest + 1, 1 if self.units is None else 2)

    def weighted(self) -> Design:
        """The same regression as one without weights."""
        if self.weights is None:
            return self
        roots = np.sqrt(self.weights)
        response, exog = self.response * roots, self.exog * roots[:, None]
        return replace(self, response=response, exog=exog, weights=None)

    @property
    def offset(self) -> Floats:
        """The log of the exposure."""
        return np.zeros(self.nobs) if self.exposure is None else np.log(self.exposure)

    @property
    def owners(self) -> list[str]:
        """The term of each column: the longest whose name, with levels in brackets, it bears."""
        level = r"(\[.*\])?"
        terms = sorted([*self.terms, *self.kept_terms], key=len, reverse=True)
        patterns = {t: f"{level}:".join(map(re.escape, self.factors_of(t))) + level for t in terms}
        return [
            name
            if name in patterns
            else next((t for t, p in patterns.items() if re.fullmatch(p, name)), name)
            for name in self.column_names
        ]

    @property
    def seasonal(self) -> Bools:
        """The columns of factors and kept terms that go back and forth among a few values."""
        owners, seasonal = self.owners, np.zeros(self.ncoef, dtype=bool)
        for column, values in enumerate(self.exog[:5000].T):
            owner, values = owners[column], values.round(9)
            is_fixed = owner in self.kept_terms or owners.count(owner) > 1
            if (
                is_fixed
                and not owner.startswith("lag(")
                and 3 * len(np.unique(values)) < len(values)
            ):
                moves = np.diff(values)
                seasonal[column] = min((moves > 0).sum(), (moves < 0).sum()) > 1
        return seasonal

    def factors_of(self, term: str) -> tuple[str, ...]:
        return self.factors.get(term, (term,)) if self.factors else tuple(term.split(":"))

    def with_doubts(self, doubts: Iterable[str]) -> Design:
        return replace(self, doubts=(*self.doubts, *doubts))

    def with_subsets(self, max_terms: int | None) -> Design:
        """The same design, with every subset of at most `max_terms` optional terms."""
        return replace(self, subsets=list_subsets([*map(self.factors_of, self.terms)], max_terms))

    def narrowed(self, terms: Iterable[str]) -> Design:
        """The design with only these optional `terms` and their lags, and the empty subset."""
        wanted = set(terms)
        dropped = [term for term in self.terms if term not in wanted]
        lags = range(1, self.recipe.lags + 1 if self.recipe else 0)
        dropped += [
            ":".join(f"lag({f}, {k})" for f in self.factors_of(t)) for t in dropped for k in lags
        ]
        return self.with_columns(~np.isin(self.owners, list(set(dropped) - wanted)))

    def with_columns(self, columns: Bools) -> Design:
        """The design with only these columns and their terms, and the empty subset."""
        dropped = set(self.owners) - set(np.array(self.owners, dtype=object)[columns])
        terms = tuple(term for term in self.terms if term not in dropped)
        places = np.array([*(terms.index(t) if t in terms else -1 for t in self.terms), -1])
        return replace(
            self,
            exog=self.exog[:, columns],
            column_names=tuple(np.array(self.column_names, dtype=object)[columns]),
            term_of_column=places[self.term_of_column[columns]],
            terms=terms,
            kept_terms=tuple(term for term in self.kept_terms if term not in dropped),
            subsets=np.zeros((1, len(terms)), dtype=bool),
        )

    def with_intercept(self) -> Design:
        """The design with a column of ones in front."""
        return replace(
            self,
            exog=np.column_stack([np.ones(self.nobs), self.exog]),
            column_names=("Intercept", *self.column_names),
            term_of_column=np.append(-1, self.term_of_column),
        )

    @property
    def response_lags(self) -> Bools:
        """Mask the columns that are lags of the response."""
        return np.array([o.startswith(f"lag({self.response_name},") for o in self.owners], bool)

    def like(self, other: Design) -> Design:
        """The same design with the subsets of `other`, whose optional terms may be more."""
        has = [other.terms.index(t) if t in other.terms else -1 for t in self.terms]
        subsets = np.unique(np.pad(other.subsets, [(0, 0), (0, 1)])[:, has], axis=0)[::-1]
        return replace(self, subsets=subsets[np.argsort(subsets.sum(axis=1), kind="stable")])

    def columns_of(self, subsets: Bools) -> Bools:
        """Turn masks over terms into masks over columns."""
        kept = np.ones((*subsets.shape[:-1], 1), dtype=bool)
        return np.concatenate([subsets, kept], axis=-1)[..., self.term_of_column]

    def full_regression(self) -> Design:
        """The same design with every term kept, and so a single subset."""
        return replace(
            self,
            term_of_column=np.full(self.ncoef, -1),
            own_masks=None,
            terms=(),
            kept_terms=(*self.terms, *self.kept_terms),
            subsets=np.zeros((1, 0), dtype=bool),
        )

    def terms_in(self, subset: Bools) -> tuple[str, ...]:
        return tuple(term for term, inside in zip(self.terms, subset, strict=True) if inside)

    def subset_names(self) -> pd.Index:
        return pd.Index([subset_name(self.terms_in(s)) for s in self.subsets], name="subset")

    def written_subsets(self, max_terms: int | None) -> tuple[pd.Index, Ints]:
        """The subsets as the user's terms make them, and for each the number of ours that it is."""
        written, numbers = self.as_written(max_terms)
        return written.subset_names(), numbers

    def as_written(self, max_terms: int | None) -> tuple[Design, Ints]:
        """A design with the user's own terms and subsets, and each subset's number here."""
        repeats = self.repeats or {}
        known = *self.terms, *(self.time_terms or ()), *repeats
        terms = [term for term in self.written_terms if term in known]
        if (
            len(terms) <= len(self.terms)
            or len(self.subsets) << len(terms) - len(self.terms) > MOST_SUBSETS
        ):
            return self, np.arange(len(self.subsets))
        written = replace(self, terms=tuple(terms)).with_subsets(max_terms)
        numbers = {subset.tobytes(): number for number, subset in enumerate(self.subsets)}
        shared = written.subsets[:, np.isin(terms, self.terms)]
        for term, first in repeats.items():
            if first in self.terms:
                shared[:, self.terms.index(first)] |= written.subsets[:, terms.index(term)]
        return written, np.array([numbers[subset.tobytes()] for subset in shared])

    def find_subset(self, terms: str | Iterable[str]) -> Bools:
        """Mask the optional terms named in a list, or in text such as ``"x1 + x2"``."""
        known = [*self.terms, *self.kept_terms]
        names = _split_sum(terms, known) if isinstance(terms, str) else list(terms)
        for name in names:
            if squeezed(name) not in map(squeezed, known):
                raise CCPError(f"{name!r} is not a term. {suggestion(name, known, 'terms')}")
        wanted = set(map(squeezed, names))
        return np.array([squeezed(term) in wanted for term in self.terms], dtype=bool)

    def columns_named(self, terms: str) -> Bools:
        """Mask the columns of a right-hand side. The intercept counts only if it is written."""
        assert self.recipe is not None
        response = self.recipe.formula.partition("~")[0]
        formula = replace(
            self.recipe, formula=f"{response} ~ {terms.lstrip(' ~')}", keep=None
        ).parse()
        named = {frozenset(map(formula.names.show, term)) for term in formula.terms}
        if re.search(r"(^|[+~])\s*1\s*(\+|$)", terms):
            named.add(frozenset(["Intercept"]))
        return np.array([frozenset(self.factors_of(owner)) in named for owner in self.owners])

    def row_of(self, label: Any, argument: str) -> int:
        """Find the first row of a new regime that starts at `label`."""
        row = self.rows_of(label, argument).start
        if not 0 < row < self.nobs:
            raise CCPError(
                f"{argument}: {label!r} is out of range. A change needs rows before and after "
                f"it, and the sample is {self.describe(self.whole)}."
            )
        return row

    def between(self, start: Any, stop: Any) -> Design:
        """Keep the rows from `start` to `stop`, both included, as ``.loc`` does."""
        rows = slice(
            None if start is None else self.rows_of(start, "start").start,
            None if stop is None else self.rows_of(stop, "stop").stop,
        )
        if len(self.rows[rows]) == 0:
            raise CCPError(
                f"No rows lie between start={start!r} and stop={stop!r}. "
                f"The sample is {self.describe(self.whole)}."
            )
        return self.take(rows)

    def take(self, rows: Ints | slice) -> Design:
        arrays = "response exog labels rows positions exposure times holidays time_columns"
        arrays += " weights dates units"
        by_row = {name: getattr(self, name) for name in arrays.split()}
        by_row = {name: values[rows] for name, values in by_row.items() if values is not None}
        by_row["exog"] = np.asfortranarray(by_row["exog"])
        return replace(self, **by_row)

    def date(self, row: int) -> str:
        return self.dates_at([row])[0]

    def dates_at(self, rows: Iterable[int]) -> list[str]:
        # The first rows show whether times of day matter.
        second = 1 if self.dates is None else self.edges[1]
        return label_text(self.labels.take([0, min(second, self.nobs - 1), *rows]))[2:]

    def describe(self, interval: Interval) -> str:
        """The first and the last date of an `interval`, or its only one."""
        return " to ".join(dict.fromkeys(self.dates_at([interval.start, interval.stop - 1])))

    def aligned(self, values: Any, name: str) -> pd.Series:
        """Put one value per used row back on the frame's index; the other rows get NaN."""
        series = pd.Series(values, index=self.rows, name=name).reindex(range(len(self.index)))
        return series.set_axis(self.index)

    def rows_of(self, label: Any, argument: str) -> slice:
        """The rows that a `label` covers. Errors name the `argument`."""
        return label_rows(self.labels, label, argument, self.recipe.spelling if self.recipe else "")


def subset_name(terms: Iterable[str]) -> str:
    """Write a subset as a right-hand side."""
    return " + ".join(terms) or NO_TERMS


def squeezed(term: object) -> str:
    """The text without its spaces, for comparing terms."""
    return "".join(str(term).split())


def _split_sum(text: str, known: list[str]) -> list[str]:
    """Split at each plus sign that is not part of a known term."""
    names: list[str] = []
    pieces = [] if text.strip() in ("", NO_TERMS) else text.split("+")
    terms = set(map(squeezed, known))
    while pieces:
        joined = ["+".join(pieces[:count]) for count in range(len(pieces), 0, -1)]
        name = next((name for name in joined if squeezed(name) in terms), pieces[0])
        pieces = pieces[name.count("+") + 1 :]
        if name.strip() not in ("0", "1"):
            names.append(name.strip())
    return names
