"""Numbers as offices write them."""

import re
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

MISSING = {"", ".", "..", "...", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>"}
MISSING_NUMBER = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "\N{HORIZONTAL ELLIPSIS}", ":", "none"}
_TIDY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "),
        **dict.fromkeys("'\N{RIGHT SINGLE QUOTATION MARK}", " "),
        **dict.fromkeys("$€£¥%"),
    }
)


class StoredNumber(str):
    """A cell that a workbook holds as a number. It is that number, whatever the decimal mark."""


def read_numbers(text: pd.Series, mark: str) -> pd.Series:
    """Read `text` with this decimal mark; NaN where it does not read."""
    if mark == "." and not re.search(r"[^-+.eE0-9]", "".join(text)):
        with suppress(ValueError):
            return text.astype(float)
    return text.map(lambda cell: _read(cell, mark)).astype(float)


def is_number(cell: str) -> bool:
    """Whether it reads under either decimal mark."""
    return not (np.isnan(_read(cell, ".")) and np.isnan(_read(cell, ",")))


def _read(cell: str, mark: str) -> float:
    if isinstance(cell, StoredNumber):
        return float(cell)
    number, plain = _grammar(mark)
    cell = cell.translate(_TIDY).strip()
    if cell[:1] + cell[-1:] == "()":  # an accountant's minus
        cell = "-" + cell[1:-1].strip()
    return float(cell.translate(plain)) if number.fullmatch(cell) else np.nan


@cache
def _grammar(mark: str) -> tuple[re.Pattern[str], dict[int, str | None]]:
    decimal, grouping = re.escape(mark), "[, ]" if mark == "." else "[. ]"
    whole = rf"[1-9]\d{{0,2}}(?:{grouping}\d{{2,3}})*{grouping}\d{{3}}|\d+"
    number = re.compile(rf"[-+]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?")
    return number, str.maketrans({" ": None, ",.".replace(mark, ""): None, mark: "."})
