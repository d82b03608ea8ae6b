"""The command's side of the time column: its flags, and messages that name them."""

from typing import Any

import pandas as pd

from ccpstats.cli.request import Request
from ccpstats.design.formats import read_formatted
from ccpstats.design.timeline import holds_dates, read_timeline
from ccpstats.errors import CCPError

COLUMNS_SEEN = 50


def note_file_order(table: pd.DataFrame, request: Request) -> None:
    """Say so if there are dates, and the rows are not sorted by them."""
    for name, column in table.iloc[:, :COLUMNS_SEEN].items() if not request.args.time else []:
        if holds_dates(pd.Index(column.head(5))):
            shown = f"'{name}'" if " " in str(name) else name
            request.notes.append(f"Rows were taken in file order. To sort, pass --time {shown}.")
            return


def read_times(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Apply ``--date-format``, or check that the dates read without it."""
    name, form = request.args.time, request.args.date_format
    if list(frame.columns).count(name) != 1 or frame[name].dtype.kind == "M":
        return frame
    if form is None:
        try:
            read_timeline(frame, name, request.spelling)
        except CCPError as error:
            cause = str(error).partition(" Convert it")[0]
            raise CCPError(
                f"{cause} Say how they are written with --date-format, such as %d/%m/%Y, "
                "%m/%d/%Y, %m%Y or %Y.%m; or mend them."
            ) from None
        return frame
    column = frame[name]
    dates = read_formatted(column, form)
    if len(unread := column[dates.isna() & column.notna()]):
        raise CCPError(f"{unread.iloc[0]!r} in column {name!r} does not fit --date-format {form}.")
    return frame.assign(**{name: dates})


def read_label(label: str, frame: pd.DataFrame, request: Request) -> Any:
    """Read a date from a flag as the column was read; leave any other spelling as it is."""
    name, form = request.args.time, request.args.date_format
    if form is None or name not in frame.columns:
        return label
    date = read_formatted(pd.Series([label]), form).iloc[0]
    if pd.isna(date) or isinstance(date, pd.Period):
        return label if pd.isna(date) else date
    # A year of two digits is in the century of the data.
    if "%y" in form and date > frame[name].max():
        date -= pd.DateOffset(years=100)
    return str(date).removesuffix(" 00:00:00")
