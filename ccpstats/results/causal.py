"""The result of `ccp`."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccpstats.analysis.findings import Findings
from ccpstats.analysis.notes import screened_from
from ccpstats.analysis.sensitivity import Tally, tally_dates
from ccpstats.engines.algebra import group_sums
from ccpstats.engines.glm import FAMILIES
from ccpstats.formula import capture_scope
from ccpstats.intervals import Interval
from ccpstats.panel.means import DatedFindings
from ccpstats.report.causal import REGIMES_SHOWN, Regime, causal_summary, sharing_a_line
from ccpstats.report.changes import ON_LOGS, Described, what_happened
from ccpstats.report.effects import effects_table
from ccpstats.report.page import MOST_PLOTS, Page, Plot, causal_findings
from ccpstats.report.summary import PARAMS_KEY, TITLES, UNADJUSTED, Summary, frame_table
from ccpstats.results.base import json_records, stored_view
from ccpstats.results.effects import EffectResults, captioned_plot, effect_notes, effect_total
from ccpstats.search import Loss
from ccpstats.search.paper import BinSeg, SeededBinSeg

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CCPResults(EffectResults):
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
    @stored_view
    def adjustments(self) -> dict[str, str]:
        """A sentence for each adjustment that was made. Empty on clean data."""
        return self._findings.sentences

    @property
    @stored_view
    def pvalues(self) -> pd.DataFrame:
        """Each subset's p-value on the whole sample, each regime and each pair of regimes."""
        table = {name: self._findings.log_pvalues(i) for name, i in self._intervals.items()}
        names, subsets = self._design.written_subsets(self._findings.settings.max_terms)
        return np.exp(pd.DataFrame(table).iloc[subsets].set_axis(names))

    @property
    @stored_view
    def segments(self) -> pd.DataFrame:
        """One row per regime.

        ``first`` and ``last`` labels, ``nobs``, the best subset's ``pvalue``, that subset as
        ``invariant_set``, and the ``common_terms`` of all accepted subsets. The last two are
        tuples of optional terms, or None if no subset is accepted.
        """
        regimes = self._findings.regimes
        columns = ["nobs", "pvalue", "invariant_set", "common_terms"]
        table = pd.DataFrame([*map(self._findings.segment, regimes)], columns=columns)
        table.insert(0, "first", self._design.labels[[regime.start for regime in regimes]])
        table.insert(1, "last", self._design.labels[[regime.stop - 1 for regime in regimes]])
        return table.rename_axis("segment")

    @property
    @stored_view
    def loss(self) -> pd.Series | None:
        """The causal stability loss by time label for ``method="loss"``; otherwise None."""
        if not isinstance(self._findings.settings.method, Loss):
            return None
        (curve,) = self._findings.curves()
        return pd.Series(curve.values, index=self._design.labels[curve.rows], name="loss")

    @stored_view
    def compare(self) -> pd.DataFrame:
        """List every structural (Bai-Perron) or causal change.

        ``kind == "non-causal"`` includes undecided changes, so filter on ``verdict``.

        Returns
        -------
        DataFrame
            A row for each change, with these columns:

            - ``position``, ``date``, ``last_before``: the new regime's first row, and the old
              one's last.
            - ``kind``: "causal" if the search found it, and otherwise "non-causal".
            - ``structural``: whether Bai-Perron finds it.
            - ``pvalue``: of "some subset is stable across it", between its neighbours and adjusted
              for the number of changes. That of a causal change is at most `alpha`.
            - ``invariant_set``: that subset, as a tuple of optional terms; None if there is none.
            - ``verdict``: "causal"; "non-causal" if a term moved given that subset; or "undecided".
            - ``moved``: those terms.
            - ``shape``: "step", "gradual", "temporary", "turn", "season", "slopes" or "noise". A
              gradual or fading change has one row, at its start. An episode with a sharp end has
              two, and both are "temporary".
            - ``until``: the last date of a gradual or temporary change, and otherwise missing. A
              fading one lasts until an eighth of it is left.

        Examples
        --------
        >>> from ccpstats import ccp, simulation
        >>> data = simulation.scenario("experiment3").simulate(1000, seed=0)
        >>> ccp("y ~ .", data).compare()["verdict"].tolist()
        ['causal', 'non-causal', 'causal']
        """
        design, changes, shapes = self._design, self._findings.changes, self._findings.shapes
        rows = np.array([change.row for change in changes], dtype=int)
        sets = [self._findings.stable(change) for change in changes]
        verdicts = self._findings.verdicts
        moved = [*map(self._findings.moved, verdicts)]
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
                "shape": pd.Series([shape.name for shape in shapes], dtype=str),
                "until": self._labels_of([shape.last for shape in shapes]),
            }
        )

    @stored_view
    def explain(self) -> pd.DataFrame:
        """Say what changed at each row of `compare`, and by how much.

        A causal change is described by a subset that is stable on both sides and holds no effect
        of the response; a non-causal one by each term that moved, regressed on the stable ones;
        and an undecided one by the full regression. The dates are taken as known.

        Returns
        -------
        DataFrame
            ``position``, ``date``, ``variable``, ``quantity``, ``before``, ``after``, their
            ``difference``, and its ``std_err`` and ``pvalue``. A quantity is a coefficient, the
            "noise" (its standard deviation) or the "level": the mean in the new regime, against
            that of the same rows without the change. Both leave out where a random walk went
            after the change. These sizes come from a fit to both sides, so they are sharper than
            those of `effect`, and must not be added up over rows.
            A gradual or temporary change's level is at its full height, and a new seasonal pattern
            has one for each place in its cycle, such as "level in May".
            Where the "trend" turns, that is its slope for one period. A GLM has no noise, and adds
            the odds or rate ``ratio``. So does the adjustment "scale", under which all but the
            level are in logs.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> table = ccp("volume ~ 1", datasets.load_nile(), time="year").explain()
        >>> table.set_index("quantity").loc["level", ["before", "after"]].astype(int).tolist()
        [1097, 849]
        """
        pairs = zip(self._findings.changes, self._findings.explanations, strict=True)
        found = [(change.row, q) for change, explanation in pairs for q in explanation.quantities]
        rows = np.array([row for row, _ in found], dtype=int)
        before, after, std_err, pvalue, ratio = np.reshape([q[2:] for _, q in found], (-1, 5)).T
        columns = {
            "position": self._design.positions[rows],
            "date": self._design.labels[rows],
            "variable": np.array([q.variable for _, q in found], dtype=object),
            "quantity": np.array([q.name for _, q in found], dtype=object),
            "before": before,
            "after": after,
            "difference": after - before,
            "std_err": std_err,
            "pvalue": pvalue,
        }
        return pd.DataFrame(columns | ({"ratio": ratio} if ratio_name(self._findings) else {}))

    @stored_view
    def components(self) -> pd.DataFrame:
        """Split the response into what the model makes of it.

        Returns
        -------
        DataFrame
            On the caller's index, those that apply of ``trend``, ``calendar``, ``covariates``,
            ``changes`` and ``noise``. They add up to the response, or to its log under the
            adjustment "scale". Under a link, each is what it adds to the mean, in that order.
            A panel also has the ``units``' levels.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> list(ccp("drivers ~ 1", datasets.load_seatbelts(), time="month").components())
        ['trend', 'calendar', 'changes', 'noise']
        """
        parts = self._findings.components.parts
        table = {name: self._design.aligned(part, name).to_numpy() for name, part in parts.items()}
        return pd.DataFrame(table, index=self._design.index)

    def glm(self, segment: int, subset: str | Iterable[str] | None = None) -> Any:
        """Fit one regime as a statsmodels GLM, of the analysis's family and with its exposure.

        Parameters
        ----------
        segment, subset
            As for `ols`.

        Notes
        -----
        As in statsmodels, the standard errors allow for overdispersion only under a robust
        ``cov_type``. Those of `explain` always do.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> res = ccp("VanKilled ~ 1", datasets.load_seatbelts(), exposure="kms")
        >>> type(res.glm(0).family).__name__
        'Poisson'
        """
        return self._checked(self._findings.glm(*self._selection(segment, subset)), segment)

    def sensitivity(self) -> pd.DataFrame:
        """Search again under nearby settings, and count how many find each causal change.

        One setting varies at a time: `min_size` is halved and doubled, `alpha` is divided by 5
        and doubled, and two other values each of `cov_type` and `lags` are tried. The adjustments
        that were made are left out, each in turn and all at once. A setting that would
        only repeat a search is skipped. Dates within 2% of the sample count as one.

        Returns
        -------
        DataFrame
            ``position``, ``date``, the ``share`` of settings that find it, and those
            ``settings``, of which "as called" is this result. ``attrs["settings"]`` has all.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> table = ccp("volume ~ 1", datasets.load_nile(), time="year").sensitivity()
        >>> int(table.loc[table["share"].idxmax(), "date"])
        1899
        """
        return self._tallied(tally_dates(self._findings, capture_scope(*self._texts)))

    def summary(
        self,
        *,
        explain: bool = False,
        sensitivity: bool = False,
        params: bool = False,
        effect: bool = False,
    ) -> Summary:
        """Summarise as a statsmodels ``Summary``, with text, HTML, LaTeX and CSV forms.

        Parameters
        ----------
        explain, sensitivity : bool
            Whether to add the table of the method of that name.
        params : bool
            Whether to add the regimes' coefficients side by side, with standard errors.
        effect : bool
            Whether to add the mean and the sum of each causal change's `effect`.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> "1899" in ccp("volume ~ 1", datasets.load_nile(), time="year").summary().as_latex()
        True
        """
        found, summary = self._findings, self._plain_summary()
        if effect and self._effects:
            effects = self._effects.values()
            summary.extend([effects_table([*map(effect_total, effects)])], effect_notes(effects))
        if params:
            key = PARAMS_KEY + UNADJUSTED if self.adjustments else PARAMS_KEY
            summary.extend(self._params_tables(), [key])
        if explain:
            summary.tables.append(frame_table(TITLES["explain"], self.explain()))
        if sensitivity:
            table = self._tallied(tally_dates(found, capture_scope(*self._texts)))
            summary.tables.append(frame_table(TITLES["sensitivity"], table))
        return summary

    def to_dict(self, *, sensitivity: bool = False) -> dict[str, Any]:
        """Return the settings, changes, explanations, regimes and notes as plain JSON types.

        Parameters
        ----------
        sensitivity : bool
            Whether to add that table too, which takes up to 17 more searches.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> ccp("volume ~ 1", datasets.load_nile(), time="year").to_dict()["dates"]
        [1899]
        """
        shown = self._plain_dict()
        if sensitivity:
            tally = tally_dates(self._findings, capture_scope(*self._texts))
            shown["sensitivity"] = json_records(self._tallied(tally))
        return shown

    def plot(
        self, ax: Axes | Sequence[Axes] | None = None, *, unit: Hashable | None = None
    ) -> Figure:
        """Draw the response, with its old equation carried past each causal change.

        The old equation is what `effect` expects from the earlier rows alone, and it ends where
        its band says little. Further panels show the gap between the two, and each term that
        moved. The response's seasonal swings are taken out, and the bold lines are moving averages.
        Where rows share dates, their means are drawn, with a panel for each slope or noise that
        changed.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            As many panels are drawn as there are axes.
        unit : optional
            Draw this unit of a panel instead, beside what the others predict for it.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot()
        """
        from ccpstats.report.plots import story

        if unit is not None:
            return self._plot_unit(unit, ax)
        found, dates = self._findings, self._design.date_numbers.tolist()
        effects = {dates[row]: effect_total(effect) for row, effect in self._effects.items()}
        events = [
            story.Event(
                dates[change.row],
                verdict.name,
                found.explanation(number).counterfactuals,
                found.shape(number).last,
                effects.get(dates[change.row]),
            )
            for number, (change, verdict) in enumerate(
                zip(found.changes, found.verdicts, strict=True)
            )
        ]
        swings = found.components.swings if found.model.has_time else None
        bounds = {dates[row]: (dates[a], dates[b]) for row, (a, b) in self._bounds.items()}
        design = found.shown if isinstance(found, DatedFindings) else self._design
        units = None if self._design.unit is None else self._changed_units()
        return story.plot_story(design, events, bounds, found.model.outlier_rows, swings, ax, units)

    def plot_components(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw the response and each of its `components`, with the changes marked.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each component, and perhaps one more for the response.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("drivers ~ 1", datasets.load_seatbelts(), time="month").plot_components()
        """
        from ccpstats.report.plots.story import plot_components

        found, name = self._findings, self._design.response_name
        dates, pairs = self._design.date_numbers, zip(found.changes, found.verdicts, strict=True)
        verdicts = {int(dates[change.row]): verdict.name for change, verdict in pairs}
        name = name if found.log_offset is None else f"log of {name}"
        parts = {
            n: group_sums(dates, p) / np.bincount(dates) for n, p in found.components.parts.items()
        }
        return plot_components(found.series, name, parts, verdicts, ax)

    def plot_pvalues(self, ax: Axes | None = None) -> Figure:
        """Draw the p-value table, with accepted cells dark. Many subsets are cut to the best.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot_pvalues()
        """
        from ccpstats.report.plots import evidence

        alpha = self._findings.settings.alpha
        return evidence.plot_pvalues(self._design, self.pvalues, self._intervals, alpha, ax)

    def plot_loss(self, ax: Axes | None = None) -> Figure:
        """Draw the curve behind each date: the paper's loss, or else the fall in likelihood.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot_loss()
        """
        from ccpstats.report.plots import evidence

        curves = dict(zip(self._points, self._findings.curves(), strict=True))
        is_loss = isinstance(self._findings.settings.method, Loss | BinSeg | SeededBinSeg)
        return evidence.plot_loss(self._design, curves, is_loss, ax)

    def _page(self) -> Page:
        design, effects = self._design, self._effects
        units = None if design.unit is None else self.units()
        totals = {row: effect_total(effect) for row, effect in effects.items()}
        findings = causal_findings(design, self.pvalue, self._described(), totals, units)
        findings += [doubt for effect in effects.values() for doubt in effect.doubts]
        caption = (
            f"{design.response_name} over time. After a causal change, the dashed line is what the "
            "earlier rows predict."
        )
        plots = [Plot(self.plot, caption), *map(captioned_plot, effects.values())][:MOST_PLOTS]
        if units is not None:
            plots.append(Plot(self.plot_units, "Each unit's gap from what the others predict."))
        summary = self.summary(params=True, effect=True)
        return Page(
            "Causal change points", design.formula, [*dict.fromkeys(findings)], plots, summary
        )

    @stored_view
    def _plain_summary(self) -> Summary:
        found, design = self._findings, self._design
        bounds = zip(found.regimes, [(0, 0), *self._bounds.values()], strict=True)
        regimes = [
            Regime(span, ends, found.segment(span)[2], found.can_test(span))
            for span, ends in bounds
        ]
        testable = {
            f"Regime {n}": regime.span for n, regime in enumerate(regimes) if regime.testable
        }
        shown = [("Sample", design.whole)]
        if self._points:
            shown += list(testable.items())[:REGIMES_SHOWN]
        log_pvalues = {name: found.log_pvalues(interval) for name, interval in shown}
        facts = self._facts | found.ran._asdict() | {"allowed": list(found.phrases.values())}
        facts["trend"] = found.trend_ends() if found.model.has_trend and not found.changes else None
        units = None if design.unit is None else self.units()
        changes = self._described(skipped=sharing_a_line([v.name for v in found.verdicts]))
        outliers = found.outliers()
        return causal_summary(
            design, facts, regimes, log_pvalues, found.notes(), changes, units, outliers
        )

    @stored_view
    def _plain_dict(self) -> dict[str, Any]:
        found, described = self._findings, self._described()
        words = {"reason": [c.reason for c in described], "what": [c.what for c in described]}
        tables = {
            "ran": found.ran._asdict(),
            "adjustments": self.adjustments,
            "screened": list(self._design.terms)
            if screened_from(found.design, found.unscreened)
            else None,
            "changes": json_records(self.compare().assign(**words)),
            "explain": json_records(self.explain()),
            "segments": json_records(self.segments),
            "notes": found.notes(),
        }
        if self._design.unit is not None:
            tables["units"] = json_records(self.units())
        return super().to_dict() | self._facts | tables

    def _described(self, skipped: Container[int] = ()) -> list[Described]:
        """The changes, and what happened at each.

        That takes time to work out, and is left blank for the changes whose numbers are `skipped`.
        """
        found, dates, described = self._findings, self._design.date_numbers, []
        ratio, is_positive = ratio_name(found), bool(self._design.response.min() >= 0)
        for number, (change, verdict) in enumerate(zip(found.changes, found.verdicts, strict=True)):
            entry = Described(
                change.row,
                int(dates[change.row]),
                change.is_structural,
                change.pvalue,
                found.stable(change),
                verdict.name,
                found.moved(verdict),
                verdict.reason,
            )
            if number not in skipped:
                sizes = found.shape(number), found.explanation(number).quantities
                entry = entry._replace(
                    what=what_happened(found.series, entry, *sizes, ratio, is_positive)
                )
            described.append(entry)
        return described

    def _tallied(self, tally: Tally) -> pd.DataFrame:
        rows, finders = np.array(list(tally.finders), dtype=int), tally.finders.values()
        table = pd.DataFrame(
            {
                "position": self._design.positions[rows],
                "date": self._design.labels[rows],
                "share": np.array([len(names) for names in finders]) / len(tally.settings),
                "settings": pd.Series(list(map(tuple, finders)), dtype=object),
            }
        )
        table.attrs["settings"] = tally.settings
        return table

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
            "family": self._findings.family,
        }


def ratio_name(findings: Findings) -> str:
    """What the ratios of `explain` are called, if it has any."""
    if family := FAMILIES[findings.family]:
        return family.ratio
    return "" if findings.log_offset is None else ON_LOGS
