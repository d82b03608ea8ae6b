"""The result of `monitor`, and its summary."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccpstats.analysis.wording import phrases, sentences
from ccpstats.engines.glm import FAMILIES
from ccpstats.errors import counted, warn
from ccpstats.formula import capture_scope
from ccpstats.formula.design import subset_name
from ccpstats.frames import as_rows
from ccpstats.monitoring.alarms import Alarm, Size
from ccpstats.monitoring.findings import WatchFindings
from ccpstats.quantities import Quantity
from ccpstats.report.changes import ON_LOGS, clause, turn_clause
from ccpstats.report.page import Page, Plot
from ccpstats.report.summary import Facts, Summary, Table
from ccpstats.results.base import Results, json_records, json_values, stored_view
from ccpstats.time.clock import Clock
from ccpstats.time.labels import one_label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A monitor has no explain() or predict().
_ALL_STEPS = re.compile(r"^The tests, the dating(?: and|,) explain\(\)(?: and predict\(\))? ")
ALARMS_SHOWN = 10
SUBSETS_SHOWN = 8
KEYS = {
    "causal": "The alarm rings when the response's relation to every subset of the terms has "
    "changed. While one holds, only covariates have moved.",
    "OLS-CUSUM": "The alarm rings when the full regression changes, for whatever reason.",
}


class Monitor(Results[WatchFindings]):
    """Watches new rows, and raises an alarm when the mechanism changes. Made by `monitor`.

    Attributes
    ----------
    alarm : time label or None
        Of the row that raised the first alarm. Later rows do not change it.
    date : time label or None
        The estimated first row of the regime that it rang for.
    alarms : DataFrame
        A row for each alarm: ``alarm``, ``date``, the ``quantity`` that changed most clearly, and
        its ``before``, ``after``, ``difference``, ``std_err`` and any ``ratio``, as in
        `CCPResults.explain`. They are measured when the alarm rings, and so tend to be too large.
        The ``shape`` is "step", "gradual", "turn", "slopes" or "noise".
    standing : list of tuple of str
        The optional terms of each subset that has not been rejected in the current regime.
    fallen : dict
        From each other subset to the label at which it fell; None if it fell on the history.
    adjustments : dict
        A sentence for each adjustment that the current model makes.
    process : DataFrame
        The ``statistic`` and its ``boundary`` by date, while the watch ran. A long one is thinned.

    Examples
    --------
    >>> from ccpstats import datasets, monitor
    >>> nile = datasets.load_nile()
    >>> monitor("volume ~ 1", nile[:25], time="year").update(nile[25:]).date
    1899
    """

    def __repr__(self) -> str:
        found = self._findings
        state = f"no alarm, {counted(len(self.standing), 'subset')} standing"
        if found.alarms:
            label, date = map(one_label_text, found.alarms[-1][:2])
            count = f"{len(found.alarms)} alarms, the last" if len(found.alarms) > 1 else "alarm"
            state = f"{count} at {label}, change dated {date}"
        return f"<Monitor {found.design.formula!r}, {counted(found.seen, 'new row')}: {state}>"

    @property
    def alarm(self) -> Any:
        return next((alarm.label for alarm in self._findings.alarms), None)

    @property
    def date(self) -> Any:
        return next((alarm.date for alarm in self._findings.alarms), None)

    @property
    @stored_view
    def alarms(self) -> pd.DataFrame:
        alarms, none = self._findings.alarms, self._findings.design.labels[:0]
        sizes = [alarm.size or Size("unknown", np.nan, np.nan, np.nan) for alarm in alarms]
        before, after, std_err, ratio = np.reshape([size[1:] for size in sizes], (-1, 4)).T
        columns = {
            "alarm": pd.Index([alarm.label for alarm in alarms]) if alarms else none,
            "date": pd.Index([alarm.date for alarm in alarms]) if alarms else none,
            "quantity": np.array([size.quantity for size in sizes], dtype=object),
            "before": before,
            "after": after,
            "difference": after - before,
            "std_err": std_err,
            "ratio": ratio,
            "shape": np.array([alarm.shape for alarm in alarms], dtype=object),
        }
        return pd.DataFrame(columns)

    @property
    def standing(self) -> list[tuple[str, ...]]:
        standing = set(self._findings.standing)
        return [terms for terms, subset in self._subsets if subset in standing]

    @property
    def fallen(self) -> dict[tuple[str, ...], Any]:
        names: dict[int, list[tuple[str, ...]]] = {}
        for terms, subset in self._subsets:
            names.setdefault(subset, []).append(terms)
        return {
            terms: at for subset, at in self._findings.fallen.items() for terms in names[subset]
        }

    @property
    @stored_view
    def adjustments(self) -> dict[str, str]:
        found = sentences(*self._findings.chosen).items()
        return {name: _ALL_STEPS.sub("The tests ", text) for name, text in found}

    @property
    def process(self) -> pd.DataFrame:
        return self._path.drop(columns="response")

    def update(self, rows: Any) -> Monitor:
        """Take the next row or rows, oldest first, and return this monitor.

        Parameters
        ----------
        rows : DataFrame, polars DataFrame, dict or Series
            Times may be text, or in another zone than the history's.

        Raises
        ------
        CCPError
            If rows are out of order or repeated, lack a column or have a new level. The monitor
            is then as it was.

        Warns
        -----
        CCPWarning
            Of rows that are dropped for missing values, a gap in time under lags, a last row that
            lies far ahead, and a stale feed: no rows, or a value that has stuck.

        Examples
        --------
        >>> from ccpstats import datasets, monitor
        >>> watch = monitor("volume ~ 1", datasets.load_nile()[:25], time="year")
        >>> watch.update({"year": 1896, "volume": 1220}).alarm is None
        True
        """
        design = self._findings.design
        scope = capture_scope(design.formula, design.recipe and design.recipe.keep)
        warn(*self._findings.update(as_rows(rows), scope))
        return self

    @stored_view
    def summary(self) -> Summary:
        found = self._findings
        subsets = [(subset_name(terms), "holds") for terms in self.standing]
        for terms, label in reversed(self.fallen.items()):
            when = "in the history" if label is None else f"at {one_label_text(label)}"
            subsets.append((subset_name(terms), f"fell {when}"))
        return monitor_summary(found, list(phrases(*found.chosen).values()), subsets)

    @stored_view
    def to_dict(self) -> dict[str, Any]:
        found = self._findings
        return {
            "formula": found.design.formula,
            "type": found.kind,
            "alpha": float(found.alpha),
            "history": found.design.nobs,
            "rows": found.seen,
            "dropped": found.health.dropped,
            "alarm": _json(self.alarm),
            "date": _json(self.date),
            "standing": [list(terms) for terms in self.standing],
            "fallen": [{"subset": list(s), "at": _json(at)} for s, at in self.fallen.items()],
            "adjustments": self.adjustments,
            "notes": found.notes(),
            "restart": found.restarts,
            "latest": _json(found.latest),
            "alarms": json_records(self.alarms),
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
        from ccpstats.monitoring.plot import plot_monitor

        found = self._findings
        return plot_monitor(found.design, self._path, found.kind != "causal", found.alarms, ax)

    def _page(self) -> Page:
        found = self._findings
        caption = "The rows so far, and the evidence for a change against its boundary."
        plots = [Plot(self.plot, caption)]
        return Page("Monitor", found.design.formula, status_lines(found), plots, self.summary())

    @property
    def _path(self) -> pd.DataFrame:
        path, names = self._findings.path, ["response", "statistic", "boundary"]
        labels = pd.Index([point[1] for point in path], name=self._findings.design.labels.name)
        return pd.DataFrame([point[2:] for point in path], labels, names, dtype=float)

    @property
    def _subsets(self) -> list[tuple[tuple[str, ...], int]]:
        """Each subset as the user's terms make it, with its number. Terms of time are in all."""
        design = self._findings.design
        if self._findings.kind != "causal":
            return [(design.terms, 0)]
        written, numbers = design.as_written(None)
        return list(zip(map(written.terms_in, written.subsets), numbers.tolist(), strict=True))


