"""The result of `breakpoints`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ccpstats.analysis import BreakFindings
from ccpstats.analysis.breaks import INTERVALS
from ccpstats.errors import check_choice, check_fraction, warn
from ccpstats.report.page import Page, Plot, breaks_findings
from ccpstats.report.summary import PARAMS_KEY, Summary
from ccpstats.report.tests import breaks_summary
from ccpstats.results.base import json_records, json_values, stored_view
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

    @property
    @stored_view
    def lwz(self) -> pd.Series:
        """The criterion of Liu, Wu and Zidek for each number of breaks, from 0."""
        return pd.Series(self._findings.lwz, name="lwz").rename_axis("breaks")

    @property
    @stored_view
    def tests(self) -> pd.DataFrame:
        """Bai and Perron's tests, with a ``statistic`` and a ``pvalue`` each.

        supF(k) tests no break against k; UDmax and WDmax, against up to five; supF(l+1|l), l breaks
        against one more. They are not divided by the number of coefficients. A p-value outside the
        tables is NaN.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> tests = breakpoints("rate ~ 1", datasets.load_real_rate(), cov_type="HAC").tests
        >>> tests.loc[["supF(1)", "supF(3|2)"], "statistic"].round(2).tolist()
        [57.91, 14.72]
        """
        tests = self._findings.tests
        table = pd.DataFrame(list(tests.values()), list(tests), ["statistic", "pvalue"], float)
        return table.rename_axis("test")

    def conf_int(self, alpha: float = 0.05, *, method: str = "Bai") -> pd.DataFrame:
        """Give a confidence interval for each break, as `CCPResults.conf_int` does.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"Bai", "LR"}
            Bai's is strucchange's, and far too narrow when the regressors trend; it then warns.
            "LR" inverts the likelihood ratio, and suits those too.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> nile = breakpoints("volume ~ 1", datasets.load_nile())
        >>> nile.conf_int(method="LR").iloc[0, :3].tolist()
        [26, 28, 29]
        """
        check_fraction(alpha, "alpha")
        method = check_choice(method, "method", INTERVALS)
        if method == "Bai" and self._findings.trends:
            doubt = (
                'The regressors trend, which makes Bai\'s interval too narrow. Pass method="LR".'
            )
            warn(doubt)
        return self._interval_table(self._findings.bounds(alpha, method))

    @stored_view
    def summary(self, *, params: bool = False) -> Summary:
        """Show the breaks with their intervals, the best partition for each number, and the tests.

        Parameters
        ----------
        params : bool
            Whether to add the regimes' coefficients side by side, with standard errors.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> "1899" in str(breakpoints("volume ~ 1", datasets.load_nile(), time="year").summary())
        True
        """
        if params:
            summary = self.summary()
            summary.extend(self._params_tables(), [PARAMS_KEY])
            return summary
        found, dating = self._findings, self._findings.dating
        facts = {"cov_type": found.cov_type, "min_size": found.min_size, "fixed": found.fixed}
        facts["select"] = found.select if found.by_bic else ""
        partitions = pd.DataFrame({"rows": dating.partitions, "rss": dating.rss, "bic": dating.bic})
        tables = partitions.assign(lwz=found.lwz), self.tests
        return breaks_summary(self._design, facts, self._bounds, *tables, found.notes())

    @stored_view
    def to_dict(self) -> dict[str, Any]:
        """Return the breaks, the partitions, the tests and the notes as plain JSON types.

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
            "lwz": json_values(self.lwz),
            "select": self._findings.select if self._findings.by_bic else None,
            "tests": json_records(self.tests.reset_index()),
            **{
                key: json_records(self._interval_table(self._findings.bounds(0.05, method)))
                for key, method in [("conf_int", "Bai"), ("conf_int_lr", "LR")]
            },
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
        from ccpstats.report.plots.evidence import plot_breaks

        return plot_breaks(
            self._design, self._findings.fitted, self._bounds, self.rss, self.bic, ax
        )

    def _page(self) -> Page:
        design, summary = self._design, self.summary(params=True)
        caption = f"{design.response_name} with its breaks, and the fit for each number of breaks."
        findings, plots = breaks_findings(design, self._bounds), [Plot(self.plot, caption)]
        return Page("Structural breaks", design.formula, findings, plots, summary)
