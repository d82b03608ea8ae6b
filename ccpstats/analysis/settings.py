"""The checked settings of one analysis, and the machinery that they call for."""

from dataclasses import dataclass

from ccpstats.design import Design
from ccpstats.engines import ENGINES
from ccpstats.inference import Sample
from ccpstats.invariance import InvarianceTest, Tester
from ccpstats.progress import Progress
from ccpstats.search import Method, Problem
from ccpstats.structural import Dating, date_breaks


@dataclass(frozen=True)
class Settings:
    """`min_size` is in rows, and `candidates` are the rows that the user gave, if any."""

    method: Method
    test: InvarianceTest
    alpha: float
    min_size: int
    max_terms: int | None
    cov_type: str
    engine: str
    exact: bool
    progress: bool | None
    candidates: list[int] | None

    def problem(self, design: Design) -> Problem:
        sample = Sample(design, ENGINES[self.engine], self.cov_type, Progress(self.progress))
        return Problem(Tester(sample, self.test), self.alpha, self.min_size)

    def dating(self, design: Design) -> Dating:
        """Find the structural breaks. A fit per segment would take hours, so moments do it."""
        sample = Sample(design.full_regression(), progress=Progress(self.progress))
        return date_breaks(sample, self.min_size, self.exact)