def _json(label: Any) -> Any:
    return None if label is None else json_values(pd.Index([label]))[0]


def monitor_summary(
    found: WatchFindings, allowed: list[str], subsets: list[tuple[str, str]]
) -> Summary:
    """Say whether the alarm has rung, and for what; then the state of the `subsets`."""
    shown = {"Type": found.kind, "Rows watched": f"{found.seen:,}", "Alpha": f"{found.alpha:g}"}
    shown |= {"Restarts": "yes"} if found.restarts else {}
    shown |= {"Family": family} if FAMILIES[family := found.chosen[1].family] else {}
    which = f" ({SUBSETS_SHOWN} of {len(subsets):,})" if len(subsets) > SUBSETS_SHOWN else ""
    tables = [
        Facts("Monitor", found.design, shown, allowed, sample="History"),
        Table("", ["Status"], [[line] for line in status_lines(found)], "l"),
        Table("", [f"Relation to{which}", "State"], subsets[:SUBSETS_SHOWN], "ll"),
    ]
    ended = "The watch ended with the alarm. One that restarts would go on."
    notes = [KEYS[found.kind], *found.notes()]
    is_over = not found.standing and found.kind == "causal"
    return Summary(tables, [*notes, ended] if is_over else notes)


def status_lines(found: WatchFindings) -> list[str]:
    """The last alarms, and how far the watch has come since."""
    if found.standing and found.health.dropped and not found.seen:
        return ["Nothing has been tested: every new row has a missing value."]
    status = [_alarm(found, alarm) for alarm in found.alarms[-ALARMS_SHOWN:]]
    if len(found.alarms) > ALARMS_SHOWN:
        status.insert(0, f"These are the last {ALARMS_SHOWN} of {len(found.alarms):,} alarms.")
    if found.standing:
        latest = "" if found.latest is None else f", up to {one_label_text(found.latest)}"
        status.append(f"No {'further alarm' if found.alarms else 'alarm'}{latest}.")
    return status


def _alarm(found: WatchFindings, alarm: Alarm) -> str:
    line = (
        f"ALARM at {one_label_text(alarm.label)}. The change is dated {one_label_text(alarm.date)}"
    )
    if not (size := alarm.size):
        return line + "."
    family, design = FAMILIES[found.chosen[1].family], found.design
    ratio = family.ratio if family else ON_LOGS if size.ratio >= 0 else ""
    quantity = Quantity(design.response_name, *size[:4], pvalue=0.0, ratio=size.ratio)
    if size.quantity == "trend" and "trend" not in design.column_names:
        return f"{line}: {turn_clause(quantity, ratio, Clock.of(design))}."
    so_far = ", gradually, and may not have finished" if alarm.shape == "gradual" else ""
    return f"{line}: {clause(quantity, ratio)}{so_far}."
