"""Finding the table among a file's titles, blank lines and footnotes.

Every line becomes a row, or is reported with the reason why not.
"""

import re
from collections import Counter
from itertools import groupby, islice, takewhile
from typing import NamedTuple

import pandas as pd

from ccpstats.cli.numbers import MISSING, MISSING_NUMBER, is_number
from ccpstats.cli.request import Request
from ccpstats.design.dates import looks_like_date
from ccpstats.errors import CCPError, counted, listed

HEADER_SEARCH = 100
# The rows, and the first columns, that show what the table's rows look like.
ROWS_SEEN, COLUMNS_SEEN = 60, 40
# More lines than this are a block, and no mere heading or footnote.
BLOCK = 5
_TOTAL = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


class Line(NamedTuple):
    """A line of the file, numbered from 1."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


def find_header(lines: list[Line], request: Request) -> tuple[tuple[int, bool, int], int]:
    """Return the header's merit and its place in `lines`.

    The header names the most of the wanted columns, and is as wide as the line below it.
    """

    def merit(place: int) -> tuple[int, bool, int]:
        line = lines[place]
        below = next((other for other in islice(lines, place + 1, None) if other.filled), line)
        named = sum(map(request.mentions, set(line.cells)))
        fits = below.filled <= len(line.cells) <= len(below.cells) + 1
        return named, fits, line.filled

    places = range(min(len(lines), HEADER_SEARCH))
    if (given := request.args.header_row) is not None:
        places = range(len(lines))
        places = next((range(p, p + 1) for p in places if lines[p].number == given), range(0))
    best = max(places, key=merit, default=None)
    return ((-1, False, 0), 0) if best is None else (merit(best), best)


def table_in(lines: list[Line], request: Request, delimiter: str = "") -> pd.DataFrame:
    """Return the data rows as text, by line. ``attrs["unnamed"]`` lists nameless columns."""
    merit, place = find_header(lines, request)
    if merit[2] == 0:
        given = request.args.header_row
        where = "is empty" if given is None else f"has no names at --header-row {given}"
        raise CCPError(f"{request.path} {where}.")
    _refuse_time_across(lines, request)
    header, titles = lines[place], [line for line in lines[:place] if line.filled]
    below = [line for line in lines[place + 1 :] if line.filled]
    rows = [line for line in below if not _is_aside(line, header)]
    names = _names(header, rows, request, delimiter)
    shape = _Shape(rows, len(names))
    if request.args.header_row is None and sum(map(shape.is_data, titles)) > BLOCK:
        raise CCPError(
            f"There seem to be data above the names on line {header.number}. Put the names on "
            f"top, or pass --header-row {header.number} to leave those lines out."
        )
    first = len(headings := shape.headings(rows))
    footers = list(takewhile(shape.is_footer, reversed(rows[first:])))[::-1]
    left_out = {
        "titles or notes": [*titles, *(line for line in below if _is_aside(line, header))],
        "descriptions of the columns": headings,
        "footnotes or totals": footers,
    }
    rows = rows[first : len(rows) - len(footers)]
    if not rows:
        raise CCPError(f"{request.path} has no data rows under the names on line {header.number}.")
    request.notes += [f"Left out as {why}: {_ranges(own)}." for why, own in left_out.items() if own]
    if empty := [s for s in lines[place:] if not s.filled and s.number < rows[-1].number]:
        request.notes.append(
            f"Left out {counted(len(empty), 'empty row')} ({_ranges(empty)}); "
            "positions do not count them."
        )
    return _table(rows, names, header)


def _names(header: Line, rows: list[Line], request: Request, delimiter: str) -> list[str]:
    """R's ``write.table`` gives the row names no heading, so that each row has a field more."""
    width = len(header.cells)
    wider = [line.cells for line in rows if len(line.cells) == width + 1]
    labels = [cells[0] for cells in wider]
    if not (wider and len(wider) == len(rows) == len(set(labels)) and any(c[-1] for c in wider)):
        return header.cells
    # The extra field could as well come from a decimal comma, or a space within a date.
    is_counter = labels[0] in ("0", "1") and all(map(str.isdigit, labels))
    if not is_counter and (delimiter == "," or (delimiter == " " and ":" in "".join(wider[0]))):
        return header.cells
    request.notes.append("The rows have a field more than the names; the first labels the row.")
    return ["", *header.cells]


