"""The result of `breakpoints`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ccpstats.analysis import BreakFindings
from ccpstats.report.structural import breaks_summary
from ccpstats.report.summary import Summary
from ccpstats.results.plain import json_values
from ccpstats.results.regimes import RegimeResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class BreakpointsResults(RegimeResults[BreakFindings]):
    """Bai-Perron structural breaks. Made by `breakpoints`.

    Examples
    --------
    >>> from ccpstats import breakpoints, datasets
    >>> breakpoints("volume ~ 1", datasets.load_nile()).bic.round(1).head(3).tolist()
    [1318.2, 1270.1, 1276.5]
    """

    @property
    def rss(self) -> pd.Series:
        """The least residual sum of squares for each number of breaks, from 0."""
        return pd.Series(self._findings.dating.rss, name="rss", copy=True).rename_axis("breaks")

    @property
    def bic(self) -> pd.Series:
        """The BIC for each number of breaks, from 0."""
        return pd.Series(self._findings.dating.bic, name="bic", copy=True).rename_axis("breaks")

    def summary(self) -> Summary:
        """Show the breaks with their intervals, and the best partition for each number.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> "1899" in str(breakpoints("volume ~ 1", datasets.load_nile(), time="year").summary())
        True
        """
        found, dating = self._findings, self._findings.dating
        facts = {"cov_type": found.cov_type, "by_bic": found.by_bic, "min_size": found.min_size}
        partitions = pd.DataFrame({"rows": dating.partitions, "rss": dating.rss, "bic": dating.bic})
        return breaks_summary(self._design, facts, self._bounds, partitions, found.notes())

    def to_dict(self) -> dict[str, Any]:
        """Return the breaks, the partitions and the notes as plain JSON types.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> breakpoints("volume ~ 1", datasets.load_nile()).to_dict()["partitions"][:3]
        [[], [28], [28, 83]]
        """
        return super().to_dict() | {
            "min_size": self._findings.min_size,
            "partitions": [
                self._design.positions[p].tolist() for p in self._findings.dating.partitions
            ],
            "rss": json_values(self.rss),
            "bic": json_values(self.bic),
            "notes": self._findings.notes(),
        }

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw the series with its breaks, and RSS and BIC by number of breaks.

        Parameters
        ----------
        ax : Axes or a pair of Axes, optional
            A single one gets the series alone.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> figure = breakpoints("volume ~ 1", datasets.load_nile(), time="year").plot()
        """
        from ccpstats.report.plots.regimes import plot_breaks

        return plot_breaks(
            self._design, self._findings.fitted, self._bounds, self.rss, self.bic, ax
        )
