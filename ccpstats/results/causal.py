"""The result of `ccp`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccpstats.adjust.wording import sentences
from ccpstats.analysis import CausalFindings
from ccpstats.intervals import Interval
from ccpstats.report.causal import REGIMES_SHOWN, causal_summary
from ccpstats.report.summary import Summary
from ccpstats.results.plain import json_records
from ccpstats.results.regimes import RegimeResults
from ccpstats.search import Loss

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CCPResults(RegimeResults[CausalFindings]):
    """Causal change points, the regimes between them, and the structural breaks beside them.

    Made by `ccp`. The tables are computed when first asked for.

    Examples
    --------
    >>> from ccpstats import ccp, datasets
    >>> ccp("volume ~ 1", datasets.load_nile(), time="year")
    <CCPResults 'volume ~ 1', 100 rows: 1899>
    """

    @property
    def pvalue(self) -> float:
        """The p-value for "no causal change anywhere in the sample"."""
        return self._findings.pvalue

    @property
    def adjustments(self) -> dict[str, str]:
        """A sentence for each adjustment that was made. Empty on clean data."""
        return sentences(self._design, self._findings.model)

    @property
    def pvalues(self) -> pd.DataFrame:
        """Each subset's p-value on the whole sample, each regime and each pair of regimes."""
        table = {name: self._findings.log_pvalues(i) for name, i in self._intervals.items()}
        return np.exp(pd.DataFrame(table, index=self._design.subset_names()))

    @property
    def segments(self) -> pd.DataFrame:
        """One row per regime.

        ``first`` and ``last`` labels, ``nobs``, the best subset's ``pvalue``, that subset as
        ``invariant_set``, and the ``common_terms`` of all accepted subsets. The last two are
        tuples of optional terms, or None if no subset is accepted.
        """
        table, regimes = self._findings.segments(), self._findings.regimes
        table.insert(0, "first", self._design.labels[[regime.start for regime in regimes]])
        table.insert(1, "last", self._design.labels[[regime.stop - 1 for regime in regimes]])
        return table.rename_axis("segment")

    @property
    def loss(self) -> pd.Series | None:
        """The causal stability loss by time label for ``method="loss"``; otherwise None."""
        if not isinstance(self._findings.settings.method, Loss):
            return None
        (curve,) = self._findings.curves()
        return pd.Series(curve.values, index=self._design.labels[curve.rows], name="loss")

    def compare(self) -> pd.DataFrame:
        """List every structural (Bai-Perron) or causal change.

        Returns
        -------
        DataFrame
            ``position``, ``date`` and ``last_before``; ``kind``, "causal" or "non-causal";
            whether Bai-Perron finds it (``structural``); the ``pvalue`` of "some subset is
            stable across it", adjusted for the number of changes; and that subset as
            ``invariant_set``, a tuple of optional terms (None for a causal change).

        Examples
        --------
        >>> from ccpstats import ccp, simulation
        >>> data = simulation.scenario("experiment3").simulate(1000, seed=0)
        >>> ccp("y ~ .", data).compare()["kind"].tolist()
        ['causal', 'non-causal', 'causal']
        """
        design, changes = self._design, self._findings.changes
        rows = np.array([change.row for change in changes], dtype=int)
        sets = [self._findings.stable(change) for change in changes]
        verdicts = self._findings.verdicts
        moved = [tuple(design.terms[term] for term in verdict.moved) for verdict in verdicts]
        return pd.DataFrame(
            {
                "position": design.positions[rows],
                "date": design.labels[rows],
                "last_before": design.labels[rows - 1],
                "kind": pd.Series([change.kind for change in changes], dtype=str),
                "structural": np.array([change.is_structural for change in changes], dtype=bool),
                "pvalue": np.array([change.pvalue for change in changes], dtype=float),
                "invariant_set": pd.Series(sets, dtype=object),
                "verdict": pd.Series([verdict.name for verdict in verdicts], dtype=str),
                "moved": pd.Series(moved, dtype=object),
            }
        )

    def summary(self) -> Summary:
        """Summarise as a statsmodels ``Summary``, with text, HTML, LaTeX and CSV forms.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> "1899" in ccp("volume ~ 1", datasets.load_nile(), time="year").summary().as_latex()
        True
        """
        found, design = self._findings, self._design
        changes = self.compare().set_axis([change.row for change in found.changes])
        regimes = found.segments().assign(
            span=found.regimes,
            bounds=[(0, 0), *self._bounds.values()],
            testable=[found.can_test(regime) for regime in found.regimes],
        )
        shown = regimes.span[regimes.testable].head(REGIMES_SHOWN if self._points else 0)
        intervals = {"Sample": design.whole} | {f"Regime {n}": span for n, span in shown.items()}
        log_pvalues = pd.DataFrame({name: found.log_pvalues(i) for name, i in intervals.items()})
        return causal_summary(design, self._facts, changes, regimes, log_pvalues, found.notes())

    def to_dict(self) -> dict[str, Any]:
        """Return the settings, changes, regimes and notes as plain JSON types.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> ccp("volume ~ 1", datasets.load_nile(), time="year").to_dict()["dates"]
        [1899]
        """
        return (
            super().to_dict()
            | self._facts
            | {
                "changes": json_records(self.compare()),
                "segments": json_records(self.segments),
                "notes": self._findings.notes(),
            }
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the response and its fit; causal changes are solid lines, others dashed.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot()
        """
        from ccpstats.report import plots

        fit = plots.Fit(self._design, self._findings.fitted, self._bounds)
        return plots.plot_changes(fit, {c.row: c.kind for c in self._findings.changes}, ax)

    def plot_pvalues(self, ax: Axes | None = None) -> Figure:
        """Draw the p-value table, with accepted cells dark. Many subsets are cut to the best.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot_pvalues()
        """
        from ccpstats.report import plots

        alpha = self._findings.settings.alpha
        return plots.plot_pvalues(self._design, self.pvalues, self._intervals, alpha, ax)

    def plot_loss(self, ax: Axes | None = None) -> Figure:
        """Draw the curve behind each date: the paper's loss, or else the fall in likelihood.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot_loss()
        """
        from ccpstats.report import plots

        curves = dict(zip(self._points, self._findings.curves(), strict=True))
        return plots.plot_loss(self._design, curves, bool(self._findings.found.curves), ax)

    @property
    def _intervals(self) -> dict[str, Interval]:
        whole = self._design.whole
        return {
            "whole sample": whole,
            **{f"regime {n}": regime for n, regime in enumerate(whole.split(*self._points))},
            **{f"regimes {n}-{n + 1}": pair for n, pair in enumerate(whole.around(self._points))},
        }

    @property
    def _facts(self) -> dict[str, Any]:
        settings = self._findings.settings
        return {
            "cov_type": settings.cov_type,
            "method": settings.method.title,
            "test": settings.test.title,
            "alpha": float(settings.alpha),
            "min_size": settings.min_size,
            "pvalue": self.pvalue,
        }
