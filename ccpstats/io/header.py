"""Finding the line with the columns' names, and what the lines around it add to them."""

import re
from collections import Counter
from itertools import accumulate, islice, takewhile
from typing import NamedTuple

from ccpstats.errors import LayoutError, listed
from ccpstats.io.lines import Line
from ccpstats.io.request import Request
from ccpstats.time.dates import looks_like_date

# The header is sought among so many lines, after any comments at the top.
HEADER_SEARCH = 100
# A line with more times than this is a row of them.
FEW_TIMES = 5


class Merit(NamedTuple):
    """How well a line serves as the header, in order of weight."""

    named: int = -1  # the wanted columns that it names
    numbers: int = 0  # in a row of the data, if it lies above those and is as wide
    fits: bool = False  # the next line
    is_plain: bool = False  # and no comment
    filled: int = 0
    adjoins: bool = False  # nothing but other such lines lies between it and the data
    names_time: bool = False


class Header(NamedTuple):
    """The `line` with the names, without any comment mark, and its `place` among the lines."""

    merit: Merit
    place: int
    line: Line


def find_header(lines: list[Line], request: Request) -> Header:
    """Choose the line of the highest merit, or the one that the user gave."""
    comments = sum(1 for _ in takewhile(lambda line: line.is_comment or not line.filled, lines))
    head = lines[: comments + HEADER_SEARCH]
    start, width, numbers = _first_data(head)
    fitting = [
        place < start and line.is_wordy and line.filled <= width <= len(line.cells) + 1
        for place, line in enumerate(_uncommented(line, width, request) for line in head)
    ]

    def header(place: int) -> Header:
        line, heads = _uncommented(lines[place], width, request), any(fitting[place : place + 1])
        below = next((other for other in islice(lines, place + 1, None) if other.filled), line)
        merit = Merit(
            named=sum(map(request.mentions, set(line.cells))),
            numbers=numbers * heads,
            fits=heads or below.filled <= len(line.cells) <= len(below.cells) + 1,
            is_plain=not lines[place].is_comment,
            filled=line.filled,
            adjoins=heads and all(fitting[place:start]),
            names_time=heads and line.starts_with_time,
        )
        return Header(merit, place, line)

    places = list(range(len(head)))
    if request.header_row is not None:
        places = [place for place, line in enumerate(lines) if line.number == request.header_row]
    none = Header(Merit(), 0, Line(0, []))
    return max(map(header, places), key=lambda own: own.merit, default=none)


def _first_data(head: list[Line]) -> tuple[int, int, int]:
    """The first line with the usual width and count of numbers: its place, and those two."""
    shapes = [(len(line.cells), line.kinds["number"] * (not line.is_comment)) for line in head]
    usual = Counter(shape for shape in shapes if shape[1]).most_common(1)
    return (shapes.index(usual[0][0]), *usual[0][0]) if usual else (0, 0, 0)


def _uncommented(line: Line, width: int, request: Request) -> Line:
    """Take off a comment's mark, unless it is part of a name, as in "#" or "# of cases"."""
    if not line.is_comment or request.mentions(line.cells[0]):
        return line
    first, rest = line.cells[0].lstrip("# "), line.cells[1:]
    if first.startswith("of ") or (not first and len(line.cells) == width and width > 1):
        return line
    return line._replace(cells=[first, *rest] if first else rest)


def header_names(
    lines: list[Line], found: Header, below: list[Line], request: Request
) -> list[str]:
    """The columns' names. The header may have more rows: those `below`, and any just above."""
    header = found.line

    def is_upper_row(line: Line) -> bool:
        is_wide = len(line.cells) == len(header.cells) and not line.is_comment
        is_named = line.starts_with_time or any(map(request.mentions, line.cells))
        return is_wide and (line.filled > 1 or is_named)

    if request.header_row is None and not header.kinds["text"]:
        request.notes.append(
            f"Line {header.number} was taken for the names, though it has no words. If it is "
            "data, put a line of names above it."
        )
    others = [*below, *takewhile(is_upper_row, reversed(lines[: found.place]))]
    return _told_apart(_completed(header, others, request), header, others, request)


def _completed(header: Line, others: list[Line], request: Request) -> list[str]:
    """A column takes another row's name if it has none, or if that is the one asked for."""
    names = list(header.cells)
    for line in others:
        for column, cell in enumerate(line.cells[: len(names)]):
            # pandas writes the index's name on a row of its own.
            is_index = line.filled == 1 and line.starts_with_time
            is_better = request.mentions(cell) or is_index or not names[column]
            if cell and is_better and not request.mentions(names[column]) and cell not in names:
                names[column] = cell
    return names


def _told_apart(names: list[str], header: Line, others: list[Line], request: Request) -> list[str]:
    """Join the names that repeat with the first other row that makes them differ."""
    counts = Counter(filter(None, names))
    repeated = [column for column, name in enumerate(names) if counts[name] > 1]
    for line in others if repeated else []:
        # A cell that is merged over several columns is saved in the first of them.
        cells = [line.cell(column) for column in range(len(names))]
        spread = [*accumulate(cells, _or_before)]
        upper, lower = (spread, names) if line.number < header.number else (names, spread)
        both = {column: f"{upper[column]} {lower[column]}".strip() for column in repeated}
        if len(set(both.values())) == len(both):
            request.notes.append(
                f"Names repeat on line {header.number}, so line {line.number} is part of them: "
                f"{listed(map(repr, both.values()), 4)}."
            )
            return [both.get(column, name) for column, name in enumerate(names)]
    return names


def _or_before(before: str, cell: str) -> str:
    return cell or before


def refuse_time_across(lines: list[Line], header: Header, request: Request) -> None:
    """Refuse a table that is headed by times, unless the user's own names are among them."""
    if request.header_row is not None and request.formula is None:
        return
    for line in lines[: header.place + 1]:
        last = [cell for cell in line.cells if cell][-4 * FEW_TIMES :]
        times = list(dict.fromkeys(filter(_heads_a_time, last)))
        if len(times) > max(FEW_TIMES, len(set(last)) / 2) and not any(
            request.mentions(cell) for cell in line.cells if cell not in request.labels
        ):
            raise LayoutError(
                f"Time runs across the columns of line {line.number} (..., {times[-2]}, "
                f"{times[-1]}). Transpose the table, so that each row is a time."
            )


def _heads_a_time(cell: str) -> bool:
    """A date, or a year as in X1960 and 1960 [YR1960]."""
    bare = re.sub(r"^(?:yr|fy|[xy])[ _]?|\s*[\[(].*|\.0$|\s?[*pre]$", "", cell.lower())
    is_known = re.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])?|\d\d?/\d\d?/\d\d", bare)
    return bool(is_known or re.fullmatch(r"[a-z]{3}-\d\d", bare) or looks_like_date(bare))
