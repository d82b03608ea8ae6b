"""The checked settings of one analysis, and the machinery that they call for."""

from dataclasses import dataclass, replace

import numpy as np

from ccpstats.adjust import Working
from ccpstats.arrays import Ints
from ccpstats.design import Design
from ccpstats.engines import ENGINES
from ccpstats.inference import Sample
from ccpstats.inference.ties import tie_share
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
    adjust: tuple[str, ...] = ()

    def problem(self, design: Design, working: Working) -> Problem:
        # The adjustments add columns and use up rows.
        added = working.design.most_columns - design.most_columns
        min_size = max(self.min_size, min(self.min_size + added, working.design.most_columns + 5))
        min_size = min(min_size, working.design.nobs // 2)
        sample = Sample(
            working.design,
            ENGINES[self.engine],
            self.cov_type,
            Progress(self.progress),
            ties=tie_share(design.response),
            episodes=min_size if self.adjust else None,
            spread=working.spread,
        )
        return Problem(Tester(sample, self.test), self.alpha, min_size)

    def dating(self, design: Design, outliers: Ints) -> Dating:
        """Find the structural breaks. A fit per segment would take hours, so moments do it."""
        rows = np.delete(np.arange(design.nobs), outliers)
        clean = Working(design.take(rows) if len(outliers) else design, rows)
        sample = Sample(clean.design.full_regression(), progress=Progress(self.progress))
        dating = date_breaks(sample, min(self.min_size, len(rows) // 2), self.exact)
        return replace(dating, partitions=[[*map(clean.outer, p)] for p in dating.partitions])
