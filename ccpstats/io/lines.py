"""A file's lines, what their cells look like, and numbers as offices write them."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.errors import listed
from ccpstats.time.dates import looks_like_date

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
# The first columns, which show what a line is.
COLUMNS_SEEN = 40
_TIME_NAME = r"date|datum|fecha|time|period|year|quarter|month|week|day"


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
    decimal = re.escape(mark)
    grouping = "[, ]" if mark == "." else "[. ]"
    whole = rf"[1-9]\d{{0,2}}(?:{grouping}\d{{2,3}})*{grouping}\d{{3}}|\d+"
    number = re.compile(rf"[-+]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?")
    return number, str.maketrans({" ": None, ",.".replace(mark, ""): None, mark: "."})


class Line(NamedTuple):
    """A line of the file, numbered from 1."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def is_comment(self) -> bool:
        return self.cell(0)[:1] == "#" and self.cells[0] != "#N/A"

    @property
    def starts_with_time(self) -> bool:
        """Whether the first cell is one word, such as "Date"."""
        return is_time_name(self.cell(0)) and " " not in self.cell(0)

    @property
    def kinds(self) -> Counter[str]:
        return Counter(map(kind_of, self.cells[:COLUMNS_SEEN]))

    @property
    def is_wordy(self) -> bool:
        """Whether it could be a row of names."""
        kinds = self.kinds
        return kinds["text"] > kinds["number"]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@lru_cache(maxsize=2**14)  # the search for the header asks of each cell many times
def kind_of(cell: str) -> str:
    """One of "missing", "number", "date" and "text"."""
    if cell.lower() in MISSING or cell.lower() in MISSING_NUMBER:
        return "missing"
    if is_number(cell):
        return "number"
    # Dates in spellings unknown to us still have a year, or a day and a month, and few letters.
    is_dated = (
        re.fullmatch(r"[^\W\d]{0,3}[ -]?\d[\d\W]*([^\W\d]{1,3}[\d\W]*)?\d", cell)
        and len(re.findall(r"\d", cell)) > 3
    )
    return "date" if looks_like_date(cell) or is_dated else "text"


def is_time_name(name: object) -> bool:
    """Whether a column is called as times are."""
    return bool(re.search(rf"(?:{_TIME_NAME})(?![a-z])", str(name).lower()))


def line_ranges(numbers: Iterable[int]) -> str:
    """Write "line 3" or "lines 1-4, 9"."""
    numbered = list(enumerate(sorted(numbers)))
    runs = [[n for _, n in run] for _, run in groupby(numbered, lambda pair: pair[1] - pair[0])]
    spans = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return f"{'lines' if len(numbered) > 1 else 'line'} {listed(spans, 12)}"
