"""A file's lines, and what their cells look like."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from ccpstats.errors import listed
from ccpstats.io.numbers import MISSING, MISSING_NUMBER, is_number
from ccpstats.time.dates import looks_like_date

# The first columns, which show what a line is.
COLUMNS_SEEN = 40
_TIME_NAME = r"date|datum|fecha|time|period|year|quarter|month|week|day"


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
    return f"line{'s' * (len(numbered) > 1)} {listed(spans, 12)}"
