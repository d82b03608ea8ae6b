"""Finding the table among a file's titles, blank lines and footnotes.

Every line becomes a row, or is reported with the reason why not.
"""

import re
from collections import Counter
from itertools import pairwise, takewhile

import pandas as pd

from ccpstats.errors import LayoutError, clipped, counted
from ccpstats.io.header import find_header, header_names, refuse_time_across
from ccpstats.io.lines import COLUMNS_SEEN, Line, kind_of, line_ranges
from ccpstats.io.request import Request

# The rows that show what the table's rows look like.
ROWS_SEEN = 60
# More lines than this are a block, and no mere heading or footnote.
BLOCK = 5
_TOTAL = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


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
    shift = _row_labels(header, rows, request, delimiter)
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
    request.notes += [f"Left out as {why}: {_ranges(own)}." for why, own in left_out.items() if own]
    if empty := [line for line in blanks if line.number < rows[-1].number]:
        request.notes.append(
            f"Left out {counted(len(empty), 'empty row')} ({_ranges(empty)}); "
            "positions do not count them."
        )
    request.notes += others
    _refuse_titles(rows, shape)
    names = header_names(lines, found, headings * (not shift), request)
    return _table(rows, [""] * shift + names, header)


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
            gap += [place] * (not line.filled or line.is_wordy)
            continue
        if gap and has_data and not line.is_comment:
            shape = shape or _Shape([own for own in lines[:place] if own.filled], len(header.cells))
            is_titled = any(lines[own].filled and not lines[own].is_comment for own in gap)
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
            cells = [*map(line.cell, self.dated or [0] * self.is_numbered)]
            if self.dated and not any(cells):  # codes are short, and whole numbers
                return all(re.fullmatch(r"\d?", cell) for cell in line.cells)
            return any(kind_of(cell) == "text" and not re.search(r"\d", cell) for cell in cells)

        block = list(takewhile(lambda line: is_labelled(line) or is_heading(line), rows))
        return block if any(is_labelled(own) or not has_numbers(own) for own in block) else []

    def is_names(self, line: Line, following: list[Line]) -> bool:
        """Whether `line` has words where the rows have values, and heads rows of its own."""
        is_worded = (
            line.is_wordy and "text" in self.kinds(line) and "number" not in self.kinds(line)
        )
        return is_worded and any(
            own.kinds["number"] and abs(len(own.cells) - len(line.cells)) <= 1 and own.filled > 1
            for own in following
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
