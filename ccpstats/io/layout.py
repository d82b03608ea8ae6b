"""Finding the table and its columns' names among a file's titles, blank lines and footnotes.

Every line becomes a row, or is reported with the reason why not.
"""

import re
from collections import Counter
from itertools import accumulate, islice, pairwise, takewhile
from typing import NamedTuple

import pandas as pd

from ccpstats.errors import LayoutError, clipped, counted, listed
from ccpstats.io.lines import COLUMNS_SEEN, Line, kind_of, line_ranges
from ccpstats.io.request import Request
from ccpstats.time.dates import looks_like_date

# The header is sought among so many lines, after any comments at the top.
HEADER_SEARCH = 100
# A line with more times than this is a row of them.
FEW_TIMES = 5
# The rows that show what the table's rows look like.
ROWS_SEEN = 60
# More lines than this are a block, and no mere heading or footnote.
BLOCK = 5
_TOTAL = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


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
            numbers=numbers if heads else 0,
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
    return max(map(header, places), key=lambda candidate: candidate.merit, default=none)


def _first_data(head: list[Line]) -> tuple[int, int, int]:
    """The first line with the usual width and count of numbers: its place, and those two."""
    shapes = [(len(line.cells), 0 if line.is_comment else line.kinds["number"]) for line in head]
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


def table_in(lines: list[Line], request: Request, delimiter: str = "") -> pd.DataFrame:
    """Return the data rows as text, by line. ``attrs["unnamed"]`` lists nameless columns."""
    found = find_header(lines, request)
    header, given = found.line, request.header_row
    if not header.filled:
        where = "is empty" if given is None else f"has no names at header_row={given}"
        raise LayoutError(f"{request.path} {where}.", None if given is None else "header_row")
    refuse_time_across(lines, found, request)
    below, others = _first_table(lines[found.place + 1 :], header)
    titles = [line for line in lines[: found.place] if line.filled]
    rows: list[Line] = []
    asides: list[Line] = []
    blanks: list[Line] = []
    for line in below:
        (blanks if not line.filled else asides if _is_aside(line, header) else rows).append(line)
    shift = int(_row_labels(header, rows, request, delimiter))
    shape = _Shape(rows, shift + len(header.cells))
    if given is None and sum(map(shape.is_data, titles)) > BLOCK:
        raise LayoutError(
            f"There seem to be data above the names on line {header.number}. Put the names on "
            f"top, or pass header_row={header.number} to leave those lines out.",
            "header_row",
        )
    first = len(headings := shape.headings(rows))
    footers = list(takewhile(shape.is_footer, reversed(rows[first:])))[::-1]
    rows = rows[first : len(rows) - len(footers)]
    if not rows:
        raise LayoutError(
            f"{request.path} has no data rows under the names on line {header.number}."
        )
    left_out = {
        "titles or notes": [*titles, *asides],
        "descriptions of the columns": headings,
        "footnotes or totals": footers,
    }
    request.notes += [
        f"Left out as {why}: {_ranges(line_numbers)}."
        for why, line_numbers in left_out.items()
        if line_numbers
    ]
    if empty := [line for line in blanks if line.number < rows[-1].number]:
        request.notes.append(
            f"Left out {counted(len(empty), 'empty row')} ({_ranges(empty)}); "
            "positions do not count them."
        )
    request.notes += others
    _refuse_titles(rows, shape)
    names = header_names(lines, found, [] if shift else headings, request)
    return _table(rows, ([""] if shift else []) + names, header)


def _refuse_titles(rows: list[Line], shape: "_Shape") -> None:
    """A lone phrase is a title if it is short of fields, or follows a gap in a column of times."""
    has_times = 0 in shape.dated or shape.is_numbered
    for before, line in pairwise(rows if shape.width > 1 else []):
        stands_apart = has_times and line.number > before.number + 1 and line.cells[0]
        if (len(line.cells) == 1 or stands_apart) and line.filled == 1 and line.is_wordy:
            raise LayoutError(
                f"Line {line.number} is a title among the rows, {clipped(repr(line.cells[0]))}, "
                "so a second table may start there. Remove it, or keep one table in the file."
            )


def _first_table(lines: list[Line], header: Line) -> tuple[list[Line], list[str]]:
    """The `lines` up to where another table starts, and a note of it.

    That is a row of names after a blank line or a title. The same names again without a title
    are those of files that were joined.
    """
    gap: list[int] = []  # the places of the blank lines and titles since the last row
    shape, has_data = None, False
    for place, line in enumerate(lines):
        if line.filled <= (len(header.cells) > 1) and not line.kinds["number"]:
            if not line.filled or line.is_wordy:
                gap.append(place)
            continue
        if gap and has_data and not line.is_comment:
            shape = shape or _Shape(
                [line for line in lines[:place] if line.filled], len(header.cells)
            )
            is_titled = any(lines[line].filled and not lines[line].is_comment for line in gap)
            is_new = is_titled or line.cells != header.cells
            if is_new and shape.is_names(line, lines[place + 1 : place + BLOCK]):
                note = (
                    f"Left out as a second table: {_ranges(lines[gap[0] :])}. To read that one, "
                    f"pass header_row={line.number}."
                )
                return lines[: gap[0]], [note]
        # A title may have commas in it, and so several cells.
        if gap and len(line.cells) < len(header.cells) and line.is_wordy:
            gap.append(place)
        else:
            gap, has_data = [], has_data or bool(line.kinds["number"])
    return lines, []


