"""Running the command."""

import argparse
import io
import os
import sys
import warnings
from dataclasses import replace
from inspect import signature
from typing import Any

import pandas as pd

from ccpstats import datasets
from ccpstats.api import ccp
from ccpstats.cli.arguments import COMMANDS, READING, parse_arguments
from ccpstats.cli.output import check_image, render, save_plot
from ccpstats.cli.spelling import with_flags
from ccpstats.cli.watch import Job
from ccpstats.errors import CCPError, CCPWarning
from ccpstats.groups import ccp_by
from ccpstats.invariance import Scan
from ccpstats.io import Request, read_file
from ccpstats.io.times import read_label
from ccpstats.options import Options
from ccpstats.results import CCPResults
from ccpstats.results.base import Results
from ccpstats.search import Prune
from ccpstats.time.parts import time_names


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
        _say("error", str(error))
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
    request = request_of(args)
    job = Job(args, request) if args.monitor else None
    with warnings.catch_warnings():
        # Doubts are notes in the output.
        warnings.simplefilter("ignore", CCPWarning)
        try:
            data = datasets.load_seatbelts() if args.demo else read_file(request)
            holidays = _holidays(args, request, data)
            results = job.run(data, holidays) if job else _analyse(args, request, data, holidays)
            extras = _extras(args, request, results)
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


def request_of(args: argparse.Namespace) -> Request:
    """What the flags ask of the data file."""
    return Request(
        args.file,
        time=[str(name) for name in time_names(args.time)],
        formula=args.formula,
        keep=[*(args.keep or []), *(args.fixed or [])],
        by=args.by or [],
        sizes=[args.exposure, args.weights, args.trials],
        **{name: getattr(args, name) for name in (*READING, "na", "not_na", "unit", "notes")},
    )


def _analyse(
    args: argparse.Namespace, request: Request, data: pd.DataFrame, holidays: Any
) -> Results:
    if args.command:
        function = COMMANDS[args.command]
        own = {name: vars(args)[name] for name in signature(function).parameters if name != "data"}
        if args.at is not None:
            own["at"] = read_label(args.at, data, request)
        return function(data=data, **own)
    options: dict[str, Any] = {name: getattr(args, name) for name in Options.names()}
    options["test"] = Scan(noise=False) if args.no_noise else args.test
    options["screen"] = False if args.screen == 0 else args.screen
    options["holidays"] = holidays
    options["method"] = args.method or "partition"
    if args.candidates:
        labels = ",".join(args.candidates).split(",")
        options["method"] = Prune([read_label(label, data, request) for label in labels])
    if args.by:
        return ccp_by(args.formula, data, args.by, n_jobs=args.n_jobs, **options)
    return ccp(args.formula, data, **options)


def _holidays(args: argparse.Namespace, request: Request, data: pd.DataFrame) -> Any:
    days = [day.strip() for text in args.holidays or [] for day in text.split(",")]
    if len(days) == 1 and days[0][:2].isalpha() and len(days[0]) < 8:
        return days[0]
    return [read_label(day, data, request) for day in days] or None


def _extras(args: argparse.Namespace, request: Request, results: Any) -> dict[str, pd.DataFrame]:
    """The further tables that the flags ask for."""
    tables = {}
    for name in filter(vars(args).get, ("explain", "sensitivity")):
        make = getattr(CCPResults, name)
        tables[name] = make(results) if isinstance(results, CCPResults) else results.gather(make)
    if args.predict:
        new = read_file(replace(request, path=args.predict))
        labels = {name: new[name] for name in request.time if name in new}
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", CCPWarning)
            predicted = {"predicted": results.predict(new)}
        request.notes += [str(own.message) for own in said if own.category is CCPWarning]
        tables["predict"] = pd.DataFrame((labels or {"row": range(len(new))}) | predicted)
    return tables


def _say(kind: str, message: str) -> None:
    print(f"ccpstats: {kind}: {' '.join(with_flags(message).split())}", file=sys.stderr)
