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


@dataclass(frozen=True)
class RecordedTest(InvarianceTest):
    """Stands in for a user's own test in a file, which holds no code, with the answers it gave."""

    name: str
    known: dict[tuple[Interval, int | None], Floats]

    @property
    def title(self) -> str:
        return self.name

    def bind(self, sample: Sample) -> LogPvalues:
        def log_pvalues(interval: Interval, subsets: Ints, at: int | None) -> Floats:
            known = self.known.get((interval, at))
            if known is None or np.isnan(known[subsets]).any():
                raise CCPError(
                    f"This needs your own test, {self.name}, and a saved file holds no code. "
                    "Run the analysis again."
                )
            return known[subsets]

        return log_pvalues
