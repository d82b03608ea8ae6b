"""The reader, for those who have no formula yet."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ccpstats.errors import CCPError, warn
from ccpstats.frames import find_column, plain
from ccpstats.io.files import read_file
from ccpstats.io.lines import is_time_name, kind_of
from ccpstats.io.request import Request
from ccpstats.io.times import with_times
from ccpstats.time.dates import FREQUENCIES
from ccpstats.time.timeline import holds_dates, read_timeline
from ccpstats.validation import check_choice, check_count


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
