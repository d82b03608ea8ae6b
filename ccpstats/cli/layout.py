"""Finding the table among a file's titles, blank lines and footnotes."""

import re
from typing import NamedTuple

import pandas as pd

from ccpstats.cli.request import Request
from ccpstats.errors import CCPError, counted, listed

HEADER_SEARCH = 100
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
        below = next((other for other in lines[place + 1 :] if other.filled), line)
        named = sum(map(request.mentions, set(line.cells)))
        fits = below.filled <= len(line.cells) <= len(below.cells) + 1
        return named, fits, line.filled

    places = range(min(len(lines), HEADER_SEARCH))
    if (given := request.args.header_row) is not None:
        places = range(len(lines))
        places = next((range(p, p + 1) for p in places if lines[p].number == given), range(0))
    best = max(places, key=merit, default=None)
    return ((-1, False, 0), 0) if best is None else (merit(best), best)


def table_in(lines: list[Line], request: Request) -> pd.DataFrame:
    """Return the data rows as text, indexed by line number. Every line left out is noted."""
    merit, place = find_header(lines, request)
    if merit[2] == 0:
        given = request.args.header_row
        where = "is empty" if given is None else f"has no names at --header-row {given}"
        raise CCPError(f"{request.args.file} {where}.")
    header, below = lines[place], lines[place + 1 :]
    rows = [line for line in below if line.filled and not _is_aside(line, header)]
    while rows and _is_footer(rows[-1], header):
        rows.pop()
    if not rows:
        raise CCPError(
            f"{request.args.file} has no data rows under the names on line {header.number}."
        )

    kept = {line.number for line in rows}
    others = [
        line.number
        for line in lines
        if line.filled and line is not header and line.number not in kept
    ]
    if others:
        request.notes.append(f"Left out as titles or notes: line {listed(others)}.")
    if empty := sum(not line.filled and line.number < rows[-1].number for line in below):
        request.notes.append(
            f"Left out {counted(empty, 'empty row')}; positions do not count them."
        )

    width = max(column for column, name in enumerate(header.cells) if name) + 1
    for line in rows:
        if len(line.cells) < width or any(line.cells[len(header.cells) :]):
            raise CCPError(
                f"Line {line.number} has {counted(len(line.cells), 'field')}, but line "
                f"{header.number} has {width} names. Mend it, or pass --sep or --header-row."
            )
    names = [name or f"Unnamed: {column}" for column, name in enumerate(header.cells[:width])]
    table = pd.DataFrame([line.cells[:width] for line in rows], sorted(kept), names, dtype=object)
    # A column without a name holds row numbers, which `y ~ .` must not take for a term.
    named = [
        bool(cell) or request.mentions(name)
        for cell, name in zip(header.cells, names, strict=False)
    ]
    return table.loc[:, named]


def _is_aside(line: Line, header: Line) -> bool:
    """A comment, or the header again where files were joined."""
    is_comment = line.cells[0].startswith("#") and len(line.cells) < len(header.cells)
    return is_comment or line.cells == header.cells


def _is_footer(line: Line, header: Line) -> bool:
    first = next(cell for cell in line.cells if cell)
    is_prose = len(re.findall(r"[^\W\d]", first)) > 3 and line.filled <= max(header.filled // 2, 1)
    return bool(_TOTAL.fullmatch(first)) or (is_prose and line.cells[0] == first)
