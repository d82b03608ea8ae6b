"""Running the command."""

import argparse
import io
import os
import re
import sys
import warnings
from typing import Any

import pandas as pd

from ccpstats import datasets
from ccpstats.api import ccp
from ccpstats.cli.arguments import parse_arguments
from ccpstats.cli.files import read_file
from ccpstats.cli.output import check_image, render, save_plot
from ccpstats.cli.request import Request
from ccpstats.cli.times import read_label
from ccpstats.cli.watch import Job
from ccpstats.errors import CCPError, CCPWarning
from ccpstats.groups import ccp_by
from ccpstats.invariance import Scan
from ccpstats.results import CCPResults
from ccpstats.results.base import Results
from ccpstats.search import Prune

_PASSED_ON: tuple[str, ...] = (
    "time",
    "keep",
    "lags",
    "alpha",
    "min_size",
    "max_terms",
    "cov_type",
    "missing",
)
_PASSED_ON += ("unit", "weights", "trials")
_ARGUMENT = re.compile(
    rf"\b({'|'.join(_PASSED_ON)}|by|candidates|family|exposure|season|holidays)="
)


def main(argv: list[str] | None = None) -> int:
    """Run the command. Its exit status is 0; 1 for an alarm; 2 for an error; 130 for Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status, notes = _run(parse_arguments(argv))
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Whoever was reading has had enough; keep Python from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (CCPError, OSError) as error:
        _say("error", _with_flags(str(error)))
        return 2
    for note in notes:
        _say("note", note)
    return status


def _run(args: argparse.Namespace) -> tuple[int, list[str]]:
    images = {
        name: path
        for name in ("plot", "plot_params", "plot_components", "plot_units")
        if (path := getattr(args, name))
    }
    for name, path in images.items():
        check_image(f"--{name.replace('_', '-')}", path, [args.file, args.predict, args.state])
    request = Request(args, args.file)
    job = Job(request) if args.monitor else None
    with warnings.catch_warnings():
        # Doubts are notes in the output.
        warnings.simplefilter("ignore", CCPWarning)
        try:
            data = datasets.load_seatbelts() if args.demo else read_file(request)
            results = job.run(data, _holidays(request, data)) if job else _analyse(request, data)
            extras = _extras(request, results)
        except CCPError as error:
            # How the file was read is often the cause.
            raise CCPError(" ".join([str(error), *request.notes])) from None
    output = render(results, extras, args.format)
    for name, path in images.items():
        save_plot(results, name, path)
    print(output.rstrip("\n"), flush=True)
    if args.state:  # only now, so that an alarm is never stored without having been told
        results.save(args.state)
    notes = results.summary().extra_txt.splitlines()[1:] if args.format == "csv" else []
    return int(bool(job and job.rings)), [*request.notes, *notes]


def _analyse(request: Request, data: pd.DataFrame) -> Results:
    args, others = request.args, ("engine", "exact", "progress", "adjust", "family", "exposure")
    options: dict[str, Any] = {name: getattr(args, name) for name in (*_PASSED_ON, *others)}
    options["test"] = Scan(noise=False) if args.no_noise else args.test
    options["screen"] = False if args.screen == 0 else args.screen
    options["season"], options["holidays"] = args.season, _holidays(request, data)
    options["method"] = args.method or "partition"
    if args.candidates:
        labels = args.candidates.split(",")
        options["method"] = Prune([read_label(label, data, request) for label in labels])
    if args.by:
        return ccp_by(args.formula, data, args.by, n_jobs=args.n_jobs, **options)
    return ccp(args.formula, data, **options)


def _holidays(request: Request, data: pd.DataFrame) -> Any:
    days = [day.strip() for text in request.args.holidays or [] for day in text.split(",")]
    if len(days) == 1 and days[0][:2].isalpha() and len(days[0]) < 8:
        return days[0]
    return [read_label(day, data, request) for day in days] or None


def _extras(request: Request, results: Any) -> dict[str, pd.DataFrame]:
    """The further tables that the flags ask for."""
    args, tables = request.args, {}
    for name in filter(vars(args).get, ("explain", "sensitivity")):
        make = getattr(CCPResults, name)
        tables[name] = make(results) if isinstance(results, CCPResults) else results.gather(make)
    if args.predict and isinstance(results, CCPResults):
        new = read_file(Request(args, args.predict, request.notes, request.wanted))
        labels = {args.time: new[args.time]} if args.time in new else {"row": range(len(new))}
        tables["predict"] = pd.DataFrame({**labels, "predicted": results.predict(new)})
    return tables


def _with_flags(message: str) -> str:
    """Speak of ``--min-size 4`` where the library speaks of ``min_size=4``."""

    def flag(match: re.Match[str]) -> str:
        has_value = re.match(r"[\w'\"]", message[match.end() :])
        return f"--{match[1].replace('_', '-')}{' ' if has_value else ''}"

    message = message.replace("Start the history from", "Start the history with --history-from")
    return _ARGUMENT.sub(flag, message).replace("adjust=False", "--no-adjust")


def _say(kind: str, message: str) -> None:
    print(f"ccpstats: {kind}: {' '.join(message.split())}", file=sys.stderr)
