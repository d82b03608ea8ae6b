"""Writing results in each format, with advice spelt as flags, and saving their plots."""

import ast
import json
import os
import re
import shlex
from pathlib import Path
from typing import Any

import pandas as pd

from ccpstats.errors import CCPError
from ccpstats.formula.design import subset_name
from ccpstats.report.markup import csv_text
from ccpstats.report.summary import TITLES, frame_table
from ccpstats.results import (
    CCPResults,
    CCPTestResults,
    GroupedResults,
    OriginResults,
    SCTestResults,
)
from ccpstats.results.base import json_records
from ccpstats.results.regimes import RegimeResults

MOST_PANELS = 12
_NAMES = (
    "time keep lags alpha min_size max_terms cov_type missing unit weights trials by candidates "
    "family exposure season holidays method test adjust engine exact screen frequency date_format "
    "sheet header_row sep decimal encoding na not_na breaks max_breaks fixed select type at trim "
    "until exclude start stop date"
)
_STRING = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
_VALUE = (
    rf"{_STRING}|{_NUMBER}|True|False|Scan\(noise=False\)|\[(?:(?:{_STRING}|{_NUMBER})(?:, )?)+\]"
)
_NAME = "|".join(_NAMES.split())
# Quoted text is the user's own, and is passed over. Flags have no commas between them.
_ARGUMENT = re.compile(
    rf"(?<![\w)\]`]){_STRING}|(?<![\w(])(?P<name>{_NAME})=(?P<value>{_VALUE})?"
    rf"(?(value)(?:,(?= (?:{_NAME})=(?:{_VALUE})))?)"
)
_OWN_FLAGS = {
    "adjust=True": "--adjust all",
    "adjust=False": "--no-adjust",
    "exact=True": "--exact",
    "screen=False": "--screen 0",
    "test=Scan(noise=False)": "--test scan --no-noise",
}


def render(results: Any, extras: dict[str, pd.DataFrame], form: str, params: bool) -> str:
    """Write `results` and any `extras`. CSV has room for one table: an extra, or the main one."""
    if form == "json":
        tables = {name: json_records(extra) for name, extra in extras.items()}
        return json.dumps(results.to_dict() | tables, indent=2, allow_nan=False)
    if form == "csv":
        return _csv(next(iter(extras.values())) if extras else _main_table(results))
    summary = results.summary(params=True) if params else results.summary()
    summary.extra_txt = with_flags(summary.extra_txt)
    for name, extra in extras.items():
        # The band of an effect's running sum has no room. The title gives it for the total.
        narrow = extra.drop(columns=["cumulative_lower", "cumulative_upper"], errors="ignore")
        summary.tables.append(frame_table(extra.attrs.get("summary", TITLES[name]), narrow))
    return getattr(summary, f"as_{form}")()


def check_output(flag: str, path: str, others: list[str | None]) -> None:
    """Refuse a name that is one of the `others`, which are read."""
    for other in filter(None, others):
        is_linked = os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other)
        if is_linked or Path(path).resolve() == Path(other).resolve():
            raise CCPError(f"{flag} {path} would overwrite the input. Choose another name.")


def check_image(flag: str, path: str) -> None:
    """Refuse a name that matplotlib cannot write."""
    from matplotlib.backend_bases import FigureCanvasBase

    kinds = FigureCanvasBase.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in kinds:
        raise CCPError(f"{flag} {path}: the name must end in one of .{', .'.join(kinds)}.")


def save_plot(results: Any, method: str, path: str, **arguments: Any) -> None:
    """Save what the results' `method` draws; for groups, a panel each."""
    from matplotlib import pyplot

    is_grouped = isinstance(results, GroupedResults)
    figure = _panels(results) if is_grouped else getattr(results, method)(**arguments)
    try:
        figure.savefig(path, dpi=150)
    finally:
        pyplot.close(figure)


def _panels(groups: GroupedResults) -> Any:
    from ccpstats.report.plots.axes import new_figure

    if len(groups) > MOST_PANELS:
        raise CCPError(f"--plot draws at most {MOST_PANELS} groups, and there are {len(groups)}.")
    figure = new_figure(9, 4.4 * len(groups))
    axes = figure.subplots(len(groups), squeeze=False)[:, 0]
    for ax, (group, one) in zip(axes, groups.items(), strict=True):
        one.plot(ax)
        ax.set_title(str(group), loc="right", size=11, parse_math=False)
    return figure


def _main_table(results: Any) -> pd.DataFrame:
    if isinstance(results, CCPResults):
        return results.compare()
    if isinstance(results, GroupedResults | OriginResults):
        return results.table
    if isinstance(results, RegimeResults):
        # The summary's intervals, of which the notes speak. The subclass's default is Bai's.
        return RegimeResults.conf_int(results)
    if isinstance(results, CCPTestResults):
        return results.pvalues.rename_axis("subset").reset_index()
    found = results.to_dict()
    if isinstance(results, SCTestResults):
        return pd.DataFrame([found], columns=["type", "statistic", "pvalue"])
    rows = [(subset_name(terms), "holds", None) for terms in found["standing"]]
    rows += [(subset_name(fall["subset"]), "fell", fall["at"]) for fall in found["fallen"]]
    return pd.DataFrame(rows, columns=["subset", "state", "at"], dtype=object)


def _csv(table: pd.DataFrame) -> str:
    joiners: dict[str, Any] = {
        "invariant_set": subset_name,
        "moved": " + ".join,
        "followers": " + ".join,
        "settings": "; ".join,
    }
    for name in joiners.keys() & set(table.columns):
        table[name] = [None if cell is None else joiners[name](cell) for cell in table[name]]
    return csv_text([table.columns, *(row.values() for row in json_records(table))])


def with_flags(message: str) -> str:
    """Write each argument in `message` as a shell would take it."""
    return _ARGUMENT.sub(_flags, message)


def _flags(match: re.Match[str]) -> str:
    name, value = match["name"], match["value"]
    if not name or f"{name}={value}" in _OWN_FLAGS:
        return _OWN_FLAGS.get(f"{name}={value}", match[0])
    flag = "--at" if name == "date" else f"--{name.replace('_', '-')}"
    if not value:
        return flag
    try:
        given = ast.literal_eval(value)
    except (ValueError, SyntaxError):  # it was the user's own text after all
        return match[0]
    values = given if isinstance(given, list) else [given]
    texts = [",".join(values)] if name == "adjust" else map(str, values)
    # argparse would take a value that starts with a dash for a flag.
    return " ".join(f"{flag}{'=' if text[:1] == '-' else ' '}{shlex.quote(text)}" for text in texts)
