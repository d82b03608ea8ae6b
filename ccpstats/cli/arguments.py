"""The command's flags. Those that name dates are read as the file's dates were."""

import argparse
import shlex
import sys
from collections.abc import Callable
from inspect import signature
from typing import Any, NamedTuple, NoReturn

import pandas as pd

from ccpstats.api import breakpoints, ccp_test, sctest
from ccpstats.engines import ENGINES
from ccpstats.engines.glm import FAMILIES
from ccpstats.errors import CCPError, listed
from ccpstats.invariance import TESTS
from ccpstats.io import Request
from ccpstats.io.times import read_label
from ccpstats.options import Options
from ccpstats.origins import OF_ONE_RESPONSE, ccp_each
from ccpstats.search import METHODS
from ccpstats.structural import TEST_TYPES
from ccpstats.structural.multiple import SELECTIONS
from ccpstats.time.dates import FREQUENCIES
from ccpstats.time.holidays import is_code
from ccpstats.time.parts import as_time
from ccpstats.version import __version__

DEMO = {
    "formula": "np.log(rear) ~ np.log(front) + np.log(kms)",
    "time": "month",
}
DEMO_OF_EACH = DEMO | {"formula": "~ np.log(front) + np.log(rear) + np.log(kms)"}
# The options of `read_table` that take one value.
READING = ("frequency", "date_format", "sheet", "header_row", "sep", "decimal", "encoding")
# The words that may come first, and what each runs in place of `ccp`.
COMMANDS: dict[str, Callable[..., Any]] = {
    "test": ccp_test,
    "breakpoints": breakpoints,
    "sctest": sctest,
    "each": ccp_each,
}
_SUMMARIES = {
    None: "Find when a regression changed, and whether its mechanism did.",
    "test": "Test for a causal change, anywhere or at a known date, and give its size.",
    "breakpoints": "Date structural breaks by least squares (Bai and Perron).",
    "sctest": "Test the full regression for structural change.",
    "each": "Find which of many variables broke, and which only followed.",
}
# Flags go by the names under which they are stored. All commands take these.
_SHARED = {"formula", "file", "demo", "version", "na", "not_na", "format", "report", *READING}
# Each takes these besides the named arguments of its function.
_FURTHER = {
    "test": ("effect", "plot_effect"),
    "breakpoints": ("plot", "plot_params", "params", "predict"),
    "sctest": ("plot",),
    "each": ("plot", "no_noise", "candidates", *set(Options.names()) - set(OF_ONE_RESPONSE)),
}
_NOT_FOR_CCP = {"breaks", "max_breaks", "fixed", "select", "type", "trim", "start", "stop"}
# Each of these asks for a table, and CSV holds only one.
_TABLES = "explain", "sensitivity", "predict", "effect", "forecast"
_NOT_FOR_GROUPS = (
    "predict",
    "plot_params",
    "plot_components",
    "params",
    "effect",
    "plot_effect",
    "forecast",
)
_NOT_FOR_MONITOR = (
    *("by", "missing", "method", "test", "no_noise", "candidates", "min_size", "max_terms"),
    *("screen", "cov_type", "engine", "exact", "explain", "sensitivity", "predict", "plot_params"),
    *("plot_components", "unit", "weights", "trials", "plot_units", "params", "effect"),
    *("plot_effect", "forecast"),
)


class _Once(argparse.Action):
    """A flag that holds one value. The last counts, as scripts expect, and a note says so."""

    def __call__(self, _: Any, args: Any, value: Any, flag: str | None = None) -> None:
        text = f"{flag} {shlex.quote(str(value))}" if self.nargs != 0 else str(flag)
        if flag and (earlier := args.given.get(self.dest, text)) != text:
            args.notes.append(f"{text} replaces {earlier}: that flag takes one value.")
        args.given[self.dest] = text
        setattr(args, self.dest, value if self.nargs != 0 else self.const)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise CCPError(f"{message}. See {self.prog} --help.")


def parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    """Read the flags; ``--demo`` fills in those not given. ``notes`` has any that do nothing."""
    words = list(sys.argv[1:] if argv is None else argv)
    command = words.pop(0) if words and words[0] in COMMANDS else None
    parser = _parser(command)
    args = parser.parse_intermixed_args(words, argparse.Namespace(given={}, notes=[]))
    args.command, args.line = command, shlex.join(["ccpstats", *filter(None, [command]), *words])
    args.time = as_time(args.time or [])
    if isinstance(args.adjust, str):
        args.adjust = args.adjust == "all" or [name.strip() for name in args.adjust.split(",")]
    if args.demo and args.file:
        parser.error("--demo brings its own data, so it takes no FILE")
    if args.demo:
        demo = DEMO_OF_EACH if command == "each" else DEMO
        vars(args).update({name: getattr(args, name) or value for name, value in demo.items()})
    elif not args.file:
        parser.error(
            f"give a formula and a file, as in: {parser.prog} {_example(command)} data.csv"
        )
    if args.candidates and args.method not in (None, "prune"):
        parser.error("--candidates goes with --method prune")
    if args.no_noise and args.test not in (None, "scan"):
        parser.error("--no-noise goes with --test scan")
    tables = [f"--{name}" for name in _TABLES if getattr(args, name)]
    if args.format == "csv" and len(tables) > 1:
        parser.error(f"--format csv holds one table: {' or '.join(tables)}")
    if args.by and (single := [name for name in _NOT_FOR_GROUPS if getattr(args, name)]):
        parser.error(f"--{single[0].replace('_', '-')} takes one series, so not --by")
    of_effect = args.at or args.until or args.effect_unit
    if command is None and of_effect and not (args.effect or args.plot_effect):
        parser.error("--at, --until and --effect-unit go with --effect or --plot-effect")
    if args.plot_units and (args.by or not args.unit):
        parser.error("--plot-units goes with --unit, and not with --by")
    if args.monitor:
        others = [n for n in _NOT_FOR_MONITOR if getattr(args, n) != parser.get_default(n)]
        if others:
            parser.error(f"--monitor does not take --{others[0].replace('_', '-')}")
    elif args.state or args.restart or args.history_from:
        parser.error("--history-from, --restart and --state go with --monitor")
    if args.history_from and not args.time:
        parser.error("--history-from goes with --time")
    if args.date_format and not args.time:
        parser.error("--date-format goes with --time")
    idle = ["n_jobs"] if not args.by and command != "each" else []
    if args.demo:
        idle += READING
    if args.params and args.format in ("json", "csv"):
        args.notes.append(f"--params has no effect on --format {args.format}.")
    args.notes += [f"{args.given[name]} has no effect here." for name in idle if name in args.given]
    return args


def _example(command: str | None) -> str:
    return '"~ a + b + c"' if command == "each" else '"y ~ x1 + x2"'


def _size(text: str) -> float:
    return int(text) if text.isdigit() else float(text)


def _takes(command: str | None, name: str) -> bool:
    """Whether the command has the flag that is stored under this `name`."""
    if command is None:
        return name not in _NOT_FOR_CCP
    return name in {*_SHARED, *_FURTHER[command], *signature(COMMANDS[command]).parameters}


