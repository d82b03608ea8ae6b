"""What every engine offers, and the reference engine that is one statsmodels OLS for each fit."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from statsmodels.regression.linear_model import OLS

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.algebra import condition
from ccpstats.intervals import Interval, Spans


class Fits(NamedTuple):
    """Residual sums of squares and ranks: one row per subset, one column per interval."""

    rss: Floats
    rank: Ints


class Engine(ABC):
    """Regresses one response on subsets of the columns of `exog`, over intervals of rows.

    `subsets` is a mask with a row for each subset; the first `kept` columns are in all of
    them. A column that adds nothing to those before it on an interval is left out there,
    and a perfect fit has residuals of exactly zero. Where `responses` is given, each subset
    has its own row of it in place of the response, over just the rows being fitted.
    """

    def __init__(self, response: Floats, exog: Floats, kept: int) -> None:
        self.variables = np.vstack([np.ascontiguousarray(exog.T), response])
        self.kept = kept

    @abstractmethod
    def fit(self, subsets: Bools, spans: Spans, responses: Floats | None = None) -> Fits:
        """Fit every subset on every span."""

    @abstractmethod
    def residuals(
        self, subsets: Bools, interval: Interval, responses: Floats | None = None
    ) -> Floats:
        """Return a row of residuals for each subset."""

    @abstractmethod
    def prediction_errors(self, subsets: Bools, spans: Spans, targets: Spans) -> Floats:
        """Fit on each span, and sum the squared errors over it and over its wider target.

        The two sums are stacked along the first axis.
        """

    def variables_of(self, subset: Bools, interval: Interval) -> Floats:
        """All columns and the response, as rows, in the form in which `subset` is fitted there."""
        return self.variables[:, interval.rows]

    def kept_residuals(self, subsets: Bools, interval: Interval) -> Floats:
        """The residuals on the kept columns alone: a row for each subset, or one for all."""
        return self.residuals(np.arange(subsets.shape[1])[None] < self.kept, interval)

    def fit_sides(
        self, subsets: Bools, interval: Interval, splits: Ints, responses: Floats | None = None
    ) -> tuple[Fits, Fits, Fits]:
        """Fit the whole interval (one column), and the left and right side of each split."""
        rss, rank = self.fit(subsets, Spans.sides(interval, splits), responses)
        whole, left, right = slice(1), slice(1, len(splits) + 1), slice(len(splits) + 1, None)
        return (
            Fits(rss[:, whole], rank[:, whole]),
            Fits(rss[:, left], rank[:, left]),
            Fits(rss[:, right], rank[:, right]),
        )


class _Fit(NamedTuple):
    errors: Floats
    rank: int


class StatsmodelsEngine(Engine):
    """Slow and plain, to check the default engine against."""

    def fit(self, subsets: Bools, spans: Spans, responses: Floats | None = None) -> Fits:
        rss, rank = self._fit_all(subsets, spans, spans, responses)
        return Fits(rss[0], rank)

    def prediction_errors(self, subsets: Bools, spans: Spans, targets: Spans) -> Floats:
        return self._fit_all(subsets, spans, targets, None).rss

    def residuals(
        self, subsets: Bools, interval: Interval, responses: Floats | None = None
    ) -> Floats:
        regressions = self._regressions(subsets, interval, responses)
        return np.array([_fit_ols(variables, slice(None)).errors for variables in regressions])

    def _fit_all(
        self, subsets: Bools, spans: Spans, targets: Spans, responses: Floats | None
    ) -> Fits:
        cover = targets.cover()
        rank = np.empty((len(subsets), len(spans)), dtype=np.intp)
        rss = np.empty((2, *rank.shape))
        for row, variables in enumerate(self._regressions(subsets, cover, responses)):
            for column, first in enumerate(targets.starts):
                reach = slice(first - cover.start, targets.stops[column] - cover.start)
                focus = slice(spans.starts[column] - first, spans.stops[column] - first)
                errors, rank[row, column] = _fit_ols(variables[:, reach], focus)
                rss[:, row, column] = errors[focus] @ errors[focus], errors @ errors
        return Fits(rss, rank)

    def _regressions(
        self, subsets: Bools, interval: Interval, responses: Floats | None
    ) -> list[Floats]:
        columns, response = self.variables[:-1, interval.rows], self.variables[-1, interval.rows]
        return [
            np.vstack([columns[subset], response if responses is None else responses[row]])
            for row, subset in enumerate(subsets)
        ]


def _fit_ols(variables: Floats, focus: slice) -> _Fit:
    """Fit the last variable on the rows in `focus`, and return its errors on all rows."""
    # statsmodels judges rank by the largest column, so it is handed an orthonormal basis.
    basis = condition(variables, len(variables) - 1, focus)
    exog, errors = basis.variables[:-1].T, variables[-1].copy()
    if len(basis.survivors):
        errors -= exog @ OLS(errors[focus], exog[focus], hasconst=False).fit().params
    if basis.fits_perfectly:
        errors[focus] = 0
    return _Fit(errors, len(basis.survivors))
