"""Opening a data file of any supported kind."""

import gzip
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ccpstats.errors import CCPError, ReadError, check_choice, check_count, warn
from ccpstats.formula.parse import quoted_name
from ccpstats.frames import find_column, plain
from ccpstats.io.columns import typed_frame
from ccpstats.io.layout import table_in
from ccpstats.io.lines import is_time_name, kind_of
from ccpstats.io.request import TOO_LARGE, Request, reading
from ccpstats.io.text import decode, text_lines
from ccpstats.io.times import note_file_order, one_frequency, with_times
from ccpstats.io.workbooks import sheet_lines
from ccpstats.limits import MOST_FILE_BYTES, MOST_NUMBERS, check_limit
from ccpstats.time.dates import FREQUENCIES
from ccpstats.time.timeline import holds_dates, read_timeline

_OF_TEXT = "encoding", "sep"


def read_table(
    path: str | os.PathLike[str],
    *,
    time: str | Sequence[str] | None = None,
    frequency: str | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na: str | float | Sequence[str | float] = (),
    not_na: str | Sequence[str] = (),
) -> pd.DataFrame:
    r"""Read a data file as offices and agencies publish it, with titles, codes and footnotes.

    Each option is detected if it is not given. The rows stay in the file's order.

    Parameters
    ----------
    path : str or Path
        Delimited text, plain or gzipped; or an Excel, Stata or Parquet file.
    time : str or list of str, optional
        The column or columns of time, which must then read as such. Default: any column that
        holds dates is converted if it can be.
    frequency : {"years", "half-years", "quarters", "months", "weeks", "days"}, optional
        The rows to keep of a file that stacks several.
    date_format : str, optional
        For `time`: the codes of ``strftime``, with ``%q`` for a quarter; or "excel".
    sheet : str, optional
        The name of a workbook's sheet.
    header_row : int, optional
        The line with the columns' names, from 1. It also chooses among several tables.
    sep, decimal, encoding : str, optional
        The delimiter, the decimal mark and the text's encoding.
    na, not_na : str or list of str, optional
        Further marks for a missing value, such as -999; and usual ones that here are values.

    Returns
    -------
    DataFrame
        A first column without a name is its index. ``attrs["notes"]`` has the warnings.

    Raises
    ------
    ReadError
        Or its kinds `LayoutError`, `NumberError` and `DateError`. The error's ``option`` names
        the argument that can settle it.

    Warns
    -----
    CCPWarning
        For the lines that were left out, and for each guess.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rates.csv")
    ...     _ = path.write_text("Table 1\nmonth;rate\n2020M01;3,5\n2020M02;..\n")
    ...     table = read_table(path)
    >>> table
         month  rate
    0  2020-01   3.5
    1  2020-02   NaN
    >>> table.attrs["notes"]
    ['Left out as titles or notes: line 1.']
    """
    if not isinstance(path, str | os.PathLike):
        raise CCPError(f"path must be the name of a file, not a {type(path).__name__}.")
    if header_row is not None:
        header_row = check_count(header_row, "header_row", least=1)
    if date_format is not None and time is None:
        raise CCPError("date_format= needs time=, to say which column it is for.")
    request = Request(
        os.fspath(path),
        time=_texts(time),
        frequency=frequency and check_choice(frequency, "frequency", FREQUENCIES),
        date_format=date_format,
        sheet=sheet,
        header_row=header_row,
        sep=sep,
        decimal=decimal and check_choice(decimal, "decimal", ".,"),
        encoding=encoding,
        na=_texts(na),
        not_na=_texts(not_na),
    )
    frame = read_file(request)
    for name in request.time:
        find_column(frame, name, "time")
    index = frame.attrs.pop("index", None)
    frame = _with_dates(frame, request)
    for place, (_, column) in enumerate(frame.items()):
        if column.dtype in ("Int64", "boolean"):
            frame.isetitem(place, plain(column).to_numpy())
    if index is not None:
        frame = frame.set_index(index)
    frame.attrs["notes"] = request.notes
    warn(*request.notes)
    return frame


def _texts(given: Any) -> list[str]:
    many = given if isinstance(given, list | tuple | set) else [given]
    return [str(one) for one in many if one is not None]


