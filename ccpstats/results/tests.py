"""The results of `ccp_test` and `sctest`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ccpstats.analysis import InvarianceFindings, StabilityFindings
from ccpstats.analysis.effects import Effect
from ccpstats.analysis.wording import phrases, sentences
from ccpstats.errors import CCPError, check_fraction, warn
from ccpstats.intervals import Interval
from ccpstats.report.effects import SUMS
from ccpstats.report.page import Page, Plot, invariance_findings, stability_findings
from ccpstats.report.summary import Summary
from ccpstats.report.tests import invariance_summary, stability_summary
from ccpstats.results.base import Results, stored_view
from ccpstats.results.effects import (
    captioned_plot,
    effect_notes,
    effect_over,
    effect_plot,
    effect_table,
    effect_total,
)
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
    def effect(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Give the size of the change under test, as `CCPResults.effect` does.

        It runs from ``at`` up to and with ``until``, or else to the last row.

        Parameters
        ----------
        alpha : float
            One minus the bands' coverage.

        Examples
        --------
        >>> from ccpstats import ccp_test, datasets
        >>> test = ccp_test("volume ~ 1", datasets.load_nile(), time="year", at=1899, until=1901)
        >>> test.effect()["observed"].tolist()
        [774.0, 840.0, 874.0]
        """
        return effect_table(self._effect(alpha))

    def plot_effect(
        self, *, alpha: float = 0.05, ax: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Draw that, as `CCPResults.plot_effect` does.

        Examples
        --------
        >>> from ccpstats import ccp_test, datasets
        >>> test = ccp_test("volume ~ 1", datasets.load_nile(), time="year", at=1899, until=1908)
        >>> figure = test.plot_effect()
        """
        found = self._effect(alpha)
        warn(*found.doubts)
        return effect_plot(found, ax)

    def _effect(self, alpha: float) -> Effect:
        check_fraction(alpha, "alpha")
        found = self._findings
        if found.at is None:
            raise CCPError("An effect starts at a date. Name it in ccp_test(..., at=).")
        if found.model_options is None:
            raise CCPError(
                "This test was stored by an earlier release, without its options. Run it again."
            )
        span = Interval(found.at, found.stop or found.design.nobs)
        return effect_over(found.design, found.model_options, (), found.effects, span, alpha)

    def _size(self) -> tuple[list[Effect], list[str]]:
        """The effect, if the test has a date; and its notes, or why there is none."""
        if self._findings.at is None or self._findings.model_options is None:
            return [], []
        try:
            effect = self._effect(self._findings.alpha)
        except CCPError as error:
            return [], [f"The size is not given. {error}"]
        return [effect], effect_notes([effect])

    def _page(self) -> Page:
        found, effects = self._findings, self._size()[0]
        totals, plots = [*map(effect_total, effects)], [*map(captioned_plot, effects)]
        findings = invariance_findings(found.design, found.at, self.pvalue, found.alpha, totals)
        findings += [doubt for effect in effects for doubt in effect.doubts]
        return Page("Causal change test", found.design.formula, findings, plots, self.summary())

    @stored_view
    def summary(self) -> Summary:
        found = self._findings
        allowed = phrases(found.design, found.model) if found.model else found.phrases or {}
        facts = {
            "test": found.title,
            "cov_type": found.cov_type,
            "family": found.model.family if found.model else found.family,
            "at": found.at,
            "stop": found.stop,
            "alpha": found.alpha,
            "allowed": list(allowed.values()),
        }
        ranked = pd.Series(found.pvalues, found.design.subset_names()).iloc[found.ranking]
        effects, notes = self._size()
        totals = [*map(effect_total, effects)]
        return invariance_summary(found.design, facts, ranked, totals, [*notes, *found.notes()])

    @stored_view
    def to_dict(self) -> dict[str, Any]:
        found, design, (effects, notes) = self._findings, self._findings.design, self._size()
        sizes = [dict(zip(SUMS, map(float, effect_total(e).sums), strict=True)) for e in effects]
        return {
            "formula": design.formula,
            "nobs": design.nobs,
            "test": found.title,
            "at": None if found.at is None else int(design.positions[found.at]),
            "until": found.stop and int(design.positions[found.stop - 1]),
            "pvalue": self.pvalue,
            "pvalues": {name: float(pvalue) for name, pvalue in self.pvalues.items()},
            "invariant_sets": [list(terms) for terms in self.invariant_sets],
            "adjustments": self.adjustments,
            "size": sizes[0] if sizes else None,
            "notes": [*notes, *found.notes()],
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

    def _page(self) -> Page:
        found, plots = self._findings, []
        if found.outcome.path is not None:
            plots.append(Plot(self.plot, "The test's statistic by date, with its 5% boundary."))
        findings = stability_findings(found.design, found.kind, self.pvalue)
        return Page("Structural change test", found.design.formula, findings, plots, self.summary())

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
