"""A file's times: their format, Excel's serial numbers, their order and their frequency."""

import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError, DateError, LayoutError, listed
from ccpstats.io.lines import COLUMNS_SEEN, is_time_name, kind_of, line_ranges
from ccpstats.io.request import Request
from ccpstats.time.dates import (
    EXCEL,
    FREQUENCIES,
    MONTHS,
    YEARS,
    UnclearSpelling,
    frequency_of,
    is_regular,
    read_formatted,
)
from ccpstats.time.digits import FIRST_YEAR, LAST_YEAR
from ccpstats.time.parts import as_time, part_of_year
from ccpstats.time.timeline import Timeline, holds_dates, read_timeline

# Excel's numbers for the days from 1927 to 2099.
FIRST_SERIAL, LAST_SERIAL = 10_000, 73_050
# Fewer dates than this may be evenly spaced by chance.
FEWEST_DATES = 13
# The first rows show which way time runs.
ROWS_SEEN = 5000
# Tried where a column's spelling is unknown or reads two ways.
_FORMATS = [
    *(
        mark.join([*order, year])
        for order in (("%d", "%m"), ("%m", "%d"))
        for year in ("%Y", "%y")
        for mark in "/-."
    ),
    *("%b-%y", "%y-%b", "%b %y", "%d-%b-%y", "%m%Y", "%d%m%Y", "%m%d%Y"),
]
COLUMNS_TRIED, ROWS_TRIED = 12, 20
_YEAR = r"(?:1[7-9]|2[01])\d\d"
_ZEROS = str.maketrans("123456789", "0" * 9)


