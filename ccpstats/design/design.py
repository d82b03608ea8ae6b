"""A regression ready for analysis: arrays in time order, with their names and labels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.design.timeline import label_rows, label_text
from ccpstats.errors import CCPError, suggestion
from ccpstats.intervals import Interval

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

    def find_subset(self, terms: str | Iterable[str]) -> Bools:
        """Mask the optional terms named in a list, or in text such as ``"x1 + x2"``."""
        known = [*self.terms, *self.kept_terms]
        names = _split_sum(terms, known) if isinstance(terms, str) else list(terms)
        for name in names:
            if _squeezed(name) not in map(_squeezed, known):
                raise CCPError(f"{name!r} is not a term. {suggestion(name, known, 'terms')}")
        wanted = set(map(_squeezed, names))
        return np.array([_squeezed(term) in wanted for term in self.terms], dtype=bool)

    def row_of(self, label: Any, argument: str) -> int:
        """Find the first row of a new regime that starts at `label`."""
        row = label_rows(self.labels, label, argument).start
        if not 0 < row < self.nobs:
            raise CCPError(
                f"{argument}: {label!r} is out of range. A change needs rows before and after "
                f"it, and the sample is {self.describe(self.whole)}."
            )
        return row

    def between(self, start: Any, stop: Any) -> Design:
        """Keep the rows from `start` to `stop`, both included, as ``.loc`` does."""
        rows = slice(
            None if start is None else label_rows(self.labels, start, "start").start,
            None if stop is None else label_rows(self.labels, stop, "stop").stop,
        )
        if len(self.rows[rows]) == 0:
            raise CCPError(
                f"No rows lie between start={start!r} and stop={stop!r}. "
                f"The sample is {self.describe(self.whole)}."
            )
        return self.take(rows)

    def take(self, rows: Ints | slice) -> Design:
        arrays = ("response", "exog", "labels", "rows", "positions")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def date(self, row: int) -> str:
        # The first rows show whether times of day matter.
        return label_text(self.labels[[row, 0, min(1, self.nobs - 1)]])[0]

    def describe(self, interval: Interval) -> str:
        return f"{self.date(interval.start)} to {self.date(interval.stop - 1)}"

    def aligned(self, values: Any, name: str) -> pd.Series:
        """Put one value per used row back on the frame's index; the other rows get NaN."""
        series = pd.Series(values, index=self.rows, name=name).reindex(range(len(self.index)))
        return series.set_axis(self.index)


def subset_name(terms: Iterable[str]) -> str:
    """Write a subset as a right-hand side."""
    return " + ".join(terms) or NO_TERMS


def _squeezed(term: object) -> str:
    return "".join(str(term).split())


def _split_sum(text: str, known: list[str]) -> list[str]:
    """Split at each plus sign that is not part of a known term."""
    names: list[str] = []
    pieces = [] if text.strip() in ("", NO_TERMS) else text.split("+")
    squeezed = set(map(_squeezed, known))
    while pieces:
        joined = ["+".join(pieces[:count]) for count in range(len(pieces), 0, -1)]
        name = next((name for name in joined if _squeezed(name) in squeezed), pieces[0])
        pieces = pieces[name.count("+") + 1 :]
        if name.strip() not in ("0", "1"):
            names.append(name.strip())
    return names
