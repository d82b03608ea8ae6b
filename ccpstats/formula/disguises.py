"""Numbers and dates that come as text, and would silently become dummies."""

import re

import pandas as pd
from pandas.api import types

from ccpstats.errors import CCPError, clipped
from ccpstats.time.dates import looks_like_date

_NUMBER = r"\s*[-+(\N{MINUS SIGN}]?[$€£]?\s*(?:\d[\d,.'\s]*|\.\d+)(?:[eE][-+]?\d+)?\s*[%)]?\s*"
# With a status flag, a footnote mark, a unit or a bound.
_MARKED = rf"[<>~]?{_NUMBER}(?:[^\W\d]{{1,3}}|\(\w{{1,2}}\)|\[\w{{1,2}}\]|[*†‡]+)?\s*"
_DATE_KINDS = {"datetime64", "datetime", "date", "period", "timedelta64", "timedelta"}
# Tuned: so many different numbers are no set of categories, whatever else is among them.
MANY_NUMBERS = 10
CELLS_SEEN = 2000


def is_numbers(text: pd.Series) -> bool:
    """Whether `text` is numbers at heart, though some cells may be marked or be words."""
    cells = [str(cell) for cell in text.iloc[:: len(text) // CELLS_SEEN + 1]]
    plain = [cell for cell in cells if re.fullmatch(_NUMBER, cell)]
    marked = [cell for cell in cells if re.fullmatch(_MARKED, cell)]
    # Labels such as 1st or 2b are marked too, but never beside plain numbers.
    is_measured = plain or any(re.search(r"\d[.,]\d|\d [a-z]$", cell) for cell in marked)
    return len(set(plain)) >= MANY_NUMBERS or bool(is_measured and 2 * len(marked) > len(cells))


def refuse_disguised(name: str, column: pd.Series) -> None:
    """Refuse dates, and numbers stored as text: each value would become its own dummy."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "ifb":
        return
    values = column.dropna()
    kind = types.infer_dtype(values)
    if kind == "boolean" or values.empty:
        return
    if is_numbers(values):
        odd = (value for value in map(str, values) if not re.fullmatch(_NUMBER, value))
        example = clipped(next(odd, str(values.iloc[0])))
        raise CCPError(
            f"{name} holds numbers stored as text, such as {example!r}. "
            f"Convert it with pd.to_numeric, or write C({name}) if they are categories."
        )
    if kind in _DATE_KINDS or all(looks_like_date(str(value)) for value in values.head(500)):
        raise CCPError(
            f"{name} holds dates, and each would get its own dummy. Pass it as time=; "
            "for a trend, add a column of numbers."
        )
