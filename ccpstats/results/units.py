"""What the result of `ccp` says of a panel's single units."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccpstats.analysis.findings import Findings
from ccpstats.arrays import Ints
from ccpstats.errors import CCPError, suggestion
from ccpstats.frames import places_among
from ccpstats.panel import PanelFindings
from ccpstats.results.base import stored_view
from ccpstats.results.regimes import RegimeResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class UnitResults(RegimeResults[Findings]):
    """The part of `CCPResults` that needs ``unit=``."""

    @stored_view
    def units(self) -> pd.DataFrame:
        """List each change in the level of a single unit, against the other units.

        Returns
        -------
        DataFrame
            The ``unit``, and the ``date`` from which it differs. The ``verdict`` is "causal" if no
            subset of the terms accounts for it, "non-causal" if one does and a term ``moved``
            in that unit, and otherwise "undecided". The ``difference`` and its ``std_err`` are on
            the scale of the tests: under a log or a link, its ``ratio`` is added. The ``pvalue``
            allows for all units, dates and shapes, so `alpha` holds over the whole table. The
            ``shape`` is "step", "gradual" or "temporary". The last two have their ``difference`` at
            its full height, and their last date in ``until``.

        Examples
        --------
        >>> from ccpstats import ccp, simulation
        >>> firms = simulation.panel(seed=0)
        >>> res = ccp("sales ~ price + ads + reviews", firms, time="year", unit="firm")
        >>> res.units()[["unit", "date", "verdict"]]
             unit  date verdict
        0  firm07  2006  causal
        """
        found, design = self._panel, self._design
        assert design.unit_names is not None and design.units is not None
        changes = found.unit_changes
        rows = np.array([change.row for change in changes], dtype=int)
        table = pd.DataFrame(
            {
                "unit": design.unit_names[design.units[rows]],
                "date": design.labels[rows],
                "verdict": pd.Series([change.verdict for change in changes], dtype=str),
                **{
                    name: np.array([getattr(change, name) for change in changes], dtype=float)
                    for name in ("difference", "std_err", "pvalue")
                },
                "moved": pd.Series(
                    [tuple(design.terms[t] for t in c.moved) for c in changes], dtype=object
                ),
            }
        )
        if found.has_link:
            table["ratio"] = np.exp(table["difference"])
        shapes = pd.Series([change.shape for change in changes], dtype=str)
        return table.assign(shape=shapes, until=self._labels_of([c.until for c in changes]))

    def plot_units(self, ax: Axes | None = None) -> Figure:
        """Draw units by date, coloured by each one's gap from what the others predict for it.

        The changes of `units` are marked. Of many units, those with a change or the widest gaps
        are shown.

        Examples
        --------
        >>> from ccpstats import ccp, simulation
        >>> res = ccp("sales ~ price + ads", simulation.panel(seed=0), time="year", unit="firm")
        >>> figure = res.plot_units()
        """
        from ccpstats.report.plots.units import plot_units

        found = self._panel
        verdicts = {change.row: change.verdict for change in found.unit_changes}
        return plot_units(
            self._design,
            found.series,
            found.steps.gaps(),
            verdicts,
            self._points,
            found.tested_name,
            ax,
        )

    def _rows_of(self, unit: Hashable) -> Ints:
        design = self._panel.design
        assert design.unit_names is not None and design.units is not None
        if (
            not isinstance(unit, Hashable)
            or (place := places_among(design.unit_names, [unit])[0]) < 0
        ):
            raise CCPError(
                f"{unit!r} is not a unit. {suggestion(unit, design.unit_names, 'units')}"
            )
        return np.flatnonzero(design.units == place)

    def _changed_units(self) -> int:
        """How many single units have a causal change."""
        return int(self.units().query("verdict == 'causal'")["unit"].nunique())

    def _labels_of(self, dates: Sequence[int | None]) -> pd.Series:
        """The label of each of these numbered `dates`, or a missing one."""
        labels = pd.Series(self._design.labels[self._design.edges[:-1]])
        return labels.reindex([-1 if date is None else date for date in dates]).reset_index(
            drop=True
        )

    @property
    def _panel(self) -> PanelFindings:
        if self._design.unit is None or not isinstance(self._findings, PanelFindings):
            raise CCPError("This result has no units. Name their column in ccp(..., unit=).")
        return self._findings
