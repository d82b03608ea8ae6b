"""The results of `ccp_test` and `sctest`."""

from typing import Any

import numpy as np
import pandas as pd

from ccpstats.design import Design
from ccpstats.errors import counted
from ccpstats.intervals import Interval
from ccpstats.invariance import Tester
from ccpstats.results.base import Results
from ccpstats.results.diagnostics import residual_doubts
from ccpstats.results.summary import Facts, Summary, Table, dropped_notes, format_pvalue
from ccpstats.structural import Outcome

SUBSETS_SHOWN = 8


class CCPTestResults(Results):
    """A test of "no causal change". Made by `ccp_test`.

    Attributes
    ----------
    pvalue : float
        The largest of the subsets' p-values.
    pvalues : Series
        Each subset's p-value.
    invariant_sets : list of tuple of str
        The optional terms of each accepted subset, best first.

    Examples
    --------
    >>> from ccpstats import ccp_test, datasets
    >>> ccp_test("volume ~ 1", datasets.load_nile(), time="year", start=1899).invariant_sets
    [()]
    """

    def __init__(
        self, design: Design, tester: Tester, at: int | None, alpha: float, max_terms: int | None
    ) -> None:
        self._design, self._at, self._alpha = design, at, alpha
        self._title, self._cov_type = tester.test.title, tester.sample.cov_type
        self._max_terms = max_terms
        log_p = tester.log_pvalues(design.whole, at)
        self._ranking = np.argsort(-log_p, kind="stable")
        self.pvalues = pd.Series(np.exp(log_p), index=design.subset_names(), name="pvalue")
        self.pvalue = float(self.pvalues.max())
        accepted = self._ranking[: int((self.pvalues > alpha).sum())]
        self.invariant_sets = [design.terms_in(design.subsets[subset]) for subset in accepted]
        self._doubts = [*design.doubts, *residual_doubts(tester, self._regimes(tester), alpha)]

    def __repr__(self) -> str:
        return f"<CCPTestResults {self._design.formula!r}: p = {self.pvalue:.3g}>"

    def summary(self) -> Summary:
        design = self._design
        facts = {
            "Test": self._title,
            "Covariance Type": self._cov_type,
            "Change at": "not given" if self._at is None else design.date(self._at),
            "P (no causal change)": format_pvalue(self.pvalue),
            "Accepted subsets": f"{len(self.invariant_sets):,} of {len(self.pvalues):,}",
        }
        body = [
            [name, format_pvalue(pvalue), "yes" if pvalue > self._alpha else "no"]
            for name, pvalue in self.pvalues.iloc[self._ranking[:SUBSETS_SHOWN]].items()
        ]
        verdict = (
            "Some subset is stable, so no causal change was detected"
            if self.invariant_sets
            else "No subset is stable, so there is a causal change"
        )
        tables = [
            Facts("Causal Change Test", design, facts),
            Table("", ["Subset (best first)", "P-value", "Stable"], body, "lrr"),
        ]
        return Summary(tables, [f"{verdict} at alpha = {self._alpha:g}.", *self._notes()])

    def to_dict(self) -> dict[str, Any]:
        return {
            "formula": self._design.formula,
            "nobs": self._design.nobs,
            "test": self._title,
            "at": None if self._at is None else int(self._design.positions[self._at]),
            "pvalue": self.pvalue,
            "pvalues": {name: float(pvalue) for name, pvalue in self.pvalues.items()},
            "invariant_sets": [list(terms) for terms in self.invariant_sets],
            "notes": self._notes(),
        }

    def _notes(self) -> list[str]:
        notes = [*self._doubts, *dropped_notes(self._design)]
        if self._max_terms is not None and self._max_terms < len(self._design.terms):
            most = counted(self._max_terms, "optional term")
            notes.append(f"Only subsets of at most {most} were tried (max_terms).")
        return notes

    def _regimes(self, tester: Tester) -> list[Interval]:
        """Cut at a detected change, which would otherwise look like autocorrelation."""
        whole, sample = self._design.whole, tester.sample
        rows = whole.interior(sample.most_columns + 2)
        if self.invariant_sets or not rows:
            return [whole]
        if self._at is not None:
            return whole.split(self._at)
        return whole.split(tester.likelihood.best_row(sample.subsets[-1:], whole, rows))


class SCTestResults(Results):
    """A classical test of "no structural change". Made by `sctest`.

    Attributes
    ----------
    statistic : float
    pvalue : float

    Examples
    --------
    >>> from ccpstats import datasets, sctest
    >>> sctest("volume ~ 1", datasets.load_nile(), type="OLS-CUSUM")
    <SCTestResults 'volume ~ 1': OLS-CUSUM = 2.952, p = 5.41e-08>
    """

    def __init__(self, design: Design, kind: str, cov_type: str, outcome: Outcome) -> None:
        self._design, self._kind, self._cov_type = design, kind, cov_type
        self.statistic, self.pvalue, self._row = outcome

    def __repr__(self) -> str:
        outcome = f"{self._kind} = {self.statistic:.4g}, p = {self.pvalue:.3g}"
        return f"<SCTestResults {self._design.formula!r}: {outcome}>"

    def summary(self) -> Summary:
        design = self._design
        date = "" if self._row is None else design.date(self._row)
        header = [
            "Test",
            "Statistic",
            "P-value",
            "Change at" if self._kind == "Chow" else "Peak at",
        ]
        row = [self._kind, f"{self.statistic:.4f}", format_pvalue(self.pvalue), date]
        tables = [
            Facts("Structural Change Test", design, {"Covariance Type": self._cov_type}),
            Table("", header, [row], "lrrr"),
        ]
        key = "A small p-value says that the regression changed; ccp() says if the mechanism did."
        return Summary(tables, [key, *design.doubts, *dropped_notes(design)])

    def to_dict(self) -> dict[str, Any]:
        return {
            "formula": self._design.formula,
            "nobs": self._design.nobs,
            "type": self._kind,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "notes": [*self._design.doubts, *dropped_notes(self._design)],
        }
