"""From bytes to lines of cells: the encoding, the delimiter and the quotes."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, takewhile

from ccpstats.errors import LayoutError, ReadError
from ccpstats.io.layout import HEADER_SEARCH, Merit, find_header
from ccpstats.io.lines import Line
from ccpstats.io.request import Request
from ccpstats.limits import MOST_FILE_BYTES, MOST_FILE_LINES, check_limit

# In order of preference, where two would do.
DELIMITERS = "\t;|, "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(content: bytes, request: Request) -> str:
    """Decode by the byte-order mark, or else as UTF-8 or Windows Western."""
    lines = max(content.count(b"\n"), content.count(b"\r"))
    check_limit(lines, MOST_FILE_LINES, "The file has {} lines", "Thin or split it.")
    encoding = request.encoding or _detect_encoding(content)
    try:
        text = content.decode(encoding or "cp1252")
    except LookupError:
        raise ReadError(f"encoding={encoding!r} is not a known encoding.", "encoding") from None
    except UnicodeError:
        raise ReadError(
            f"{request.path} is not {encoding or 'UTF-8 or cp1252'} text. Name its encoding=.",
            "encoding",
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ReadError(f"{request.path} is not text. If it is, name its encoding=.", "encoding")
    if encoding is None:
        request.notes.append(
            "The file is not UTF-8, so it was read as Windows Western (cp1252). "
            "If names look wrong, pass encoding=."
        )
    return text


def _detect_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeError:
        return None
    return "utf-8"


def text_lines(text: str, request: Request) -> tuple[list[Line], str]:
    """Split at the delimiter under which a line best reads as the header."""
    given = request.sep
    given = "\t" if given in ("tab", "\\t") else given
    if given is not None and (len(given) != 1 or given in '"\r\n'):
        raise ReadError(f"sep= takes one character or 'tab', not {given!r}.", "sep")
    physical = [line.strip(" \n") + "\n" for line in io.StringIO(text, newline=None)]
    comments = len(list(takewhile(lambda line: line[0] in "#\n", physical)))
    head = physical[: max(comments + HEADER_SEARCH, (request.header_row or 0) + 1)]

    def merit(delimiter: str) -> Merit:
        return find_header(list(_split(head, delimiter)), request).merit

    with _long_fields():
        delimiter = given or max(DELIMITERS, key=merit)
        lines = list(_split(physical, delimiter))
    if len(lines) < len(physical):
        _refuse_open_quotes(lines, physical, delimiter)
    return lines, delimiter


def _split(physical: list[str], delimiter: str) -> Iterator[Line]:
    """A quoted cell may run over several lines. It is numbered by the first."""
    reader, first = csv.reader(physical, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield Line(first, list(map(str.strip, cells)))
            first = reader.line_num + 1
    except csv.Error as error:
        raise LayoutError(f"Line {first} cannot be read: {error}.") from None


def _refuse_open_quotes(lines: list[Line], physical: list[str], delimiter: str) -> None:
    """Refuse a cell that swallows rows of data, or is never closed."""
    widths = sorted(len(line.cells) for line in islice(lines, HEADER_SEARCH))
    usual, ends = max(widths[len(widths) // 2], 2), [line.number - 1 for line in lines[1:]]
    for line, end in zip(lines, [*ends, len(physical)], strict=True):
        inside = physical[line.number : end]
        # What follows the closing quote belongs to this row.
        swallowed = [*inside[:-1], *(last.partition('"')[0] for last in inside[-1:])]
        is_open = bool(inside) and '"' not in inside[-1]
        if is_open or any(_is_row(line.split(delimiter), usual, delimiter) for line in swallowed):
            raise LayoutError(
                f"Line {line.number} opens a quote that runs on to line {end}, and would swallow "
                "the rows between. Close it or remove it."
            )


def _is_row(cells: list[str], width: int, delimiter: str) -> bool:
    """Whether it is as wide as a row, or has cells of numbers as prose would not."""
    numbers = sum(bool(re.fullmatch(r"\s*[-+]?\d[\d.,:/ -]*\s*", cell)) for cell in cells)
    return (
        len(cells) > 1
        and numbers > 0
        and (len(cells) >= width or (delimiter != " " and numbers > 1))
    )


@contextmanager
def _long_fields() -> Iterator[None]:
    """Under the wrong delimiter, a whole wide line is one field."""
    before = csv.field_size_limit(MOST_FILE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(before)
