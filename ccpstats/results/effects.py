"""What would have happened without a change, and what is to come: the results' part of that."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccpstats.analysis.effects import Effect, effect_of, forecast_of, series_basis, span_of
from ccpstats.analysis.notes import faded_notes
from ccpstats.errors import CCPError, check_fraction, warn
from ccpstats.formula import Design, capture_scope
from ccpstats.intervals import Interval
from ccpstats.model import ModelOptions
from ccpstats.panel.effects import common_effect, forecast_of_means, unit_basis
from ccpstats.report.effects import KEY, Total, effect_sentence
from ccpstats.report.page import Plot
from ccpstats.results.base import stored_view
from ccpstats.results.units import UnitResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class EffectResults(UnitResults):
    """The part of `CCPResults` that carries the earlier rows' model on."""

    @stored_view
    def effect(
        self,
        date: Any = None,
        *,
        until: Any = None,
        unit: Hashable | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Set the response from a date on against what would have happened without a change.

        What is expected comes from a model that is chosen and fitted on the rows before the date
        alone, given the covariates as they were. Terms that are effects of the response are left
        out. The bands allow for the noise, and for errors in the coefficients, season and trend.

        Parameters
        ----------
        date : time label, optional
            The first row of the effect. It may be left out if there is one causal change.
        until : time label, optional
            The last row. Default: that before the next causal change, or the sample's last.
        unit : optional
            Set this unit of a panel against what the others predict for it. Without it, the
            effect is that on each date's mean.
        alpha : float
            One minus the bands' coverage.

        Returns
        -------
        DataFrame
            By time label, in the response's own units: ``observed``; ``expected``, with its band
            from ``lower`` to ``upper``; their difference, the ``effect``; and its running sum
            ``cumulative``, with ``cumulative_lower`` and ``cumulative_upper``.
            ``attrs["summary"]`` has the total in words, and ``attrs["notes"]`` the notes.

        Warns
        -----
        CCPWarning
            If terms are left out, if the band grows too wide to say much, or if the change has
            faded long before the last row.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> table = ccp("volume ~ 1", datasets.load_nile(), time="year").effect(until=1908)
        >>> len(table), bool(table["cumulative_upper"].iloc[-1] < 0)
        (10, True)
        """
        return effect_table(self._effect(date, until, unit, alpha))

    def plot_effect(
        self,
        date: Any = None,
        *,
        until: Any = None,
        unit: Hashable | None = None,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Draw the observed against the expected, their gap, and its sum, each with a band.

        Parameters
        ----------
        date, until, unit, alpha
            As for `effect`.
        ax : Axes or sequence of Axes, optional
            As many of the three panels are drawn as there are axes.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot_effect(until=1908)
        """
        found = self._effect(date, until, unit, alpha)
        warn(*found.doubts)
        return effect_plot(found, ax, unit)

    def forecast(self, future: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Forecast under the last regime, with its calendar, holidays, trend and dynamics.

        Parameters
        ----------
        future : int, DataFrame, polars DataFrame or dict
            A number of rows; or the rows themselves, with their times, their covariates, and any
            exposure or trials. Lags reach back into the sample. Where rows share dates, each
            date's mean is forecast.
        alpha : float
            One minus the band's coverage.

        Returns
        -------
        DataFrame
            By time label, in the response's own units: the ``mean``, and the band for one row from
            ``lower`` to ``upper``.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> ccp("volume ~ 1", datasets.load_nile(), time="year").forecast(2).index.tolist()
        [1971, 1972]
        """
        check_fraction(alpha, "alpha")
        design, options = self._design, self._findings.settings.model_options
        scope, points = capture_scope(*self._texts), self._points
        if design.dates is None:
            rows, found = forecast_of(
                series_basis(design, options, points, ()), future, scope, alpha
            )
            labels = rows.labels
        else:
            means = forecast_of_means(design, options, points, future, scope, alpha)
            labels, found = means.design.labels[means.first :], means.outlook
        columns = {"mean": found.expected, "lower": found.lower, "upper": found.upper}
        return pd.DataFrame(columns, labels)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_effects"}

    def _effect(self, date: Any, until: Any, unit: Hashable | None, alpha: float) -> Effect:
        check_fraction(alpha, "alpha")
        if unit is not None:
            return self._unit_effect(date, until, unit, alpha)
        starts = self._findings.starts if date is None else []
        span = span_of(self._design, date, until, self._points, starts)
        return self._effect_over(span, alpha, is_named=until is not None)

    def _effect_over(self, span: Interval, alpha: float = 0.05, is_named: bool = False) -> Effect:
        """Unless the user has named its end, a `span` may run far past a change that fades."""
        found = self._findings
        options, effects = found.settings.model_options, found.effects_in(span)
        effect = effect_over(self._design, options, self._points, effects, span, alpha)
        last = None if is_named else found.faded_by(span.start)
        return replace(effect, doubts=[*effect.doubts, *faded_notes(self._design, span, last)])

    @cached_property
    def _effects(self) -> dict[int, Effect]:
        """By its first row, that of each causal change which has rows enough before it."""
        effects, starts = {}, self._findings.starts
        for regime in self._findings.regimes:
            with suppress(CCPError):
                if regime.start in starts:
                    effects[regime.start] = self._effect_over(regime)
        return effects

    def _unit_effect(self, date: Any, until: Any, unit: Hashable, alpha: float) -> Effect:
        found, design, rows = self._panel, self._design, self._rows_of(unit)
        assert design.units is not None
        changed = np.array([c.row for c in found.unit_changes if c.verdict == "causal"], dtype=int)
        points = np.flatnonzero(np.isin(rows, changed)).tolist()
        span = span_of(design.take(rows), date, until, points, points)
        options, effects = found.settings.model_options, found.effects_in_unit(rows, span)
        basis = unit_basis(design, options, effects, rows, span.start, design.units[changed])
        return effect_of(basis._replace(points=points), span, alpha)

    def _plot_unit(self, unit: Hashable, ax: Axes | Sequence[Axes] | None) -> Figure:
        from ccpstats.report.plots.units import plot_unit

        found, rows = self._panel, self._rows_of(unit)
        changes = [change for change in found.unit_changes if change.row in rows]
        verdicts = {int(np.searchsorted(rows, c.row)): c.verdict for c in changes}
        of_unit = self._design.take(rows)
        expected = found.in_own_units(found.panel.variables[-1] - found.steps.gaps())[rows]
        for first in [row for row, verdict in verdicts.items() if verdict == "causal"][:1]:
            with suppress(CCPError):  # there may be too few rows before it
                effect = self._unit_effect(of_unit.labels[first], of_unit.labels[-1], unit, 0.05)
                expected[first:] = effect.outlook.expected / of_unit.trials[first:]
        return plot_unit(of_unit, str(unit), expected, verdicts, ax)


def effect_over(
    design: Design,
    options: ModelOptions,
    points: Sequence[int],
    effects: Collection[str],
    span: Interval,
    alpha: float,
) -> Effect:
    """The effect on one series, or on the dates' means. Terms that are `effects` are left out."""
    if design.dates is not None:
        return common_effect(design, options, points, effects, span, alpha)
    return effect_of(series_basis(design, options, points, effects), span, alpha)


def effect_table(effect: Effect) -> pd.DataFrame:
    """Give it the caller's labels, and warn of its doubts."""
    warn(*effect.doubts)
    table = pd.DataFrame(effect.columns, effect.design.labels[effect.first :], copy=True)
    table.attrs["summary"] = effect_sentence(effect_total(effect))
    table.attrs["notes"] = [*effect.doubts, *effect.notes]
    return table


def effect_total(effect: Effect) -> Total:
    """What a summary says of it."""
    return Total(
        effect.design, effect.first, effect.columns, effect.alpha, effect.trials, effect.telling
    )


def effect_notes(effects: Collection[Effect]) -> list[str]:
    """The notes that go with the table of these `effects` in a summary."""
    notes = (note for effect in effects for note in (*effect.doubts, *effect.notes))
    return [KEY, *dict.fromkeys(notes)] if effects else []


def effect_plot(
    effect: Effect, ax: Axes | Sequence[Axes] | None, unit: Hashable | None = None
) -> Figure:
    """Draw it, under the name of any `unit`."""
    from ccpstats.report.plots.effect import plot_effect

    name = None if unit is None else str(unit)
    return plot_effect(effect_total(effect), effect.observed, name, ax)


def captioned_plot(effect: Effect) -> Plot:
    """The plot of an `effect` for a report, with its caption."""
    total = effect_total(effect)
    caption = (
        f"{total.name} over {total.span}, against what the earlier rows predict; the gap between "
        f"them; and its running sum. The bands are at {total.coverage}."
    )
    return Plot(partial(effect_plot, effect, None), caption)