def _with_dates(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Convert the columns that hold dates. One that does not read stays as it is, with a note."""
    names = [name for name in frame.columns.drop_duplicates(keep=False) if isinstance(name, str)]
    for name in request.time or names:
        column = frame[name].dropna()
        is_dated = holds_dates(pd.Index(column.head(5)))
        if not request.time and len(column) and (is_dated or is_time_name(name)):
            try:
                frame = with_times(frame, replace(request, time=[name]))
            except CCPError as error:
                # A column called "weekday" is not meant to hold dates.
                if all(kind_of(str(cell)) != "text" for cell in column.head(5)):
                    request.notes.append(f"Column {name!r} was left as it is. {error}")
                continue
        if is_dated and frame[name].dtype.kind == "O":
            timeline = read_timeline(frame, name)
            dates = pd.Series(timeline.labels, timeline.rows).reindex(range(len(frame)))
            frame = frame.assign(**{name: dates.set_axis(frame.index)})
    return frame


def read_file(request: Request) -> pd.DataFrame:
    """Read the file that `request` names, going by its first bytes rather than its name."""
    path, content = request.path, _content(request.path)
    mark: str | None = "."
    if content.startswith(b"PAR1"):
        table = _parquet(content, request)
        request.note_unused("Parquet", *_OF_TEXT, "sheet", "header_row")
    elif content.startswith(b"<stata_dta>") or path.lower().removesuffix(".gz").endswith(".dta"):
        table = _stata(content, request)
        request.note_unused("a Stata file", *_OF_TEXT, "sheet", "header_row")
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table = table_in(sheet_lines(content, request), request)
        request.note_unused("a workbook", *_OF_TEXT)
    else:
        request.note_unused("a text file", "sheet")
        lines, delimiter = text_lines(decode(content, request), request)
        # With commas between the fields, a comma is no decimal mark unless the file shows it.
        table = table_in(lines, request, delimiter)
        mark = "." if delimiter == "," else None
    unnamed = [name for name in table.attrs.pop("unnamed", []) if not request.mentions(name)]
    table = one_frequency(table, request)
    note_file_order(table, request)
    # A column without a name holds row labels, which `y ~ .` must not take for a term.
    frame = typed_frame(table.drop(columns=unnamed if request.formula else []), request, mark)
    if frame.index.name == "Line":
        frame = frame.reset_index(drop=True)
    if request.formula is None and frame.columns.size and frame.columns[0] in unnamed:
        frame.attrs["index"] = frame.columns[0]
    return with_times(frame, request)


def _content(path: str) -> bytes:
    try:
        if path == "-":
            content = sys.stdin.buffer.read(MOST_FILE_BYTES + 1)
        else:
            check_limit(os.path.getsize(path), MOST_FILE_BYTES, "The file has {} bytes", TOO_LARGE)
            with open(path, "rb") as file:
                content = b"".join(_chunks(file))
    except OSError as error:
        raise ReadError(f"Cannot read {path}: {error.strerror}.") from None
    check_limit(len(content), MOST_FILE_BYTES, "The input has {} bytes or more", TOO_LARGE)
    if not content.startswith(b"\x1f\x8b"):
        return content
    with reading(path, "gzip", ""):
        size = sum(map(len, _chunks(gzip.GzipFile(fileobj=io.BytesIO(content)))))
        check_limit(size, MOST_FILE_BYTES, "The file unpacks to {} bytes or more", TOO_LARGE)
        return gzip.decompress(content)


def _chunks(file: io.BufferedIOBase) -> Iterator[bytes]:
    """Read no further than just past the limit."""
    total = 0
    for chunk in iter(partial(file.read, 2**20), b""):
        yield chunk
        if (total := total + len(chunk)) > MOST_FILE_BYTES:
            return


def _parquet(content: bytes, request: Request) -> pd.DataFrame:
    with reading(request.path, "Parquet", "pyarrow"):
        with suppress(ImportError):  # pandas may have another reader
            from pyarrow import parquet

            about = parquet.read_metadata(io.BytesIO(content))
            cells = about.num_rows * about.num_columns
            check_limit(cells, MOST_NUMBERS, "The file has {} cells", TOO_LARGE)
        frame = pd.read_parquet(io.BytesIO(content))
    # To any other program, the index that pandas stored is a column like the rest.
    named = [name for name in frame.index.names if isinstance(name, str) and name not in frame]
    return frame.reset_index([name for name in named if request.mentions(name)])


def _stata(content: bytes, request: Request) -> pd.DataFrame:
    """As in Stata, a labelled number is a number, unless it is asked for as categories."""
    with reading(request.path, "Stata", ""):
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    names = sorted(request.used(list(frame.columns)), key=str)
    labelled = frame[[]]
    with suppress(ValueError), warnings.catch_warnings():  # pandas refuses repeated labels
        warnings.simplefilter("ignore")
        labelled = pd.read_stata(io.BytesIO(content), columns=names).select_dtypes("category")
    quoted = set(re.findall(r"""["']([^"']+)["']""", request.terms))
    for name, labels in labelled.items():
        if request.wants_categories(name) or quoted & set(labels.cat.categories):
            frame[name] = labels.mask(frame[name].isin(pd.to_numeric(list(request.na), "coerce")))
        elif name not in request.time:
            request.notes.append(
                f"{name} has value labels, and is taken as a number. For dummies, write "
                f"C({quoted_name(name)})."
            )
    return frame
