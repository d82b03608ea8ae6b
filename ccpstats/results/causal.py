"""The result of `ccp`."""

from __future__ import annotations

from contextlib import AbstractContextManager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccpstats.design import Design
from ccpstats.results import causal_summary
from ccpstats.results.base import json_records
from ccpstats.results.changes import Change, list_changes
from ccpstats.results.diagnostics import residual_doubts
from ccpstats.results.regimes import RegimeResults
from ccpstats.results.settings import Settings
from ccpstats.results.summary import Summary
from ccpstats.search import Loss, Problem, Prune
from ccpstats.search.confidence import DateSet, date_set
from ccpstats.structural import Dating

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CCPResults(RegimeResults):
    """Causal change points, the regimes between them, and the structural breaks beside them.

    Made by `ccp`. The tables are computed when first asked for.

    Examples
    --------
    >>> from ccpstats import ccp, datasets
    >>> ccp("volume ~ 1", datasets.load_nile(), time="year")
    <CCPResults 'volume ~ 1', 100 rows: 1899>
    """

    def __init__(self, design: Design, settings: Settings) -> None:
        self._design, self._settings = design, settings
        method, candidates = settings.method, settings.candidates or []
        if isinstance(method, Prune) and settings.candidates is None:
            candidates = self._dating.points
        with self._working("Searching"):
            self._found = method.search(self._problem, candidates)
            super().__init__(design, self._found.points, settings.cov_type)
            self._doubts = [
                *design.doubts,
                *causal_summary.search_doubts(self),
                *residual_doubts(self._problem.tester, self._intervals, self._regime_level),
            ]

    @cached_property
    def pvalue(self) -> float:
        """The p-value for "no causal change anywhere in the sample"."""
        with self._working():
            return self._problem.tester.pvalue(self._design.whole)

    @property
    def pvalues(self) -> pd.DataFrame:
        """Each subset's p-value on the whole sample, each regime and each pair of regimes."""
        regimes, pairs = self._intervals, self._design.whole.around(self._points)
        intervals = {
            "whole sample": self._design.whole,
            **{f"regime {number}": regime for number, regime in enumerate(regimes)},
            **{f"regimes {number}-{number + 1}": pair for number, pair in enumerate(pairs)},
        }
        with self._working():
            table = {name: self._problem.tester.log_pvalues(i) for name, i in intervals.items()}
        return np.exp(pd.DataFrame(table, index=self._design.subset_names()))

    @property
    def segments(self) -> pd.DataFrame:
        """One row per regime.

        ``first`` and ``last`` labels, ``nobs``, the best subset's ``pvalue``, that subset as
        ``invariant_set``, and the ``common_terms`` of all accepted subsets. The last two are
        tuples of optional terms, or None if no subset is accepted.
        """
        design, rows = self._design, []
        for regime in self._intervals:
            with self._working():
                pvalues = np.exp(self._problem.tester.log_pvalues(regime))
            best = pvalues.argmax()
            alpha = self._settings.alpha
            accepted = pvalues > (alpha if pvalues[best] > alpha else self._regime_level)
            sets = design.subsets[best], np.asarray(design.subsets[accepted].all(axis=0))
            terms = [design.terms_in(subset) if accepted.any() else None for subset in sets]
            rows.append((len(regime), pvalues[best], *terms))
        table = pd.DataFrame(rows, columns=["nobs", "pvalue", "invariant_set", "common_terms"])
        table.insert(0, "first", design.labels[[regime.start for regime in self._intervals]])
        table.insert(1, "last", design.labels[[regime.stop - 1 for regime in self._intervals]])
        return table.rename_axis("segment")

    @property
    def loss(self) -> pd.Series | None:
        """The causal stability loss by time label for ``method="loss"``; otherwise None."""
        if not isinstance(self._settings.method, Loss):
            return None
        (curve,) = self._found.curves.values()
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
        design, changes = self._design, self._changes
        rows = np.array([change.row for change in changes], dtype=int)
        sets = [
            None if c.subset is None else design.terms_in(design.subsets[c.subset]) for c in changes
        ]
        return pd.DataFrame(
            {
                "position": design.positions[rows],
                "date": design.labels[rows],
                "last_before": design.labels[rows - 1],
                "kind": pd.Series([change.kind for change in changes], dtype=str),
                "structural": np.array([change.is_structural for change in changes], dtype=bool),
                "pvalue": np.array([change.pvalue for change in changes], dtype=float),
                "invariant_set": pd.Series(sets, dtype=object),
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
        with self._working():
            return causal_summary.summarise(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings, changes, regimes and notes as plain JSON types.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> ccp("volume ~ 1", datasets.load_nile(), time="year").to_dict()["dates"]
        [1899]
        """
        settings = self._settings
        return super().to_dict() | {
            "method": settings.method.title,
            "test": settings.test.title,
            "alpha": float(settings.alpha),
            "min_size": settings.min_size,
            "pvalue": self.pvalue,
            "changes": json_records(self.compare()),
            "segments": json_records(self.segments),
            "notes": causal_summary.notes(self),
        }

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the response and its fit; causal changes are solid lines, others dashed.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot()
        """
        from ccpstats.results import plots

        return plots.plot_changes(self, ax)

    def plot_pvalues(self, ax: Axes | None = None) -> Figure:
        """Draw the p-value table, with accepted cells dark. Many subsets are cut to the best.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot_pvalues()
        """
        from ccpstats.results import plots

        return plots.plot_pvalues(self, ax)

    def plot_loss(self, ax: Axes | None = None) -> Figure:
        """Draw the curve behind each date: the paper's loss, or else the fall in likelihood.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot_loss()
        """
        from ccpstats.results import plots

        return plots.plot_loss(self, ax)

    @cached_property
    def _problem(self) -> Problem:
        return self._settings.problem(self._design)

    @cached_property
    def _dating(self) -> Dating:
        return self._settings.dating(self._design)

    @cached_property
    def _changes(self) -> list[Change]:
        breaks = self._dating.points
        with self._working():
            return list_changes(self._problem, self._settings.method, self._found, breaks)

    @cached_property
    def _date_sets(self) -> list[DateSet]:
        return self._find_date_sets(0.05)

    @property
    def _regime_level(self) -> float:
        return self._settings.alpha / len(self._intervals)

    def _find_date_sets(self, alpha: float) -> list[DateSet]:
        around = self._design.whole.around(self._points)
        with self._working():
            return [
                date_set(self._problem, *at, alpha) for at in zip(around, self._points, strict=True)
            ]

    def _bounds(self, alpha: float) -> list[tuple[int, int]]:
        sets = self._date_sets if alpha == 0.05 else self._find_date_sets(alpha)
        return [(found.lower, found.upper) for found in sets]

    def _settled(self) -> CCPResults:
        """Work out what a table of many groups needs, and let go of the working arrays."""
        _ = self.pvalue, self._changes
        del self._problem
        return self

    def _working(self, title: str = "Testing") -> AbstractContextManager[None]:
        return self._problem.tester.sample.progress.task(title, "subsets")
