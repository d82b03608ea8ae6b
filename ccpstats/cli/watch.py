"""The command's monitor, which may go on from a state file."""

import argparse
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ccpstats.errors import CCPError, counted
from ccpstats.formula import Scope
from ccpstats.formula.build import read_spans
from ccpstats.formula.design import squeezed
from ccpstats.formula.parse import terms_text
from ccpstats.io import Request
from ccpstats.io.times import read_label
from ccpstats.monitoring import Monitor
from ccpstats.monitoring.api import ChangedHistory, start
from ccpstats.monitoring.findings import WatchFindings
from ccpstats.monitoring.watch import InvarianceWatch
from ccpstats.options import Options
from ccpstats.results.files import load
from ccpstats.time.holidays import read_holidays
from ccpstats.time.labels import label_rows, one_label_text
from ccpstats.time.timeline import Timeline, read_timeline

_OPTIONS = ("time", "keep", "lags", "alpha", "adjust", "family", "exposure", "season")
# The library's functions see their caller's variables, and the command has pandas among those.
_SCOPE: Scope = {"pd": pd}


class Job:
    """One run. The `monitor` is that of the state file, or else None until `run` starts it."""

    def __init__(self, args: argparse.Namespace, request: Request) -> None:
        self.args, self.request, self.monitor, path = args, request, None, args.state
        if path and os.path.exists(path):
            self.monitor = load(path)
            if not isinstance(self.monitor, Monitor):
                raise CCPError(f"--state {path} holds a {type(self.monitor).__name__}, no monitor.")
            request.spelling = self._findings.feed.spelling
        self._known = len(self.monitor.alarms) if self.monitor else 0

    @property
    def rings(self) -> bool:
        """A monitor that restarts reports each alarm once."""
        return len(self._findings.alarms) > (self._known if self._findings.restarts else 0)

    def run(self, data: pd.DataFrame, days: dict[str, Any]) -> Monitor:
        """Take the new rows. `days` has the options that name dates."""
        request, args = self.request, self.args
        options = Options(**{n: getattr(args, n) for n in _OPTIONS}, **days, is_monitor=True)
        timeline = read_timeline(data, args.time, request.spelling)
        if untimed := len(data) - len(timeline.rows):
            request.notes.append(f"Left out {counted(untimed, 'row')} without a time.")
        # The whole column may settle a spelling that the history alone would not.
        data = data.iloc[timeline.rows]
        if timeline.spelling and len(request.time) == 1 and args.time in data:
            data = data.assign(**{args.time: timeline.labels})
        if self.monitor is None:
            first = self._start(data, timeline, options)
        else:
            _require_same(args, options, self._findings)
            # A file's 2010Q1 is text, which may name a quarter of the state's fiscal year.
            periods = [n for n, kind in data.dtypes.items() if isinstance(kind, pd.PeriodDtype)]
            data = data.astype({name: str for name in periods if name == args.time})
            first = self._findings.feed.count_known(data, self._findings.design)
        self._update(data.iloc[first:])
        assert self.monitor is not None
        return self.monitor

    @property
    def _findings(self) -> WatchFindings:
        assert self.monitor is not None
        return self.monitor._findings  # noqa: SLF001 (the command is the monitor's own)

    def _start(self, data: pd.DataFrame, timeline: Timeline, options: Options) -> int:
        """Learn from the history, and return the first row after it."""
        args, spelling = self.args, timeline.spelling

        def row(date: str, flag: str) -> int:
            label = read_label(date, data, self.request)
            return label_rows(timeline.labels, label, flag, spelling).start

        oldest = row(args.history_from, "--history-from") if args.history_from else 0
        if (first := row(args.monitor, "--monitor")) <= oldest:
            raise CCPError(f"--monitor {args.monitor} leaves no rows before it for the history.")
        history = data.iloc[oldest:first]
        keywords = {"restarts": args.restart, "spelling": spelling}
        try:
            self.monitor = Monitor(start(args.formula, history, _SCOPE, options, **keywords)[0])
        except ChangedHistory as error:
            cure = f"Start the history with --history-from {shlex.quote(error.date)}."
            raise CCPError(f"{error.cause} {cure}") from None
        return first

    def _update(self, rows: pd.DataFrame) -> None:
        found = self._findings
        seen, count = found.seen + found.health.excluded, found.feed.count
        doubts = found.update(rows, _SCOPE, waits=bool(self.args.state))
        waiting = int(found.waiting is not None)
        if len(rows) > waiting and found.seen + found.health.excluded == seen:
            last = "" if found.latest is None else f" since {one_label_text(found.latest)}"
            raise CCPError(
                f"No new row can be used: all {len(rows):,} have a missing value, so nothing has "
                f"been tested{last}."
            )
        if (left := len(rows) - waiting - (found.feed.count - count)) > 0:
            doubts.append(
                f"The last {counted(left, 'row')} lacked a value, and will be read again."
            )
        self.request.notes += doubts


def _require_same(args: argparse.Namespace, options: Options, found: WatchFindings) -> None:
    """A flag that is left out stays as it was. One that is given must agree."""
    recipe, watch = found.design.recipe, found.watch
    assert recipe is not None

    def days(holidays: Any) -> Any:
        return (
            holidays.index.sort_values().tolist() if isinstance(holidays, pd.Series) else holidays
        )

    settings = watch.settings if isinstance(watch, InvarianceWatch) else None
    agrees = {
        "formula": squeezed(args.formula) == squeezed(recipe.formula),
        "--time": args.time == (recipe.time or (args.time and found.design.labels.name)),
        "--keep": not args.keep
        or squeezed(terms_text(args.keep)) == squeezed(terms_text(recipe.keep)),
        "--lags": args.lags in (0, recipe.lags),
        "--alpha": args.alpha in (Options.alpha, found.alpha),
        "--exposure": args.exposure in (None, recipe.exposure),
        "--exclude": str(read_spans(options.exclude)) in ("()", str(recipe.exclude)),
        "--restart": found.restarts or not args.restart,
        "--adjust" if args.adjust else "--no-adjust": args.adjust is None
        or options.adjust == (settings.adjust if settings else ()),
        "--family": options.family in (None, settings and settings.family),
        "--season": options.season in (None, settings and settings.season),
        "--holidays": options.holidays is None
        or days(read_holidays(options.holidays)) == days(getattr(watch, "holidays", None)),
    }
    if other := [name for name, is_same in agrees.items() if not is_same]:
        raise CCPError(
            f"--state {args.state} watches {found.design.formula!r}, and was started with another "
            f"{other[0]}. Give the same one, or name a new state file to start again."
        )


@contextmanager
def locked(state: str) -> Iterator[None]:
    """Hold the lock of a `state` file, or refuse. The system frees it even if the job is killed.

    Saving replaces the state's own file, so the lock is on another one, which stays.
    """
    with open(os.path.realpath(state) + ".lock", "ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise CCPError(
                f"--state {state} is in use by another job. Run this one again after that."
            ) from None
        yield
