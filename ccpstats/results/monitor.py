"""The result of `monitor`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ccpstats.adjust.wording import phrases, sentences
from ccpstats.analysis import MonitorFindings
from ccpstats.design import as_rows, capture_scope
from ccpstats.design.design import subset_name
from ccpstats.design.labels import label_text
from ccpstats.errors import counted
from ccpstats.report.monitoring import monitor_summary
from ccpstats.report.summary import Summary
from ccpstats.results.base import Results
from ccpstats.results.plain import json_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Monitor(Results[MonitorFindings]):
    """Watches new rows, and raises an alarm when the mechanism changes. Made by `monitor`.

    Attributes
    ----------
    alarm : time label or None
        Of the row that raised it. Later rows do not change it.
    date : time label or None
        The estimated first row of the new regime.
    standing : list of tuple of str
        The optional terms of each subset that has not been rejected.
    fallen : dict
        From each other subset to the label at which it fell; None if it fell on the history.
    adjustments : dict
        A sentence for each adjustment that the history called for.
    process : DataFrame
        The ``statistic`` and its ``boundary`` by date, up to the alarm. A long one is thinned.

    Examples
    --------
    >>> from ccpstats import datasets, monitor
    >>> nile = datasets.load_nile()
    >>> monitor("volume ~ 1", nile[:25], time="year").update(nile[25:27]).standing
    [()]
    """

    def __repr__(self) -> str:
        found = self._findings
        state = f"no alarm, {counted(len(found.watches), 'subset')} standing"
        if found.alarm is not None:
            state = f"alarm at {_text(found.alarm)}, change dated {_text(found.date)}"
        return f"<Monitor {found.design.formula!r}, {counted(found.seen, 'new row')}: {state}>"

    @property
    def alarm(self) -> Any:
        return self._findings.alarm

    @property
    def date(self) -> Any:
        return self._findings.date

    @property
    def standing(self) -> list[tuple[str, ...]]:
        return [self._terms(subset) for subset in self._findings.watches]

    @property
    def fallen(self) -> dict[tuple[str, ...], Any]:
        return {self._terms(subset): label for subset, label in self._findings.fallen.items()}

    @property
    def adjustments(self) -> dict[str, str]:
        return sentences(self._findings.design, self._findings.model)

    @property
    def process(self) -> pd.DataFrame:
        return self._path.drop(columns="response")

    def update(self, rows: Any) -> Monitor:
        """Take the next row or rows, oldest first, and return this monitor.

        Parameters
        ----------
        rows : DataFrame, polars DataFrame, dict or Series
            A row with a missing value is dropped, and counted in the summary.

        Raises
        ------
        CCPError
            If rows are out of order or repeated, lack a column or have a new level. The monitor
            is then as it was.

        Examples
        --------
        >>> from ccpstats import datasets, monitor
        >>> watch = monitor("volume ~ 1", datasets.load_nile()[:25], time="year")
        >>> watch.update({"year": 1896, "volume": 1220}).alarm is None
        True
        """
        design = self._findings.design
        self._findings.update(as_rows(rows), capture_scope(design.formula, *design.kept_terms))
        return self

    def summary(self) -> Summary:
        found = self._findings
        labels = {"alarm": found.alarm, "date": found.date, "latest": found.latest}
        facts = self.to_dict() | {n: None if at is None else _text(at) for n, at in labels.items()}
        facts["allowed"] = list(phrases(found.design, found.model).values())
        subsets = [(subset_name(terms), "holds") for terms in self.standing]
        for terms, label in reversed(self.fallen.items()):
            when = "in the history" if label is None else f"at {_text(label)}"
            subsets.append((subset_name(terms), f"fell {when}"))
        return monitor_summary(found.design, facts, subsets, found.notes())

    def to_dict(self) -> dict[str, Any]:
        found = self._findings
        return {
            "formula": found.design.formula,
            "type": found.kind,
            "alpha": float(found.alpha),
            "history": found.design.nobs,
            "rows": found.seen,
            "dropped": found.dropped,
            "alarm": _json(found.alarm),
            "date": _json(found.date),
            "standing": [list(terms) for terms in self.standing],
            "fallen": [{"subset": list(s), "at": _json(at)} for s, at in self.fallen.items()],
            "adjustments": self.adjustments,
            "notes": found.notes(),
        }

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw the response, and under it the evidence with its boundary.

        Parameters
        ----------
        ax : Axes or a pair of Axes, optional
            A single one gets the evidence alone.

        Examples
        --------
        >>> from ccpstats import datasets, monitor
        >>> nile = datasets.load_nile()
        >>> figure = monitor("volume ~ 1", nile[:25], time="year").update(nile[25:]).plot()
        """
        from ccpstats.report.plots.monitoring import plot_monitor

        found, marks = self._findings, {"alarm": self.alarm, "date": self.date}
        return plot_monitor(found.design, self._path, found.kind != "causal", marks, ax)

    @property
    def _path(self) -> pd.DataFrame:
        path, names = self._findings.path, ["response", "statistic", "boundary"]
        labels = pd.Index([point[1] for point in path], name=self._findings.design.labels.name)
        return pd.DataFrame([point[2:] for point in path], labels, names, dtype=float)

    def _terms(self, subset: int) -> tuple[str, ...]:
        design = self._findings.design
        return design.terms_in(design.subsets[subset])


def _text(label: Any) -> str:
    return label_text(pd.Index([label]))[0]


def _json(label: Any) -> Any:
    return None if label is None else json_values(pd.Index([label]))[0]
