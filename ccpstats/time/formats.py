"""Dates in a spelling that the user gives, with strftime's codes."""

import datetime
import re

import numpy as np
import pandas as pd

from ccpstats.errors import DateError
from ccpstats.time.instants import date_index

# A two-digit year is never taken to lie further ahead than this.
YEARS_AHEAD = 30
EXCEL = "excel"


def read_formatted(column: pd.Series, form: str) -> pd.Series:
    """Read `column` by the format, in which ``%q`` is the quarter. What does not fit is NaT."""
    if form == EXCEL:
        days = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
        # Before day 61 Excel counts a 29 February 1900; pandas' dates end near day 130,000.
        seconds = (86400 * days.where(days.between(61, 130_000))).round() - 86400 * 25569
        return pd.to_datetime(seconds.dropna().astype(np.int64), unit="s").reindex(column.index)
    text = column.dropna().map(_as_text).astype(object)
    if len(text) and text.str.fullmatch(r"\d+").all() and not re.search("%[qVWUj]", form):
        # Stored as a number, 011983 has lost its first digit.
        width = len(re.sub("%[dmyHMS]", "00", form.replace("%Y", "0000")))
        text = text.str.zfill(width) if not form.startswith("%Y") else text
    if re.search("%[VWU]", form) and not re.search("%[uwaA]", form):
        text, form = text + " 1", form + " %u"
    if "%V" in form:
        form = form.replace("%Y", "%G")
    # Local dates stay local, so an offset is read but not applied.
    read = {cell: _read(cell, form) for cell in set(text)}
    dates = pd.Series(date_index([read[cell] for cell in text]), text.index, name=column.name)
    if "%y" in form and dates.notna().any():
        dates = _in_one_run(dates)
    if "%q" in form:
        dates = dates.dt.to_period("Q")
    return dates.reindex(column.index)


def _as_text(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _read(cell: str, form: str) -> datetime.datetime | None:
    try:
        date = datetime.datetime.strptime(cell, form.replace("%q", "%m"))
        if "%q" in form:
            date = date.replace(month=3 * date.month - 2)
    except re.error as error:
        raise DateError(f"The format {form} cannot be used: {error}.", "date_format") from None
    except ValueError as error:
        if "directive" in str(error) or "stray" in str(error):
            raise DateError(f"The format {form} cannot be used: {error}.", "date_format") from None
        return None
    return date.replace(tzinfo=None)


def _in_one_run(dates: pd.Series) -> pd.Series:
    """Choose centuries so that the years run on: strptime would put 68 a century after 69."""
    years = np.unique(dates.dropna().dt.year)
    last = int(years[np.diff(years, append=years[0] + 100).argmax()])
    last -= 100 * (last > datetime.date.today().year + YEARS_AHEAD)
    return dates.mask(dates.dt.year > last, dates - pd.DateOffset(years=100))
