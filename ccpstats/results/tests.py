"""The results of `ccp_test` and `sctest`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from ccpstats.analysis import InvarianceFindings, StabilityFindings
from ccpstats.errors import CCPError
from ccpstats.notes.model import phrases, sentences
from ccpstats.report.invariance import invariance_summary
from ccpstats.report.structural import stability_summary
from ccpstats.report.summary import Summary
from ccpstats.results.base import Results
from ccpstats.results.views import stored_view
from ccpstats.structural import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CCPTestResults(Results[InvarianceFindings]):
    """A test of "no causal change". Made by `ccp_test`.

    Attributes
    ----------
    pvalue : float
        The largest of the subsets' p-values.
    pvalues : Series
        Each subset's p-value.
    invariant_sets : list of tuple of str
        The optional terms of each accepted subset, best first.
    adjustments : dict
        A sentence for each adjustment that was made.

    Examples
    --------
    >>> from ccpstats import ccp_test, datasets
    >>> ccp_test("volume ~ 1", datasets.load_nile(), time="year", start=1899).invariant_sets
    [()]
    """

    def __repr__(self) -> str:
        return f"<CCPTestResults {self._findings.design.formula!r}: p = {self.pvalue:.3g}>"

    @property
    def pvalue(self) -> float:
        return float(self._findings.pvalues.max())

    @property
    def pvalues(self) -> pd.Series:
        names, subsets = self._findings.design.written_subsets(self._findings.max_terms)
        return pd.Series(self._findings.pvalues[subsets], index=names, name="pvalue", copy=True)

    @property
    @stored_view
    def adjustments(self) -> dict[str, str]:
        found = self._findings
        if found.phrases is not None:
            return {name: f"The tests allow for {text}." for name, text in found.phrases.items()}
        return sentences(found.design, found.model) if found.model else {}

    @property
    def invariant_sets(self) -> list[tuple[str, ...]]:
        design = self._findings.design
        return [design.terms_in(design.subsets[subset]) for subset in self._findings.accepted]

    @stored_view
    def summary(self) -> Summary:
        found = self._findings
        allowed = phrases(found.design, found.model) if found.model else found.phrases or {}
        facts = {
            "test": found.title,
            "cov_type": found.cov_type,
            "family": found.model.family if found.model else found.family,
            "at": found.at,
            "alpha": found.alpha,
            "allowed": list(allowed.values()),
        }
        ranked = pd.Series(found.pvalues, found.design.subset_names()).iloc[found.ranking]
        return invariance_summary(found.design, facts, ranked, found.notes())

    @stored_view
    def to_dict(self) -> dict[str, Any]:
        found, design = self._findings, self._findings.design
        return {
            "formula": design.formula,
            "nobs": design.nobs,
            "test": found.title,
            "at": None if found.at is None else int(design.positions[found.at]),
            "pvalue": self.pvalue,
            "pvalues": {name: float(pvalue) for name, pvalue in self.pvalues.items()},
            "invariant_sets": [list(terms) for terms in self.invariant_sets],
            "adjustments": self.adjustments,
            "notes": found.notes(),
        }


class SCTestResults(Results[StabilityFindings]):
    """A classical test of "no structural change". Made by `sctest`.

    Attributes
    ----------
    statistic : float
    pvalue : float
    process : DataFrame
        By date, the F or CUSUM ``statistic`` and its 5% ``boundary``. A CUSUM path may cross on
        either side. The boundary of an F path is that of supF.

    Examples
    --------
    >>> from ccpstats import datasets, sctest
    >>> sctest("volume ~ 1", datasets.load_nile(), type="OLS-CUSUM")
    <SCTestResults 'volume ~ 1': OLS-CUSUM = 2.952, p = 5.41e-08>
    """

    def __repr__(self) -> str:
        outcome = f"{self._findings.kind} = {self.statistic:.4g}, p = {self.pvalue:.3g}"
        return f"<SCTestResults {self._findings.design.formula!r}: {outcome}>"

    @property
    def statistic(self) -> float:
        return self._findings.outcome.statistic

    @property
    def pvalue(self) -> float:
        return self._findings.outcome.pvalue

    @property
    def process(self) -> pd.DataFrame:
        rows, values, boundary = self._path
        labels = self._findings.design.labels[rows]
        return pd.DataFrame({"statistic": values, "boundary": boundary}, labels, copy=True)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the process with its boundary.

        Examples
        --------
        >>> from ccpstats import datasets, sctest
        >>> figure = sctest("volume ~ 1", datasets.load_nile(), time="year").plot()
        """
        from ccpstats.report.plots.evidence import plot_process

        return plot_process(self._findings.design, self._findings.kind, *self._path, ax)

    @property
    def _path(self) -> Path:
        if (path := self._findings.outcome.path) is None:
            raise CCPError(
                "This result was stored by ccpstats 0.1, without its path. Run it again."
            )
        return path

    @stored_view
    def summary(self) -> Summary:
        found = self._findings
        facts = self.to_dict() | {
            "cov_type": found.cov_type,
            "row": found.outcome.row,
            "fixed": found.fixed,
        }
        return stability_summary(found.design, facts, found.notes())

    @stored_view
    def to_dict(self) -> dict[str, Any]:
        found = self._findings
        return {
            "formula": found.design.formula,
            "nobs": found.design.nobs,
            "type": found.kind,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "notes": found.notes(),
        }