def _parser(command: str | None) -> argparse.ArgumentParser:
    forms = ["FORMULA FILE [options]", "--demo [options]"]
    forms += [] if command else [f"{name} FORMULA FILE [options]" for name in COMMANDS]
    parser = _Parser(
        prog=f"ccpstats {command}" if command else "ccpstats",
        usage="\n       ".join(f"%(prog)s {form}" for form in forms),
        description=_SUMMARIES[command],
        epilog="A formula is Python code: run only those you trust. Nothing in FILE is ever run.",
        allow_abbrev=False,
    )

    def adder(group: Any) -> Callable[..., None]:
        def add(flag: str, **options: Any) -> None:
            name = options.get("dest", flag.lstrip("-").replace("-", "_"))
            if _takes(command, name):
                group.add_argument(flag, **options)
            else:
                parser.set_defaults(**{name: None})

        return add

    add = adder(parser)
    add(
        "formula",
        nargs="?",
        metavar="FORMULA",
        help=f"such as {_example(command)}; . is all columns",
    )
    add("file", nargs="?", metavar="FILE", help="CSV, TSV, Excel, Stata or Parquet; - for stdin")
    add("--demo", action="store_true", help="analyse the British seat belt data")
    add("--version", action="version", version=f"ccpstats {__version__}")

    add = adder(parser.add_argument_group("model"))
    add("--time", metavar="COL", action="append", help="orders the rows; repeat for year, month")
    kept = (
        "further terms"
        if command in ("breakpoints", "sctest")
        else "terms that are in every subset"
    )
    add("--keep", metavar="TERMS", action="append", help=kept)
    add("--fixed", metavar="TERMS", action="append", help="terms whose coefficients never change")
    add("--lags", metavar="N", type=int, default=0, help="keep N lags of every numeric variable")
    add("--by", metavar="COL", action="append", help="one analysis for each value of COL")
    add("--unit", metavar="COL", help="the column that names each row's unit in a panel")
    add("--weights", metavar="COL", help="precision weights")
    add("--trials", metavar="COL", help="what successes are counted out of; implies binomial")
    add("--family", choices=list(FAMILIES), help="for 0/1 or counts (default: by the data)")
    add("--exposure", metavar="COL", help="what counts are counted over; implies poisson")
    add(
        "--season",
        metavar="ROWS",
        type=float,
        action="append",
        help="a seasonal period (default: found)",
    )
    add(
        "--holidays",
        metavar="DAYS",
        action="append",
        help="a country code, or dates with commas between",
    )
    add("--exclude", metavar="SPAN", action="append", help="leave out a DATE, or FIRST..LAST")
    add("--missing", choices=["drop", "raise"], default="drop", help="for incomplete rows")

    add = adder(parser.add_argument_group("analysis"))
    add("--monitor", metavar="DATE", help="watch the rows from DATE on; exit with 1 on an alarm")
    add("--history-from", metavar="DATE", help="leave earlier rows out of the history")
    add("--restart", action="store_true", help="after an alarm, learn the new regime and go on")
    add("--state", metavar="FILE", help="go on from this monitor, with the new rows, and save it")
    add("--method", choices=list(METHODS), help="the search (default: partition)")
    add("--test", choices=list(TESTS), help="the test (default: scan for partition, else chow)")
    add("--adjust", metavar="NAMES", help="all, or some such as calendar,trend")
    add("--no-adjust", dest="adjust", nargs=0, const=False, help="the literal model")
    add("--no-noise", action="store_true", help="scan for changes in the coefficients only")
    add(
        "--candidates", metavar="DATES", action="append", help="dates to prune, with commas between"
    )
    add("--alpha", type=float, default=0.05, help="the false alarm rate (default: 0.05)")
    add("--min-size", metavar="SIZE", type=_size, help="the shortest regime: a fraction or rows")
    add("--max-terms", metavar="N", type=int, help="try only subsets of at most N terms")
    add("--screen", metavar="N", type=int, help="keep the likeliest N terms; 0 never screens")
    add("--breaks", metavar="N", type=int, help="the number of breaks (default: by --select)")
    add("--max-breaks", metavar="N", type=int, help="the most that may be chosen")
    add("--select", metavar="RULE", default="BIC", help=f"{listed(SELECTIONS)} (default: BIC)")
    add("--type", metavar="TEST", default="supF", help=f"{listed(TEST_TYPES)} (default: supF)")
    needs = {None: "for --effect, ", "sctest": "for --type Chow, "}.get(command, "")
    add("--at", metavar="DATE", help=f"{needs}the first row of the change")
    add("--until", metavar="DATE", help=f"{needs}its last row")
    add("--effect-unit", metavar="NAME", help="for --effect, one unit against the others")
    add("--start", metavar="DATE", help="the first row to use")
    add("--stop", metavar="DATE", help="the last row to use")
    add("--trim", type=float, default=0.15, help="the share left out at each end (default: 0.15)")
    add("--cov-type", metavar="TYPE", default="nonrobust", help="nonrobust (default), HC or HAC")
    add("--engine", choices=list(ENGINES), default="moments", help="for least squares")
    add("--exact", action="store_true", default=None, help="exact Bai-Perron on long series too")
    add("--n-jobs", metavar="N", type=int, help="worker processes for --by, or for each")

    add = adder(parser.add_argument_group("reading FILE (each is detected if not given)"))
    add("--encoding", metavar="NAME", help="such as utf-8, cp1250 or shift-jis")
    add("--sep", metavar="CHAR", help="the delimiter; 'tab' for a tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--date-format", metavar="FORMAT", help="for --time, such as %%d/%%m/%%Y, or excel")
    add("--frequency", choices=FREQUENCIES, help="the rows to keep, if several kinds are stacked")
    add("--header-row", metavar="N", type=int, help="the line with the column names, from 1")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--na", metavar="TEXT", action="append", default=[], help="another mark for missing")
    add("--not-na", metavar="TEXT", action="append", default=[], help="a value, such as region NA")

    add = adder(parser.add_argument_group("output"))
    add("--format", choices=["text", "json", "csv", "latex", "html"], default="text")
    add("--explain", action="store_true", help="add the table of what changed, and by how much")
    add("--sensitivity", action="store_true", help="add the dates found under nearby settings")
    add("--params", action="store_true", help="add the regimes' coefficients side by side")
    add("--effect", action="store_true", help="add what would have happened without the change")
    add("--forecast", metavar="N|FILE", help="add a forecast of N rows, or of the rows in FILE")
    add("--predict", metavar="FILE", help="add predictions for these rows, by the last regime")
    add("--report", metavar="FILE", help="save the findings, plots and tables as one HTML file")
    add("--plot", metavar="IMAGE", help="save the plot, as .png, .pdf or .svg")
    add("--plot-effect", metavar="IMAGE", help="save the plot of the effect and its running sum")
    add("--plot-params", metavar="IMAGE", help="save the plot of the coefficients by regime")
    add("--plot-components", metavar="IMAGE", help="save the plot of trend, calendar and the rest")
    add("--plot-units", metavar="IMAGE", help="save the plot of a panel's units by date")
    add("--no-progress", dest="progress", action="store_false", default=None, help="never a bar")
    return parser


