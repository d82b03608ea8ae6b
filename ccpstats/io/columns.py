"""Giving each column that the model uses its type, by one rule for every kind of file."""

import pandas as pd
from pandas.api import types

from ccpstats.errors import NumberError, clipped, counted
from ccpstats.formula.factors import is_numbers
from ccpstats.formula.parse import quoted_name
from ccpstats.io.lines import MISSING, MISSING_NUMBER, StoredNumber, is_time_name, read_numbers
from ccpstats.io.request import Request
from ccpstats.time.dates import AmbiguousDates, parse_dates
from ccpstats.time.timeline import holds_dates

# The other columns, and their rows, that are asked for the decimal mark if the used ones hide it.
COLUMNS_ASKED, ROWS_ASKED = 30, 200
# More different marks than this are flags on values, and no codes for a missing one.
MARKS_NAMED = 4

# A column's numbers under each decimal mark with which all of it reads.
Readings = dict[str, pd.Series]


def typed_frame(table: pd.DataFrame, request: Request, usual_mark: str | None) -> pd.DataFrame:
    """Convert the used columns. `usual_mark` is the decimal mark to assume if nothing shows it."""
    used, frame = request.used(list(table.columns)), table.copy(deep=False)
    places = [place for place, name in enumerate(table.columns) if name in used]
    text = {p: _without_missing(c, request) for p in places if _is_text(c := table.iloc[:, p])}
    readings = {place: _readings(column, request) for place, column in text.items()}
    # A column that reads only one way shows the file's decimal mark.
    shown = _marks_shown(list(readings.values()))
    if not shown:
        others = (column for _, column in table.iloc[:ROWS_ASKED, :COLUMNS_ASKED].items())
        shown = _marks_shown(
            [_readings(_without_missing(c, request), request) for c in others if _is_text(c)]
        )
    mark = next(iter(shown)) if len(shown) == 1 else None if shown else usual_mark
    for place in places:
        column = table.iloc[:, place]
        if readings.get(place):
            column = _numbers(text[place], readings[place], mark, request)
        elif place in text:
            column = _words(text[place], column, request)
        frame.isetitem(place, _without_codes(column, request))
    return frame


def _is_text(column: pd.Series) -> bool:
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    return not is_category and types.infer_dtype(column, skipna=True) == "string"


def _marks_shown(readings: list[Readings]) -> set[str]:
    return {next(iter(found)) for found in readings if len(found) == 1}


def _without_missing(column: pd.Series, request: Request) -> pd.Series:
    # Neither strip() nor pandas' own type of text would leave a stored number as one.
    cells = column.astype(object).fillna("")
    cells = [cell if isinstance(cell, StoredNumber) else cell.strip() for cell in cells]
    column = pd.Series(cells, column.index, object, column.name)
    missing = column.map(str.lower).isin(MISSING) & ~column.isin(request.not_na)
    present = column[~missing]
    # Among country codes, NA is Namibia.
    if len(present) and present.head(200).str.fullmatch("[A-Z]{2}").all():
        missing &= column != "NA"
    return column.mask(missing | column.isin(request.na))


def _without_codes(column: pd.Series, request: Request) -> pd.Series:
    """Blank the values that `na` names, however the file writes them: -999 or -999.00."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.mask(column.isin(["", *request.na]))
    if column.dtype.kind not in "iuf" or not request.na:
        return column
    marks = pd.Series(request.na, dtype=object)
    codes = read_numbers(marks, ".").fillna(read_numbers(marks, ",")).dropna()
    # Stata keeps most numbers in single precision.
    is_code = column.isin(codes.astype(column.dtype) if column.dtype.kind == "f" else codes)
    return (column.astype("Int64") if column.dtype.kind != "f" else column).mask(is_code)


def _readings(column: pd.Series, request: Request) -> Readings:
    present = column.dropna()
    is_time = column.name in request.time[:1] or (not request.terms and is_time_name(column.name))
    if is_time and len(present):
        try:
            has_format = request.date_format and column.name in request.time
            if has_format or parse_dates(present, column.name) is not None:
                return {}
        except AmbiguousDates:
            return {}
    # Codes such as 007 and 1.10 are not numbers.
    if column.name in request.by and not present.str.fullmatch(r"0|[1-9]\d*").all():
        return {}
    if request.formula is None and present.head(ROWS_ASKED).str.fullmatch(r"0\d\d+").any():
        return {}
    present = present[~present.map(str.lower).isin(MISSING_NUMBER)]
    readings = {}
    for mark in request.decimal or ".,":
        if (
            not read_numbers(present.head(20), mark).hasnans
            and not (numbers := read_numbers(present, mark)).hasnans
        ):
            readings[mark] = numbers.reindex(column.index)
    return readings


def _numbers(
    column: pd.Series, readings: Readings, mark: str | None, request: Request
) -> pd.Series:
    numbers, *others = readings.values()
    if others and not numbers.equals(others[0]):
        if mark is None:
            unclear = column[numbers.notna() & (numbers != others[0])]
            raise NumberError(
                f"{_cell(unclear)} could have a decimal mark or a thousands separator. "
                "Say which mark is the decimal one: decimal='.' or decimal=','.",
                "decimal",
            )
        numbers = readings[mark]
    if numbers.abs().max() > 2**53 and (column.name in request.labels or request.formula is None):
        return column
    is_whole = numbers.abs().max() < 2**53 and (numbers.dropna() % 1 == 0).all()
    return numbers.astype("Int64") if is_whole else numbers


def _words(column: pd.Series, written: pd.Series, request: Request) -> pd.Series:
    name, present = column.name, column.dropna()
    truths = present.map(str.lower).map({"true": True, "false": False})
    if not truths.hasnans:
        return truths.reindex(column.index).astype("boolean")
    if name in request.time or (not request.terms and holds_dates(pd.Index(present.head(5)))):
        return column
    present = present[~present.map(str.lower).isin(MISSING_NUMBER)]
    if not request.wants_categories(name) and is_numbers(present):
        marks = request.decimal or ".,"
        unread = min((present[read_numbers(present, mark).isna()] for mark in marks), key=len)
        if len(unread):
            _refuse_marks(unread, request)
    lost = written[column.isna() & ~written.isin(request.na)].dropna()
    for word, count in lost[lost.str.isalpha().astype(bool)].value_counts().items():
        request.notes.append(
            f"In {name!r}, {word!r} was taken for missing in {counted(count, 'row')}. "
            f"If it is a level, pass not_na={[*request.not_na, word]!r}."
        )
    return column


def _refuse_marks(unread: pd.Series, request: Request) -> None:
    """Refuse cells that are no numbers; or only note them, if the column may not be used."""
    marks = [*request.na, *unread.unique()[:MARKS_NAMED]]
    cure = (
        f"pass na={marks!r} if it marks a missing value; "
        if unread.nunique() <= MARKS_NAMED
        else ""
    )
    message = (
        f"{_cell(unread)} is not a number like the rest. Mend it; {cure}or write "
        f"C({quoted_name(unread.name)}) if these are categories."
    )
    if request.formula is not None:
        raise NumberError(message, "na")
    request.notes.append(f"Column {unread.name!r} was left as text. {message}")


def _cell(cells: pd.Series) -> str:
    """Point to the first of `cells`."""
    where = f"{cells.index.name or 'Row'} {cells.index[0]}"
    return f"{where}: {clipped(repr(cells.iloc[0]))} in column {cells.name!r}"
