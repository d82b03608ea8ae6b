"""Running the command."""

import argparse
import io
import json
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ccpstats import datasets
from ccpstats.api import ccp
from ccpstats.cli.arguments import parse_arguments
from ccpstats.cli.files import read_file
from ccpstats.cli.request import Request
from ccpstats.design.design import subset_name
from ccpstats.errors import CCPError, CCPWarning
from ccpstats.groups import ccp_by
from ccpstats.invariance import Scan
from ccpstats.report.markup import csv_text
from ccpstats.results import CCPResults, GroupedResults
from ccpstats.results.plain import json_records
from ccpstats.search import Prune

MOST_PANELS = 12
_PASSED_ON = ("time", "keep", "lags", "alpha", "min_size", "max_terms", "cov_type", "missing")
_ARGUMENT = re.compile(rf"\b({'|'.join(_PASSED_ON)}|by|candidates)=")


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, 2 for an error, 130 for Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        notes = _run(parse_arguments(argv))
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
    return 0


def _run(args: argparse.Namespace) -> list[str]:
    if args.plot and args.file and _same_file(args.plot, args.file):
        raise CCPError(f"--plot {args.plot} would overwrite the input. Choose another name.")
    request = Request(args)
    with warnings.catch_warnings():
        # Doubts are notes in the output.
        warnings.simplefilter("ignore", CCPWarning)
        try:
            results = _analyse(args, datasets.load_seatbelts() if args.demo else read_file(request))
        except CCPError as error:
            # How the file was read is often the cause.
            raise CCPError(" ".join([str(error), *request.notes])) from None
    output = _render(results, args.format)
    if args.plot:
        _save_plot(results, args.plot)
    print(output.rstrip("\n"), flush=True)
    if args.format == "csv":
        return [*request.notes, *results.summary().extra_txt.splitlines()[1:]]
    return request.notes


def _analyse(args: argparse.Namespace, data: pd.DataFrame) -> CCPResults | GroupedResults:
    options: dict[str, Any] = {
        **{name: getattr(args, name) for name in (*_PASSED_ON, "engine", "exact", "progress")},
        "method": Prune(args.candidates.split(","))
        if args.candidates
        else args.method or "partition",
        "test": Scan(noise=False) if args.no_noise else args.test,
    }
    if args.by:
        return ccp_by(args.formula, data, args.by, n_jobs=args.n_jobs, **options)
    return ccp(args.formula, data, **options)


def _render(results: CCPResults | GroupedResults, form: str) -> str:
    if form == "json":
        return json.dumps(results.to_dict(), indent=2, allow_nan=False)
    if form != "csv":
        return getattr(results.summary(), f"as_{form}")()
    table = results.table if isinstance(results, GroupedResults) else results.compare()
    names = [None if terms is None else subset_name(terms) for terms in table["invariant_set"]]
    rows = json_records(table.assign(invariant_set=names))
    return csv_text([table.columns, *(row.values() for row in rows)])


def _save_plot(results: CCPResults | GroupedResults, path: str) -> None:
    from matplotlib.figure import Figure

    panels = dict(results) if isinstance(results, GroupedResults) else {None: results}
    if len(panels) > MOST_PANELS:
        raise CCPError(f"--plot draws at most {MOST_PANELS} groups, and there are {len(panels)}.")
    # A bare Figure needs no display.
    figure = Figure(figsize=(9, 4.2 * len(panels)), layout="constrained")
    kinds = figure.canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in kinds:
        raise CCPError(f"--plot {path}: the name must end in one of .{', .'.join(kinds)}.")
    for ax, (group, one) in zip(
        figure.subplots(len(panels), squeeze=False)[:, 0], panels.items(), strict=True
    ):
        one.plot(ax)
        if group is not None:
            ax.set_title(str(group), loc="right", size=11, parse_math=False)
    figure.savefig(path, dpi=150)


def _same_file(first: str, second: str) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def _with_flags(message: str) -> str:
    """Speak of ``--min-size 4`` where the library speaks of ``min_size=4``."""

    def flag(match: re.Match[str]) -> str:
        has_value = re.match(r"[\w'\"]", message[match.end() :])
        return f"--{match[1].replace('_', '-')}{' ' if has_value else ''}"

    return _ARGUMENT.sub(flag, message)


def _say(kind: str, message: str) -> None:
    print(f"ccpstats: {kind}: {' '.join(message.split())}", file=sys.stderr)
