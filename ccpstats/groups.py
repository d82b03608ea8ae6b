"""Many series at once, on joblib."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import pandas as pd

from ccpstats.analysis import CausalFindings, GroupFindings
from ccpstats.api import warn_of
from ccpstats.arrays import Ints
from ccpstats.design import Scope, as_frame, capture_scope, find_column, scope_rows
from ccpstats.design.scope import Portable
from ccpstats.design.timeline import read_timeline
from ccpstats.errors import CCPError, counted, suggestion
from ccpstats.options import Options
from ccpstats.progress import Progress
from ccpstats.results import GroupedResults
from ccpstats.threads import one_blas_thread
from ccpstats.validation import check_flag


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
    from joblib import Parallel, delayed

    known = [field.name for field in fields(Options) if field.name != "is_monitor"]
    if name := next((name for name in options if name not in known), None):
        raise TypeError(f"ccp_by() has no argument {name!r}. {suggestion(name, known, 'options')}")
    if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
        raise CCPError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    check_flag(progress, "progress")
    checked = Options(progress=False, **options)
    frame, names = as_frame(data), list(by) if isinstance(by, list | tuple) else [by]
    scope = capture_scope(formula, checked.keep)
    members, errors = _split(frame, names)

    spelling = _spelling(frame, checked.time)

    def tasks() -> Iterator[Any]:
        # Variables that the columns hide need not travel to the workers.
        needed = {n: value for n, value in scope.items() if callable(value) or n not in frame}
        for rows in members.values():
            group = _Group(
                frame.iloc[rows], Portable(scope_rows(needed, frame.index, rows)), rows, spelling
            )
            yield delayed(_analyse)(formula, group, checked, names)

    results, bar = {}, Progress(progress)
    with bar.task("Analysing", "groups", len(members)):
        try:
            parallel = Parallel(n_jobs=n_jobs, return_as="generator")
        except ValueError:  # some backends hand back all results at once
            parallel = Parallel(n_jobs=n_jobs)
        for outcome, key in zip(parallel(tasks()), members, strict=True):
            if isinstance(outcome, str):
                errors[key] = outcome
            else:
                results[key] = outcome
            bar.advance()
    if not results:
        key, message = next(iter(errors.items()), (None, "The data has no rows."))
        raise CCPError(f"No group could be analysed. For {key!r}: {message}")
    findings = GroupFindings(names, results, errors)
    warn_of(findings.doubts)
    return GroupedResults(findings)


def _spelling(frame: pd.DataFrame, time: Hashable | None) -> str:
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
    keys = [find_column(frame, name, "by").reset_index(drop=True) for name in names]
    groups = keys[0].groupby(keys if len(keys) > 1 else keys[0], observed=True, dropna=True)
    members = {key: part.index.to_numpy() for key, part in groups}
    orphans = len(frame) - sum(map(len, members.values()))
    message = f"{counted(orphans, 'row')} left out: the group is missing. Fill it in."
    return members, {None: message} if orphans else {}


def _analyse(
    formula: str, group: _Group, options: Options, by: Sequence[Hashable]
) -> CausalFindings | str:
    """Analyse one group in full, or say why not."""
    try:
        # Workers do not compete, and sums do not depend on their number.
        with one_blas_thread():
            design = options.design(
                formula, group.frame, group.scope, by=by, spelling=group.spelling
            )
            design = replace(design, positions=group.positions[design.positions])
            findings = options.findings(design)
            findings.settle()
            return findings
    except CCPError as error:
        return str(error)
    except Exception as error:  # a user's own test may raise anything
        return f"{type(error).__name__}: {error}"