class DateFlags(NamedTuple):
    """Turns those among the `args` into arguments, for the `data` that the `request` read."""

    args: argparse.Namespace
    request: Request
    data: pd.DataFrame

    @property
    def options(self) -> dict[str, Any]:
        """The holidays, and the spans to exclude. A span that lacks an end is open there."""
        spans = [text.split("..", 1) for text in self.args.exclude or []]
        exclude = [(self._label(ends[0]), self._label(ends[-1])) for ends in spans]
        return {"holidays": self._holidays(), "exclude": exclude or None}

    @property
    def of_test(self) -> dict[str, Any]:
        """The date flags as arguments of `ccp_test` or `sctest`."""
        names = "at", "until", "start", "stop"
        return {name: self._label(getattr(self.args, name)) for name in names}

    @property
    def of_effect(self) -> dict[str, Any]:
        """The flags as arguments of `effect`. A test has already been given its dates."""
        args, unit = self.args, self.args.effect_unit
        if args.command:
            return {}
        if unit is not None and args.unit in self.data:  # the units may be numbers
            unit = next((name for name in self.data[args.unit].unique() if str(name) == unit), unit)
        return {"date": self._label(args.at), "until": self._label(args.until), "unit": unit}

    def listed(self, texts: list[str]) -> list[Any]:
        """The dates of a flag that may be repeated, and may have commas between them."""
        return [read_label(day, self.data, self.request) for day in _split(texts)]

    def _holidays(self) -> Any:
        days = _split(self.args.holidays or [])
        dates = self.listed(days)
        return days[0] if len(days) == 1 and is_code(dates[0]) else dates or None

    def _label(self, text: str | None) -> Any:
        return read_label(text.strip(), self.data, self.request) if text else None


def _split(texts: list[str]) -> list[str]:
    return [day.strip() for text in texts for day in text.split(",")]
