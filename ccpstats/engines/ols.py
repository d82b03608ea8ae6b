"""The reference engine: one statsmodels OLS for each subset and interval."""

from typing import NamedTuple

import numpy as np
from statsmodels.regression.linear_model import OLS

from ccpstats.arrays import Bools, Floats
from ccpstats.engines.base import Engine, Fits
from ccpstats.engines.basis import condition
from ccpstats.intervals import Interval, Spans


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