def _table(rows: list[Line], names: list[str], header: Line) -> pd.DataFrame:
    width = max(column for column, name in enumerate(names) if name) + 1
    for line in rows:
        if len(line.cells) < width or any(line.cells[len(names) :]):
            raise CCPError(
                f"Line {line.number} has {counted(len(line.cells), 'field')}, but line "
                f"{header.number} has {width} names. Mend it, or pass --sep or --header-row."
            )
    columns = [name or f"Unnamed: {column}" for column, name in enumerate(names[:width])]
    numbers = pd.Index([line.number for line in rows], name="Line")
    table = pd.DataFrame([line.cells[:width] for line in rows], numbers, columns, dtype=object)
    table.attrs["unnamed"] = [
        column for column, name in zip(columns, names, strict=False) if not name
    ]
    return table


class _Shape:
    """Which columns hold numbers or dates, and so what a row of data looks like."""

    def __init__(self, rows: list[Line], width: int) -> None:
        self.width = width
        seen = rows[:: len(rows) // ROWS_SEEN + 1]
        kinds = [
            Counter(_kind(_cell(line, c)) for line in seen) for c in range(min(width, COLUMNS_SEEN))
        ]
        self.measured = [c for c, n in enumerate(kinds) if n["number"] + n["date"] > n["text"]]
        self.dated = [c for c, n in enumerate(kinds) if n["date"] > n["number"] + n["text"]]
        self.labels = Counter(line.cells[0] for line in rows)

    def kinds(self, line: Line) -> list[str]:
        return [_kind(_cell(line, column)) for column in self.measured]

    def is_data(self, line: Line) -> bool:
        kinds = self.kinds(line)
        return len(line.cells) == self.width and "text" not in kinds and kinds.count("number") > 1

    def headings(self, rows: list[Line]) -> list[Line]:
        """The first lines, if they give units or codes where the others have numbers."""
        numeric = [column for column in self.measured if column not in self.dated]

        def has_numbers(line: Line) -> bool:
            return any(_kind(_cell(line, column)) == "number" for column in numeric)

        def is_heading(line: Line) -> bool:
            times = {_kind(_cell(line, column)) for column in self.dated}
            is_wordy = "text" in self.kinds(line) and not has_numbers(line)
            return "date" not in times and (is_wordy or "text" in times)

        block = list(takewhile(is_heading, rows))
        return [] if all(map(has_numbers, block)) else block

    def is_footer(self, line: Line) -> bool:
        first = next(cell for cell in line.cells if cell)
        has_date = any(_kind(_cell(line, column)) == "date" for column in self.dated)
        # A group may be called Total, and its name then repeats.
        if has_date or (line.cells[0] == first and self.labels[first] > 1):
            return False
        is_prose = len(re.findall(r"[^\W\d]", first)) > 3 and line.cells[0] == first
        is_bare = "number" not in self.kinds(line) or len(line.cells) < self.width
        is_total = bool(_TOTAL.fullmatch(first))
        return is_total or (is_prose and is_bare and line.filled <= max(self.width // 2, 1))


def _cell(line: Line, column: int) -> str:
    return line.cells[column] if column < len(line.cells) else ""


def _kind(cell: str) -> str:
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


def _is_aside(line: Line, header: Line) -> bool:
    """A comment, or the header again where files were joined."""
    is_comment = line.cells[0].startswith("#") and len(line.cells) < len(header.cells)
    return is_comment or line.cells == header.cells


def _refuse_time_across(lines: list[Line], request: Request) -> None:
    """Refuse a table whose heading is times, and whose variables are named down its side."""
    response = request.terms.partition("~")[0]
    for place, line in enumerate(lines[:BLOCK]):
        last = line.cells[-2 * BLOCK :]
        times = [
            c for c in last if re.fullmatch(r"[XY]?(1[89]|20)\d\d(\.0)?", c) or looks_like_date(c)
        ]
        if len(set(times)) > BLOCK and not any(map(request.mentions, line.cells)):
            side = (cell for other in lines[place + 1 :] for cell in other.cells[:BLOCK])
            if any(cell in response and request.mentions(cell) for cell in side):
                raise CCPError(
                    f"Time runs across the columns of line {line.number} ({times[0]}, {times[1]}, "
                    "...). Transpose the table, so that each row is a time."
                )


def _ranges(lines: list[Line]) -> str:
    """Write "line 3" or "lines 1-4, 9"."""
    numbered = enumerate(sorted(line.number for line in lines))
    runs = [[n for _, n in run] for _, run in groupby(numbered, lambda pair: pair[1] - pair[0])]
    spans = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return f"line{'s' * (len(lines) > 1)} {listed(spans, 12)}"
