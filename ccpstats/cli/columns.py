"""Turning columns of text into numbers and dates, without guessing."""

import re

import numpy as np
import pandas as pd

from ccpstats.cli.request import Request
from ccpstats.design.dates import AmbiguousDates, looks_like_date, parse_dates
from ccpstats.design.timeline import read_timeline
from ccpstats.errors import CCPError

_MISSING = {"", ".", "..", "...", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>"}
_MISSING_NUMBER = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "\N{HORIZONTAL ELLIPSIS}", ":", "none"}
_TIDY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "),
        **dict.fromkeys("'\N{RIGHT SINGLE QUOTATION MARK}", " "),
        **dict.fromkeys("$€£¥%"),
    }
)


def typed_frame(table: pd.DataFrame, request: Request, usual_mark: str | None) -> pd.DataFrame:
    """Convert each column. `usual_mark` is the decimal mark to assume if nothing shows it."""
    columns = [_without_missing(table.iloc[:, n], request) for n in range(table.shape[1])]
    readings = [_readings(column, request) for column in columns]
    # A column that reads only one way shows the file's decimal mark.
    shown = {next(iter(found)) for found in readings if len(found) == 1}
    mark = next(iter(shown)) if len(shown) == 1 else None if shown else usual_mark
    typed = [
        _typed(column, found, mark, request)
        for column, found in zip(columns, readings, strict=True)
    ]
    return pd.concat(typed, axis=1).set_axis(table.columns, axis=1).reset_index(drop=True)


def read_times(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Apply ``--date-format``, or check that the dates read without it."""
    name, form = request.args.time, request.args.date_format
    if name is None:
        for other, column in frame.items():
            if column.dtype.kind == "M" or (len(column) and _is_date_text(column.iloc[0])):
                request.notes.append(
                    f"Rows were taken in file order. To sort, pass --time {other}."
                )
                break
    if list(frame.columns).count(name) != 1 or frame[name].dtype.kind == "M":
        return frame
    column = frame[name]
    example = next(iter(column.dropna()), "")
    if form is None:
        try:
            read_timeline(frame, name)
        except AmbiguousDates:
            raise CCPError(
                f"Column {name!r} has dates such as {example!r} that could be day first or month "
                "first. Say which with --date-format, such as %d/%m/%Y or %m/%d/%Y."
            ) from None
        except CCPError as error:
            cause = str(error).partition(" Convert it")[0]
            raise CCPError(f"{cause} Mend it, or spell it out with --date-format.") from None
        return frame
    try:
        dates = pd.to_datetime(column.astype("string"), format=form, errors="coerce")
    except (ValueError, re.error) as error:
        raise CCPError(f"--date-format {form}: {error}") from None
    if len(unread := column[dates.isna() & column.notna()]):
        raise CCPError(f"{unread.iloc[0]!r} in column {name!r} does not fit --date-format {form}.")
    return frame.assign(**{name: dates})


def _is_date_text(value: object) -> bool:
    return isinstance(value, str) and looks_like_date(value)


def _without_missing(column: pd.Series, request: Request) -> pd.Series:
    missing = column.str.lower().isin(_MISSING) | column.isin(request.args.na)
    present = column[~missing]
    # Among country codes, NA is Namibia.
    if len(present) and present.head(200).str.fullmatch("[A-Z]{2}").all():
        missing &= column != "NA"
    return column.mask(missing)


def _readings(column: pd.Series, request: Request) -> dict[str, pd.Series]:
    """Read the column as numbers under each decimal mark with which all of it reads."""
    present = column.dropna()
    if column.name == request.args.time and len(present):
        try:
            if request.args.date_format or parse_dates(present, column.name) is not None:
                return {}
        except AmbiguousDates:
            return {}
    # Codes such as 007 and 1.10 are not numbers.
    if column.name in (request.args.by or []) and not present.str.fullmatch(r"0|[1-9]\d*").all():
        return {}
    present = present[~present.str.lower().isin(_MISSING_NUMBER)]
    readings = {}
    for mark in request.args.decimal or ".,":
        if (
            not _numbers(present.head(20), mark).hasnans
            and not (numbers := _numbers(present, mark)).hasnans
        ):
            readings[mark] = numbers.reindex(column.index)
    return readings


def _numbers(text: pd.Series, mark: str) -> pd.Series:
    """Read `text` with this decimal mark; NaN where it does not read."""
    decimal, grouping = re.escape(mark), "[, ]" if mark == "." else "[. ]"
    whole = rf"[1-9]\d{{0,2}}(?:{grouping}\d{{2,3}})*{grouping}\d{{3}}|\d+"
    number = re.compile(rf"[-+]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?")
    plain = str.maketrans({" ": None, ",.".replace(mark, ""): None, mark: "."})

    def read(cell: str) -> float:
        cell = cell.translate(_TIDY).strip()
        if cell[:1] + cell[-1:] == "()":  # an accountant's minus
            cell = "-" + cell[1:-1].strip()
        return float(cell.translate(plain)) if number.fullmatch(cell) else np.nan

    return text.map(read).astype(float)


def _typed(
    column: pd.Series, readings: dict[str, pd.Series], mark: str | None, request: Request
) -> pd.Series:
    name = str(column.name)
    if not readings:
        return _text_column(column, request)
    numbers, *others = readings.values()
    if others and not numbers.equals(others[0]):
        if mark is None and request.uses(name):
            line = (numbers - others[0]).abs().idxmax()
            raise CCPError(
                f"Line {line}: {column[line]!r} in column {name!r} could have a decimal mark or a "
                "thousands separator. Say which mark is the decimal one: --decimal . or --decimal ,"
            )
        numbers = readings[mark or "."]
    if numbers.abs().max() > 2**53 and request.is_label(name):
        return column
    is_whole = (numbers.dropna() % 1 == 0).all() and numbers.abs().max() < 2**53
    return numbers.astype("Int64") if is_whole else numbers


def _text_column(column: pd.Series, request: Request) -> pd.Series:
    name, present = str(column.name), column.dropna()
    truths = present.str.lower().map({"true": True, "false": False})
    if not truths.hasnans:
        return truths.reindex(column.index).astype("boolean")
    if request.uses(name) and not request.is_label(name) and not request.wants_categories(name):
        present = present[~present.str.lower().isin(_MISSING_NUMBER)]
        marks = request.args.decimal or ".,"
        unread = min((present[_numbers(present, mark).isna()] for mark in marks), key=len)
        if 0 < len(unread) < len(present) / 2:
            raise CCPError(
                f"Line {unread.index[0]}: {unread.iloc[0]!r} in column {name!r} is not a number "
                "like the rest. Mend it, or pass it to --na if it marks a missing value."
            )
    return column
