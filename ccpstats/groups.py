"""One analysis for each group of rows."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccpstats.analysis import GroupFindings
from ccpstats.analysis.findings import Findings
from ccpstats.arrays import Ints
from ccpstats.errors import CCPError, NotAColumn, counted, warn
from ccpstats.formula import Design, Scope, capture_scope, scope_rows
from ccpstats.formula.scope import Portable
from ccpstats.frames import as_frame, find_column, one_spelling
from ccpstats.intervals import rows_to_fit
from ccpstats.options import Options
from ccpstats.report.page import call_text
from ccpstats.results import GroupedResults
from ccpstats.time.timeline import read_timeline
from ccpstats.workers import Workers, checked_options


class _Group(NamedTuple):
    frame: pd.DataFrame
    scope: Scope
    positions: Ints
    spelling: str


def ccp_by(
    formula: str,
    data: Any,
    by: Hashable | list[Hashable],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> GroupedResults:
    """Run `ccp` on each country, firm or sensor.

    Lags never cross groups. A group that fails is recorded in ``errors``; only if all fail is
    the error raised. Positions count the rows of `data`, not of the group.

    Parameters
    ----------
    formula, data
        As for `ccp`.
    by : str or list of str
        The columns or index levels that tell the series apart.
    n_jobs : int, optional
        Worker processes; -1 is one per core. Default: one, or what an enclosing
        ``joblib.parallel_config`` says. The results do not depend on it.
    progress : bool, optional
        As for `ccp`.
    **options
        The other arguments of `ccp`.

    Returns
    -------
    GroupedResults

    Examples
    --------
    >>> import pandas as pd
    >>> from ccpstats import simulation
    >>> panel = pd.concat(
    ...     simulation.scenario(name).simulate(600, seed=1).assign(firm=name)
    ...     for name in ["experiment3", "no_change"]
    ... )
    >>> ccp_by("y ~ .", panel, by="firm").table[["firm", "kind"]]
              firm        kind
    0  experiment3      causal
    1  experiment3  non-causal
    2  experiment3      causal
    """
    call, checked = call_text(ccp_by, locals()), checked_options("ccp_by", options)
    workers = Workers(n_jobs, progress)
    frame = as_frame(data)
    names = list(by) if isinstance(by, list | tuple) else [by]
    scope = capture_scope(formula, checked.keep)
    members, errors = _split(frame, names)
    spelling = _spelling(frame, checked.time)
    # Variables that the columns hide need not travel to the workers.
    needed = {n: value for n, value in scope.items() if callable(value) or n not in frame}

    def group(rows: Ints) -> _Group:
        return _Group(
            frame.iloc[rows], Portable(scope_rows(needed, frame.index, rows)), rows, spelling
        )

    if members:
        fewest = _fewest_rows(formula, group(max(members.values(), key=len)), checked, names)
        errors |= {
            key: f"Too few rows: there are {len(rows)}, and two regimes need at least {fewest}."
            for key, rows in members.items()
            if len(rows) < fewest
        }
        members = {key: rows for key, rows in members.items() if key not in errors}
    jobs = (partial(_analyse, formula, group(rows), checked, names) for rows in members.values())
    results, failed = workers.run(list(members), jobs, "groups")
    errors |= failed
    if not results:
        key, message = next(iter(errors.items()), (None, "The data has no rows."))
        raise CCPError(f"No group could be analysed. For {key!r}: {message}")
    findings = GroupFindings(names, results, errors)
    warn(*findings.doubts)
    return GroupedResults(findings, call)


def _spelling(frame: pd.DataFrame, time: Any) -> str:
    """How dates in text are to be read, which one group alone may not show."""
    try:
        return read_timeline(frame, time).spelling
    except CCPError:  # each group that has the fault will report it
        return ""


def _split(
    frame: pd.DataFrame, names: list[Hashable]
) -> tuple[dict[Hashable, Ints], dict[Hashable, str]]:
    """Each group's positions, and an error for the rows that belong to none."""
    if not names:
        raise CCPError("by= needs at least one column.")
    keys = [one_spelling(find_column(frame, name, "by").reset_index(drop=True)) for name in names]
    groups = keys[0].groupby(keys if len(keys) > 1 else keys[0], observed=True, dropna=True)
    sizes = groups.size()
    # Rows without a group are numbered NaN, and so come last.
    order = np.argsort(groups.ngroup().to_numpy(dtype=float), kind="stable")
    parts: list[Ints] = list(np.split(order, sizes.cumsum().tolist())[:-1])
    members: dict[Hashable, Ints] = dict(zip(sizes.index, parts, strict=True))
    orphans = len(frame) - sum(map(len, members.values()))
    message = f"{counted(orphans, 'row')} left out: the group is missing. Fill it in."
    return members, {None: message} if orphans else {}


def _fewest_rows(formula: str, largest: _Group, options: Options, by: Sequence[Hashable]) -> int:
    """No smaller group can be analysed. A name that the data lack is refused here, once."""
    try:
        design = _design(formula, largest, options, by)
        # Fewer columns may do under max_terms, with screening, or where rows share dates.
        is_whole = options.max_terms is None and design.dates is None
        is_whole = is_whole and options.unless_screened(design) is not None
    except NotAColumn:
        raise
    except CCPError:  # the other groups may not have the fault
        return 2 * rows_to_fit(0)
    # A factor's columns do not count, since it may have a single level in a group.
    sure = np.isin(design.column_names, ["Intercept", *design.terms, *design.kept_terms])
    return 2 * rows_to_fit(int(sure.sum()) if is_whole else 0)


def _design(formula: str, group: _Group, options: Options, by: Sequence[Hashable]) -> Design:
    design = options.design(formula, group.frame, group.scope, by=by, spelling=group.spelling)
    return replace(design, positions=group.positions[design.positions])


def _analyse(formula: str, group: _Group, options: Options, by: Sequence[Hashable]) -> Findings:
    findings = options.findings(_design(formula, group, options, by))
    findings.settle()
    return findings
