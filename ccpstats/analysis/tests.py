"""The findings of `ccp_test` and `sctest`."""

from dataclasses import dataclass

import numpy as np

from ccpstats.analysis.diagnostics import residual_doubts
from ccpstats.analysis.notes import dropped_notes
from ccpstats.arrays import Floats, Ints
from ccpstats.design import Design
from ccpstats.errors import counted
from ccpstats.intervals import Interval
from ccpstats.invariance import Tester
from ccpstats.structural import Outcome


@dataclass(frozen=True, eq=False)
class InvarianceFindings:
    """Each subset's p-value for a change `at` a row or anywhere; `ranking` has the best first."""

    design: Design
    at: int | None
    alpha: float
    title: str
    cov_type: str
    max_terms: int | None
    pvalues: Floats
    ranking: Ints
    doubts: list[str]

    @property
    def accepted(self) -> Ints:
        return self.ranking[: int((self.pvalues > self.alpha).sum())]

    def notes(self) -> list[str]:
        notes = [*self.doubts, *dropped_notes(self.design)]
        if self.max_terms is not None and self.max_terms < len(self.design.terms):
            most = counted(self.max_terms, "optional term")
            notes.append(f"Only subsets of at most {most} were tried (max_terms).")
        return notes


@dataclass(frozen=True, eq=False)
class StabilityFindings:
    """The outcome of one classical test."""

    design: Design
    kind: str
    cov_type: str
    outcome: Outcome

    def notes(self) -> list[str]:
        return [*self.design.doubts, *dropped_notes(self.design)]


def run_invariance_test(
    design: Design, tester: Tester, at: int | None, alpha: float, max_terms: int | None
) -> InvarianceFindings:
    """Test every subset on the whole design."""
    log_p = tester.log_pvalues(design.whole, at)
    pvalues = np.exp(log_p)
    regimes = [design.whole] if pvalues.max() > alpha else _cut_at_change(tester, at)
    return InvarianceFindings(
        design=design,
        at=at,
        alpha=alpha,
        title=tester.test.title,
        cov_type=tester.sample.cov_type,
        max_terms=max_terms,
        pvalues=pvalues,
        ranking=np.argsort(-log_p, kind="stable"),
        doubts=[*design.doubts, *residual_doubts(tester, regimes, alpha)],
    )


def _cut_at_change(tester: Tester, at: int | None) -> list[Interval]:
    """A detected change would otherwise look like autocorrelation."""
    sample = tester.sample
    rows = sample.whole.interior(sample.most_columns + 2)
    if not rows:
        return [sample.whole]
    if at is None:
        at = tester.likelihood.best_row(sample.subsets[-1:], sample.whole, rows)
    return sample.whole.split(at)