def _row_labels(header: Line, rows: list[Line], request: Request, delimiter: str) -> bool:
    """R's ``write.table`` gives the row names no heading, so that each row has a field more."""
    width = len(header.cells)
    wider = [line.cells for line in rows if len(line.cells) == width + 1]
    labels = [cells[0] for cells in wider]
    if not (wider and len(wider) == len(rows) == len(set(labels)) and any(c[-1] for c in wider)):
        return False
    # The extra field could as well come from a decimal comma, or a space within a date.
    is_counter = labels[0] in ("0", "1") and all(map(str.isdigit, labels))
    if not is_counter and (delimiter == "," or (delimiter == " " and ":" in "".join(wider[0]))):
        return False
    request.notes.append("The rows have a field more than the names; the first labels the row.")
    return True


def _table(rows: list[Line], names: list[str], header: Line) -> pd.DataFrame:
    width = max(column for column, name in enumerate(names) if name) + 1
    for line in rows:
        if len(line.cells) < width or any(line.cells[len(names) :]):
            raise LayoutError(
                f"Line {line.number} has {counted(len(line.cells), 'field')}, but line "
                f"{header.number} has {width} names. Mend it, or pass sep= or header_row=.",
                "sep",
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
            Counter(kind_of(line.cell(c)) for line in seen) for c in range(min(width, COLUMNS_SEEN))
        ]
        self.measured = [c for c, n in enumerate(kinds) if n["number"] + n["date"] > n["text"]]
        self.dated = [c for c, n in enumerate(kinds) if n["date"] > n["number"] + n["text"]]
        self.is_numbered = bool(kinds) and kinds[0]["number"] > 0.9 * len(seen)
        self.labels = Counter(line.cells[0] for line in rows)

    def kinds(self, line: Line) -> list[str]:
        return [kind_of(line.cell(column)) for column in self.measured]

    def is_data(self, line: Line) -> bool:
        kinds = self.kinds(line)
        return len(line.cells) == self.width and "text" not in kinds and kinds.count("number") > 1

    def headings(self, rows: list[Line]) -> list[Line]:
        """The first lines, if they give units or codes where the others have numbers."""
        numeric = [column for column in self.measured if column not in self.dated]

        def has_numbers(line: Line) -> bool:
            return any(kind_of(line.cell(column)) == "number" for column in numeric)

        def is_heading(line: Line) -> bool:
            times = {kind_of(line.cell(column)) for column in self.dated}
            is_wordy = "text" in self.kinds(line) and not has_numbers(line)
            return "date" not in times and (is_wordy or "text" in times)

        def is_labelled(line: Line) -> bool:
            """A word such as "Transform:" stands in for its time. A mistyped time has digits."""
            cells = [*map(line.cell, self.dated or ([0] if self.is_numbered else []))]
            if self.dated and not any(cells):  # codes are short, and whole numbers
                return all(re.fullmatch(r"\d?", cell) for cell in line.cells)
            return any(kind_of(cell) == "text" and not re.search(r"\d", cell) for cell in cells)

        block = list(takewhile(lambda line: is_labelled(line) or is_heading(line), rows))
        return block if any(is_labelled(line) or not has_numbers(line) for line in block) else []

    def is_names(self, line: Line, following: list[Line]) -> bool:
        """Whether `line` has words where the rows have values, and heads rows of its own."""
        is_worded = (
            line.is_wordy and "text" in self.kinds(line) and "number" not in self.kinds(line)
        )
        return is_worded and any(
            later.kinds["number"]
            and abs(len(later.cells) - len(line.cells)) <= 1
            and later.filled > 1
            for later in following
        )

    def is_footer(self, line: Line) -> bool:
        first = next(cell for cell in line.cells if cell)
        has_date = any(kind_of(line.cell(column)) == "date" for column in self.dated)
        # A group may be called Total, and its name then repeats.
        if has_date or (line.cells[0] == first and self.labels[first] > 1):
            return False
        is_prose = len(re.findall(r"[^\W\d]", first)) > 3 and line.cells[0] == first
        is_bare = "number" not in self.kinds(line) or len(line.cells) < self.width
        is_total = bool(_TOTAL.fullmatch(first))
        return is_total or (is_prose and is_bare and line.filled <= max(self.width // 2, 1))


def _is_aside(line: Line, header: Line) -> bool:
    """A comment, or the header again where files were joined."""
    if not line.is_comment:
        return line.cells == header.cells
    return len(line.cells) != len(header.cells) or line.cells[0] == "#" or not line.kinds["number"]


def _ranges(lines: list[Line]) -> str:
    return line_ranges(line.number for line in lines)
