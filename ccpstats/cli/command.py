"""Running the command."""

import argparse
import io
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from inspect import signature
from typing import Any

import pandas as pd

from ccpstats import datasets
from ccpstats.api import ccp
from ccpstats.cli.arguments import COMMANDS, READING, DateFlags, parse_arguments
from ccpstats.cli.output import check_image, check_output, render, save_plot, with_flags
from ccpstats.cli.watch import Job, locked
from ccpstats.errors import CCPError, CCPWarning
from ccpstats.formula.parse import Responseless
from ccpstats.groups import ccp_by
from ccpstats.invariance import Scan
from ccpstats.io import Request, read_file
from ccpstats.options import Options
from ccpstats.origins import ccp_each
from ccpstats.results import CCPResults
from ccpstats.results.base import Results
from ccpstats.search import Prune
from ccpstats.time.parts import time_names

PLOTS = "plot", "plot_effect", "plot_params", "plot_components", "plot_units"


def main(argv: list[str] | None = None) -> int:
    """Run the command. Its exit status is 0; 1 for an alarm; 2 for an error; 130 for Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = parse_arguments(argv)
        with locked(args.state) if args.state else nullcontext():
            status, notes = _run(args)
        for note in notes:
            _say("note", note)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Whoever was reading has had enough; keep Python from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (CCPError, OSError) as error:
        _say("error", str(error))
        return 2
    except Exception:  # Python would exit with 1, and so raise an alarm
        traceback.print_exc()
        _say("error", "This is a fault in ccpstats. Please report it, with the lines above.")
        return 2
    return status


def _run(args: argparse.Namespace) -> tuple[int, list[str]]:
    files = {name: path for name in (*PLOTS, "report") if (path := getattr(args, name))}
    for name, path in files.items():
        flag = f"--{name.replace('_', '-')}"
        check_output(flag, path, [args.file, args.predict, args.forecast, args.state])
        if name in PLOTS:
            check_image(flag, path)
    request = request_of(args)
    job = Job(args, request) if args.monitor else None
    with warnings.catch_warnings():
        # Doubts are notes in the output.
        warnings.simplefilter("ignore", CCPWarning)
        try:
            data = datasets.load_seatbelts() if args.demo else read_file(request)
            dates = DateFlags(args, request, data)
            results = job.run(data, dates.options) if job else _analyse(args, data, dates)
            span = dates.of_effect
            extras = _extras(args, request, results, span)
        except CCPError as error:
            # How the file was read is often the cause.
            raise CCPError(" ".join([str(error), *request.notes])) from None
    output = render(results, extras, args.format, args.params)
    with _noting(request):
        for name, path in files.items():
            if name in PLOTS:
                save_plot(results, name, path, **(span if name == "plot_effect" else {}))
    if args.report:
        results._call = args.line  # noqa: SLF001 (the command is the call that its user made)
        results.report(args.report)
    notes = results.summary().notes()[1:] if args.format == "csv" else []
    print(output.rstrip("\n"), flush=True)
    if args.state:  # only now, so that an alarm is never stored without having been told
        results.save(args.state)
    return int(bool(job and job.rings)), [*request.notes, *notes]


def request_of(args: argparse.Namespace) -> Request:
    """What the flags ask of the data file."""
    return Request(
        args.file,
        time=[str(name) for name in time_names(args.time)],
        formula=Responseless(args.formula) if args.command == "each" else args.formula,
        keep=[*(args.keep or []), *(args.fixed or [])],
        by=args.by or [],
        sizes=[args.exposure, args.weights, args.trials],
        **{name: getattr(args, name) for name in (*READING, "na", "not_na", "unit", "notes")},
    )


def _analyse(args: argparse.Namespace, data: pd.DataFrame, dates: DateFlags) -> Results:
    given = vars(args) | dates.options | {"screen": False if args.screen == 0 else args.screen}
    if args.command not in (None, "each"):
        function = COMMANDS[args.command]
        given |= {"test": args.test or "scan", **dates.of_test}
        arguments_taken = {
            name: given[name] for name in signature(function).parameters if name != "data"
        }
        return function(data=data, **arguments_taken)
    options: dict[str, Any] = {name: given[name] for name in Options.names()}
    options["test"] = Scan(noise=False) if args.no_noise else args.test
    options["method"] = args.method or "partition"
    if args.candidates:
        options["method"] = Prune(dates.listed(args.candidates))
    if args.command == "each":
        return ccp_each(args.formula, data, n_jobs=args.n_jobs, **options)
    if args.by:
        return ccp_by(args.formula, data, args.by, n_jobs=args.n_jobs, **options)
    return ccp(args.formula, data, **options)


def _extras(
    args: argparse.Namespace, request: Request, results: Any, span: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    """The further tables that the flags ask for."""
    tables = {}
    for name in filter(vars(args).get, ("explain", "sensitivity")):
        make = getattr(CCPResults, name)
        tables[name] = make(results) if isinstance(results, CCPResults) else results.gather(make)
    if args.predict:
        new = read_file(replace(request, path=args.predict))
        labels = {name: new[name] for name in request.labels if name in new}
        with _noting(request):
            predicted = {"predicted": results.predict(new)}
        tables["predict"] = pd.DataFrame((labels or {"row": range(len(new))}) | predicted)
    if args.effect:
        effect = results.effect(**span)
        request.notes += effect.attrs["notes"]
        tables["effect"] = effect.rename_axis("date").reset_index()
    if text := args.forecast:
        future = int(text) if text.isdecimal() else read_file(replace(request, path=text))
        with _noting(request):
            tables["forecast"] = results.forecast(future).rename_axis("date").reset_index()
    return tables


@contextmanager
def _noting(request: Request) -> Iterator[None]:
    """Turn our warnings into the `request`'s notes."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", CCPWarning)
        yield
    doubts = [str(warning.message) for warning in said if warning.category is CCPWarning]
    request.notes += [doubt for doubt in doubts if doubt not in request.notes]


def _say(kind: str, message: str) -> None:
    print(f"ccpstats: {kind}: {' '.join(with_flags(message).split())}", file=sys.stderr)
