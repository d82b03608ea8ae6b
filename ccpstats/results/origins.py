"""The result of `ccp_each`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccpstats.analysis import OriginFindings
from ccpstats.errors import counted, listed, suggestion
from ccpstats.explain.events import Origin
from ccpstats.report.changes import response_clauses
from ccpstats.report.origins import TITLE, origin_findings, origins_summary
from ccpstats.report.page import MOST_PLOTS, Page, Plot
from ccpstats.report.summary import Summary
from ccpstats.results.base import Results, fill_views, json_records, stored_view
from ccpstats.results.causal import CCPResults, ratio_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class OriginResults(Results[OriginFindings], Mapping[str, CCPResults]):
    """The origins of change among many variables. Made by `ccp_each`.

    It maps each variable to the `CCPResults` with that one as the response. Those were tested at
    ``alpha`` divided by the number of variables, and their own p-values are not adjusted.

    Examples
    --------
    >>> from ccpstats import ccp_each, datasets
    >>> belts = datasets.load_seatbelts()
    >>> res = ccp_each("~ np.log(front) + np.log(rear)", belts, time="month")
    >>> res["np.log(front)"].compare()["verdict"].iloc[-1]
    'causal'
    """

    def __getitem__(self, variable: Hashable) -> CCPResults:
        if str(variable) not in self._results:
            cure = self.errors.get(str(variable)) or suggestion(variable, self, "variables")
            raise KeyError(f"{variable!r} has no result. {cure}")
        return self._results[str(variable)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings.variables)

    def __len__(self) -> int:
        return len(self._findings.variables)

    def __repr__(self) -> str:
        found = self._findings
        each = [f"{listed(e.origin_names, 3)} at {found.design.date(e.row)}" for e in found.events]
        shown = "; ".join(each[:3]) + (f"; {len(each) - 3} more" if each[3:] else "")
        return f"<OriginResults of {counted(len(self), 'variable')}: {shown or 'no origin'}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_results"}

    @property
    def pvalue(self) -> float:
        """The p-value for "no variable has a causal change"."""
        return self._findings.pvalue

    @property
    def errors(self) -> dict[str, str]:
        """The message of each variable that could not be the response."""
        return self._findings.errors

    @property
    @stored_view
    def table(self) -> pd.DataFrame:
        """A row for each causal change of any variable, earliest first.

        - ``position``, ``date``: the first row of the change.
        - ``variable``: the origin, whose mechanism changed.
        - ``pvalue``: as in ``compare()``, but adjusted for the number of variables too.
        - ``shape``, ``until``: as in ``compare()``. An episode has a second row at its end, unless
          that falls within the same event.
        - ``followers``: a tuple of the variables that moved then while their mechanisms held.
        - ``event``: changes that fall together have one number, from 1, and the same followers.
        """
        design, events = self._findings.design, self._findings.events
        pairs = [(o, number) for number, event in enumerate(events) for o in event.origins]
        pairs.sort(key=lambda pair: (pair[0].row, pair[0].pvalue))
        origins, rows = [o for o, _ in pairs], np.array([o.row for o, _ in pairs], dtype=int)
        lasts = [-1 if origin.last is None else origin.last for origin in origins]
        return pd.DataFrame(
            {
                "position": design.positions[rows],
                "date": design.labels[rows],
                "variable": pd.Series([origin.variable for origin in origins], dtype=str),
                "pvalue": np.array([origin.pvalue for origin in origins], dtype=float),
                "shape": pd.Series([origin.shape for origin in origins], dtype=str),
                "followers": pd.Series([events[n].follower_names for _, n in pairs], dtype=object),
                "until": pd.Series(design.labels).reindex(lasts).reset_index(drop=True),
                "event": np.array([number + 1 for _, number in pairs], dtype=int),
            }
        )

    @stored_view
    def summary(self) -> Summary:
        """Summarise the events as a statsmodels ``Summary``, with text, HTML, LaTeX and CSV forms.

        Examples
        --------
        >>> from ccpstats import ccp_each, datasets
        >>> res = ccp_each("~ front + rear", datasets.load_seatbelts(), time="month")
        >>> "front fell by" in str(res.summary())
        True
        """
        found = self._findings
        return origins_summary(found.design, self._facts, found.events, self._what, found.notes())

    @stored_view
    def to_dict(self) -> dict[str, Any]:
        """Return the settings, the `table`, each variable's results and the notes as JSON types.

        Examples
        --------
        >>> from ccpstats import ccp_each, datasets
        >>> res = ccp_each("~ front + rear", datasets.load_seatbelts(), time="month")
        >>> res.to_dict()["changes"][-1]["variable"]
        'front'
        """
        design = self._findings.design
        return {
            "formula": design.formula,
            "nobs": design.nobs,
            "dropped": dict(design.dropped),
            "alpha": float(self._findings.alpha),
            "pvalue": self.pvalue,
            "changes": json_records(self.table),
            "variables": [{"variable": name, **one.to_dict()} for name, one in self.items()],
            "errors": [{"variable": name, "error": text} for name, text in self.errors.items()],
            "notes": self._findings.notes(),
        }

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the variables by date, with a mark where each was an origin or a follower.

        Each has a lane and a scale of its own, and the bold lines are moving averages. Those of the
        earliest event come first, and at most 40 are drawn.

        Parameters
        ----------
        ax : Axes, optional

        Examples
        --------
        >>> from ccpstats import ccp_each, datasets
        >>> figure = ccp_each("~ front + rear", datasets.load_seatbelts(), time="month").plot()
        """
        from ccpstats.report.plots.origins import plot_origins

        design = self._findings.design
        columns = [design.term_of_column.tolist().index(design.terms.index(n)) for n in self]
        values = dict(zip(self, design.exog.T[columns], strict=True))
        return plot_origins(design, values, self._findings.events, ax)

    def _page(self) -> Page:
        found = self._findings
        findings = origin_findings(found.design, self._facts, found.events, self._what)
        origins = dict.fromkeys(name for event in found.events for name in event.origin_names)
        caption = "{}. After a causal change, the dashed line is what the earlier rows predict."
        plots = [
            Plot(self.plot, "The variables by date, each on a scale of its own."),
            *(Plot(self[name].plot, caption.format(name)) for name in origins),
        ]
        subject = found.design.formula
        return Page(TITLE.capitalize(), subject, findings, plots[:MOST_PLOTS], self.summary())

    def _fill_views(self) -> None:
        for name, findings in self._findings.variables.items():
            fill_views(self[name], findings)
            findings.clear_cache()
        super()._fill_views()

    def _what(self, origin: Origin) -> str:
        found = self._findings.variables[origin.variable]
        shape, quantities = found.shape(origin.number), found.explanation(origin.number).quantities
        ratio, is_positive = ratio_name(found), bool(found.design.response.min() >= 0)
        clauses = response_clauses(
            found.series, shape, quantities, ratio, is_positive, origin.is_end
        )
        return "; ".join(clauses)

    @property
    def _facts(self) -> dict[str, Any]:
        found = self._findings
        return {"variables": found.count, "alpha": found.alpha, "pvalue": self.pvalue}

    @cached_property
    def _results(self) -> dict[str, CCPResults]:
        return {
            name: CCPResults(findings, self._call and f"{self._call}[{name!r}]")
            for name, findings in self._findings.variables.items()
        }
