"""The checked settings of one analysis, and the machinery that they call for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccpstats.adjust import Model, Working, choose_model
from ccpstats.design import Design
from ccpstats.engines import ENGINES
from ccpstats.engines.families import POISSON
from ccpstats.engines.glm import fit_pieces
from ccpstats.inference import Sample
from ccpstats.inference.ties import tie_share
from ccpstats.invariance import InvarianceTest, Scan, Tester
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
    family: str | None = None

    def model(self, design: Design) -> Model:
        return choose_model(design, self.adjust, self.min_size, self.family)

    def problem(self, design: Design, model: Model, working: Working) -> Problem:
        family, test = model.glm, self.test
        if model.on_logs and isinstance(test, Scan):
            test = Scan(noise=False)  # as for any counts, the dispersion is free
        # Counts are often autocorrelated, and an effect among the terms can hide that.
        is_dependent = "dynamics" in (self.adjust if family is POISSON else model.names)
        # The adjustments add columns and use up rows.
        added = working.design.most_columns - design.most_columns
        min_size = max(self.min_size, min(self.min_size + added, working.design.most_columns + 5))
        min_size = min(min_size, working.design.nobs // 2)
        sample = Sample(
            working.design,
            ENGINES[self.engine],
            "HAC" if family and is_dependent else self.cov_type,
            Progress(self.progress),
            ties=tie_share(design.response),
            episodes=min_size if self.adjust else None,
            spread=working.spread,
            family=family,
        )
        return Problem(Tester(sample, test), self.alpha, min_size)

    def dating(self, design: Design, model: Model) -> Dating:
        """Find the structural breaks. A fit per segment would take hours, so moments do it."""
        design, rows = model.tested(design), np.delete(np.arange(design.nobs), model.strays)
        clean = Working(design.take(rows) if len(model.strays) else design, rows)
        if family := model.glm:
            # Weighted as the GLM of the model's pieces, the sum of squares is Pearson's.
            own, cuts = clean.design, {*map(clean.inner, model.cuts)} - {0, len(rows)}
            glm = fit_pieces(
                family, own.response, own.exog.T, own.offset, own.whole.split(*sorted(cuts))
            )
            weighted: dict[str, Any] = {
                "response": glm.working(own.offset) * glm.roots,
                "exog": own.exog * glm.roots[:, None],
            }
            clean = Working(replace(own, **weighted), rows)
        sample = Sample(clean.design.full_regression(), progress=Progress(self.progress))
        dating = date_breaks(sample, min(self.min_size, len(rows) // 2), self.exact)
        return replace(dating, partitions=[[*map(clean.outer, p)] for p in dating.partitions])