def with_times(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Read the time column by its format, given or found; or check that it reads without one."""
    names = [name for name in request.time if list(frame.columns).count(name) == 1]
    if not names or len(names) < len(request.time) or frame[names[0]].dtype.kind == "M":
        return frame
    name, column = names[0], frame[names[0]]
    try:
        if request.date_format is None:
            read_timeline(frame, as_time(names), request.spelling)
            request.date_format = _serial_format(column, request)
    except UnclearSpelling as error:
        readings = _readings(column)
        request.date_format = _even_format(column, readings, request)
        if request.date_format is None:
            raise DateError(f"{error.cause} {_format_cure(readings)}", error.option) from None
    if (form := request.date_format) is None:
        return frame
    dates = read_formatted(column, form)
    if len(unread := column[dates.isna() & column.notna()]):
        raise DateError(
            f"{unread.tolist()[0]!r} in column {name!r} does not fit date_format={form!r}.",
            "date_format",
        )
    return frame.assign(**{name: dates})


def read_label(label: str, frame: pd.DataFrame, request: Request) -> Any:
    """Read a date from a flag as the column was read; leave any other spelling as it is."""
    name, form = next(iter(request.time), None), request.date_format
    if form is None or name not in frame.columns:
        return label
    date = read_formatted(pd.Series([label]), form).iloc[0]
    if pd.isna(date) or isinstance(date, pd.Period):
        return label if pd.isna(date) else date
    # A year of two digits is in the century of the data.
    if "%y" in form and date > frame[name].max():
        date -= pd.DateOffset(years=100)
    return str(date).removesuffix(" 00:00:00")


def _readings(column: pd.Series) -> dict[str, pd.Series]:
    """The dates under each format that fits them all."""
    present = column.dropna()
    likely = [form for form in _FORMATS if read_formatted(present.head(3), form).notna().all()]
    readings = {form: read_formatted(present, form) for form in likely}
    return {form: dates for form, dates in readings.items() if dates.notna().all()}


def _even_format(column: pd.Series, readings: dict[str, pd.Series], request: Request) -> str | None:
    """The one format under which the dates are evenly spaced, if there is just one."""
    even = {f: reading for f, reading in readings.items() if is_regular(pd.DatetimeIndex(reading))}
    if len(even) != 1 or column.nunique() < FEWEST_DATES:
        return None
    ((form, dates),) = even.items()
    request.notes.append(
        f"Column {column.name!r} was read with date_format={form!r}, which alone spaces it "
        f"evenly: {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}."
    )
    return form


def _format_cure(readings: dict[str, pd.Series]) -> str:
    if forms := " or ".join(f"date_format={form!r}" for form in readings):
        return f"Say how they are written: {forms}."
    return "Mend them, or give date_format= the codes of strftime, such as %d/%m/%Y or %Y.%m."


def _serial_format(column: pd.Series, request: Request) -> str | None:
    """Serial numbers are plain if they all start or all end a month. Otherwise they may count."""
    numbers = column.dropna()
    if column.dtype.kind not in "iuf" or not numbers.between(FIRST_SERIAL, LAST_SERIAL).all():
        return None
    dates = read_formatted(numbers, EXCEL).dt
    name, first = column.name, f"{numbers.iloc[0]:g} for {dates.date.iloc[0]}"
    if numbers.nunique() > 3 and (dates.is_month_start.all() or dates.is_month_end.all()):
        request.notes.append(f"Column {name!r} was read as Excel's serial dates: {first}.")
        return EXCEL
    if not _is_year_and_quarter(numbers):
        request.notes.append(
            f"Column {name!r} was taken as plain numbers. If they are Excel's serial dates "
            f"({first}), pass date_format={EXCEL!r}."
        )
    return None


def _is_year_and_quarter(numbers: pd.Series) -> bool:
    return bool(
        ((numbers // 10).between(FIRST_YEAR, LAST_YEAR) & (numbers % 10).between(1, 4)).all()
    )


def note_file_order(table: pd.DataFrame, request: Request) -> None:
    """Without `time`, point to a column of dates, or to any times that run backwards."""
    seen = table.iloc[:ROWS_SEEN, :COLUMNS_SEEN]
    seen = seen.loc[:, ~seen.columns.duplicated()].reset_index(drop=True)
    response = request.terms.partition("~")[0]
    for place, (name, column) in enumerate(seen.items() if not request.time else []):
        head = column.head(5)
        is_date = holds_dates(pd.Index(head)) or all(kind_of(str(c)) == "date" for c in head)
        if not (is_date or is_time_name(name) or _may_be_times(head)) or str(name) in response:
            continue
        names, is_backwards = _order(seen.iloc[:, place:].replace("", None))
        if is_backwards or (is_date and request.formula is not None):
            order = "file order, which is newest first" if is_backwards else "file order"
            request.notes.append(
                f"Rows were taken in {order}. "
                f"To sort them, pass time={as_time(names)!r}"
                f"{' to ccp' if request.formula is None else ''}."
            )
            return


def _may_be_times(head: pd.Series) -> bool:
    """Digits that start or end with a year, a serial or Unix time, or a date such as Jan-19."""
    year = r"(?:1[89]|20)\d\d"
    pattern = rf"{year}(\d{{1,4}}|\.\d+)?|\d{{1,4}}{year}|[2-5]\d{{4}}|1\d{{9}}(\d{{3}})?"
    pattern += r"|[A-Za-z]{3}[- ]\d\d|\d\d-[A-Za-z]{3}|\d\d?/\d\d?/\d\d"
    return all(re.fullmatch(pattern, str(cell)) for cell in head)


def _order(columns: pd.DataFrame) -> tuple[list[Hashable], bool]:
    """Those of the first `columns` that tell the time, and whether it mostly runs backwards."""
    first, *others = columns.columns[:4]
    names, timeline = [first], _timeline(columns, [first])
    for name in others:
        if timeline is None or timeline.labels.is_unique:
            break
        finer = _timeline(columns, [*names, name])
        if finer is None or not holds_dates(finer.labels):
            break
        names, timeline = [*names, name], finer
    if timeline is None or timeline.clock is None:
        readings = _readings(columns[first]).values()
        return names, any(_falls(dates.rank(method="dense").to_numpy()) for dates in readings)
    return names, _falls(pd.factorize(timeline.clock)[0][np.argsort(timeline.rows)])


def _timeline(columns: pd.DataFrame, names: list[Hashable]) -> Timeline | None:
    with suppress(CCPError):
        return read_timeline(columns, as_time(names))
    return None


def _falls(ranks: np.ndarray) -> bool:
    """Each unit of a panel starts again, so a few steps may go the other way."""
    steps = np.diff(ranks)
    return bool((steps < 0).sum() > 3 * (steps > 0).sum() + 1)


def one_frequency(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Keep the rows of the frequency that was asked for, and refuse a mixture otherwise."""
    wanted, kinds = request.frequency, _stacked(table, request)
    if kinds is None:
        request.note_unused("a file whose times are all of one kind", "frequency")
        return table
    present = [kind for kind in FREQUENCIES if (kinds == kind).any()]
    if wanted not in present:
        stacks = listed(f"{kind} ({_where(kinds[kinds == kind])})" for kind in present)
        raise LayoutError(
            f"Column {kinds.name!r} stacks several frequencies: {stacks}. They are not one "
            f"series, so choose one, as in frequency={present[-1]!r}.",
            "frequency",
        )
    is_other = (kinds.notna() & (kinds != wanted)).to_numpy()
    request.notes.append(f"Left out as other frequencies: {_where(kinds[is_other])}.")
    return table[~is_other]


def _stacked(table: pd.DataFrame, request: Request) -> pd.Series | None:
    """Each row's frequency, from the first column that is all times and mixes them."""
    for place, (name, column) in enumerate(table.items()):
        # Groups may each have a frequency of their own.
        is_free = place < COLUMNS_TRIED and not (request.by or request.mentions(str(name)))
        if column.dtype.kind != "O" or not (name in request.time if request.time else is_free):
            continue
        text = column.astype(object).fillna("").map(str).astype(object)
        if not all(map(_frequency, filter(None, text.head(ROWS_TRIED)))):
            continue
        shapes = text.map(_shape)
        kinds = shapes.map(
            {s: _frequency(t) for s, t in text.groupby(shapes.to_numpy()).first().items()}
        )
        # Five or more different labels tell a calendar from a code such as H1 or Q2.
        if kinds[text != ""].notna().all() and kinds.nunique() > 1 and text.nunique() > 4:
            return kinds if _are_times(text, kinds) else None
    return None


def _shape(label: str) -> str:
    """Labels of one shape are of one kind. In short codes, and in M13, the digits matter."""
    return label if len(label) < 4 or label[-3:] in ("M13", "m13") else label.translate(_ZEROS)


def _are_times(text: pd.Series, kinds: pd.Series) -> bool:
    """Digits alone must each be a time, since their shape does not show it."""
    digits = text[text.str.isdigit().astype(bool)]
    return bool((digits.map(_frequency) == kinds[digits.index]).all())


def _frequency(label: str) -> str | None:
    if re.fullmatch(rf"{_YEAR}(?:[- ]?(?:a|annual|m13))?", label.lower()):
        return YEARS
    if re.fullmatch(rf"{_YEAR}(?:0[1-9]|1[0-2])", label):
        return MONTHS
    if re.fullmatch(r"[\d.]+", label):  # a decimal year, or a mere number
        return None
    part = part_of_year(label)
    return part[0] if part else frequency_of(label)


def _where(rows: pd.Series) -> str:
    return line_ranges(rows.index) if rows.index.name == "Line" else f"{len(rows):,} rows"
