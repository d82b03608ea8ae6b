"""The adapter for a user's own test."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.errors import CCPError
from ccpstats.inference import Sample
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval
from ccpstats.invariance.base import InvarianceTest, LogPvalues


@dataclass(frozen=True)
class CustomTest(InvarianceTest):
    """Wraps an object with a method ``pvalue(y, X, split)``."""

    test: Any

    @property
    def title(self) -> str:
        return type(self.test).__name__

    def bind(self, sample: Sample) -> LogPvalues:
        def log_pvalues(interval: Interval, subsets: Ints, at: int | None) -> Floats:
            split = None if at is None else at - interval.start
            pvalues = [
                self.test.pvalue(
                    sample.response(s, interval).copy(), sample.columns(s, interval).T, split
                )
                for s in subsets
            ]
            for pvalue in pvalues:
                if not (isinstance(pvalue, Real) and 0 <= float(pvalue) <= 1):
                    raise CCPError(
                        f"{self.title}.pvalue returned {pvalue!r} on rows {interval.start} to "
                        f"{interval.stop - 1}. It must return a number from 0 to 1."
                    )
            return np.log(np.maximum(pvalues, TINY))

        return log_pvalues
