"""The result of `breakpoints`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ccpstats.design import Design
from ccpstats.errors import counted
from ccpstats.invariance import Sample
from ccpstats.results.base import json_values
from ccpstats.results.regimes import RegimeResults
from ccpstats.results.summary import GRID_NOTE, Facts, Summary, Table, dropped_notes
from ccpstats.structural import Dating, break_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The table of partitions stops this many rows after the chosen one.
PARTITIONS_BEYOND = 9


class BreakpointsResults(RegimeResults):
    """Bai-Perron structural breaks. Made by `breakpoints`.

    Examples
    --------
    >>> from ccpstats import breakpoints, datasets
    >>> breakpoints("volume ~ 1", datasets.load_nile()).bic.round(1).head(3).tolist()
    [1318.2, 1270.1, 1276.5]
    """

    def __init__(
        self, design: Design, dating: Dating, min_size: int, cov_type: str, by_bic: bool
    ) -> None:
        super().__init__(design, dating.points, cov_type)
        self._dating, self._min_size, self._by_bic = dating, min_size, by_bic

    @property
    def rss(self) -> pd.Series:
        """The least residual sum of squares for each number of breaks, from 0."""
        return pd.Series(self._dating.rss, name="rss", copy=True).rename_axis("breaks")

    @property
    def bic(self) -> pd.Series:
        """The BIC for each number of breaks, from 0."""
        return pd.Series(self._dating.bic, name="bic", copy=True).rename_axis("breaks")

    def summary(self) -> Summary:
        """Show the breaks with their intervals, and the best partition for each number.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> "1899" in str(breakpoints("volume ~ 1", datasets.load_nile(), time="year").summary())
        True
        """
        design, dating = self._design, self._dating
        facts = {
            "Covariance Type": self._cov_type,
            "Breaks": f"{dating.chosen} ({'by BIC' if self._by_bic else 'as asked'})",
            "Shortest regime allowed": counted(self._min_size, "row"),
        }
        tables: list[Table] = [Facts("Bai-Perron Structural Breaks", design, facts)]
        breaks = [
            [design.date(row), design.date(row - 1), design.positions[row], *map(design.date, ends)]
            for row, ends in zip(self._points, self._bounds(0.05), strict=True)
        ]
        if breaks:
            header = ["Break at", "Last before", "Position", "[0.025", "0.975]"]
            tables.append(Table("", header, breaks, "llrrr"))
        partitions = [
            [
                f"{count}{' *' * (count == dating.chosen)}",
                f"{dating.rss[count]:.6g}",
                f"{dating.bic[count]:.2f}",
                ", ".join(map(design.date, points)),
            ]
            for count, points in enumerate(
                dating.partitions[: dating.chosen + PARTITIONS_BEYOND + 1]
            )
        ]
        tables.append(Table("", ["Breaks", "RSS", "BIC", "Dates"], partitions, "lrrl"))
        key = "* marks the choice. A date is the first row of the new regime."
        return Summary(tables, [key, *self._notes()])

    def to_dict(self) -> dict[str, Any]:
        """Return the breaks, the partitions and the notes as plain JSON types.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> breakpoints("volume ~ 1", datasets.load_nile()).to_dict()["partitions"][:3]
        [[], [28], [28, 83]]
        """
        return super().to_dict() | {
            "min_size": self._min_size,
            "partitions": [self._design.positions[p].tolist() for p in self._dating.partitions],
            "rss": json_values(self.rss),
            "bic": json_values(self.bic),
            "notes": self._notes(),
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
        from ccpstats.results import plots

        return plots.plot_breaks(self, ax)

    def _bounds(self, alpha: float) -> list[tuple[int, int]]:
        sample = Sample(self._design.full_regression(), cov_type=self._cov_type)
        pairs = zip(sample.whole.around(self._points), self._points, strict=True)
        return [break_interval(sample, around, point, alpha) for around, point in pairs]

    def _notes(self) -> list[str]:
        notes = [*self._design.doubts, *dropped_notes(self._design)]
        if self._points and min(map(len, self._intervals)) == self._min_size:
            notes.append("min_size binds: a regime is as short as allowed. Lower it to check.")
        if self._by_bic and self._dating.chosen == len(self._dating.partitions) - 1:
            notes.append(
                "BIC chose the largest allowed number of breaks, so there may be more. "
                "Lower min_size or raise max_breaks."
            )
        return notes if self._dating.is_exact else [*notes, GRID_NOTE]
