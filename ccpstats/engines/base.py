"""What every engine offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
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
