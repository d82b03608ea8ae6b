"""Opening a data file of any supported kind."""

import codecs
import csv
import datetime
import gzip
import io
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ccpstats.cli.columns import read_times, typed_frame
from ccpstats.cli.layout import HEADER_SEARCH, Line, find_header, table_in
from ccpstats.cli.request import Request
from ccpstats.errors import CCPError, listed, suggestion

# In order of preference, where two would do.
DELIMITERS = "\t;|, "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_file(request: Request) -> pd.DataFrame:
    """Read the file that `request` names, going by its first bytes rather than its name."""
    path = request.args.file
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise CCPError(f"Cannot read {path}: {error.strerror}.") from None
    if content.startswith(b"\x1f\x8b"):
        with _reading(path, "gzip", ""):
            content = gzip.decompress(content)

    if content.startswith(b"PAR1"):
        with _reading(path, "Parquet", "pyarrow"):
            frame = pd.read_parquet(io.BytesIO(content))
    elif content.startswith(b"<stata_dta>") or path.lower().endswith(".dta"):
        with _reading(path, "Stata", ""):
            frame = pd.read_stata(io.BytesIO(content))
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        frame = typed_frame(table_in(_sheet_lines(content, request), request), request, ".")
    else:
        lines, delimiter = _text_lines(_decode(content, request), request)
        # With commas between the fields, a comma is no decimal mark unless the file shows it.
        frame = typed_frame(table_in(lines, request), request, "." if delimiter == "," else None)
    return read_times(frame, request)


@contextmanager
def _reading(path: str, kind: str, package: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise CCPError(f"Reading {kind} needs {package}. Run: pip install {package}") from None
    except Exception as error:  # each reader has its own exceptions for a damaged file
        raise CCPError(f"Cannot read {path} as {kind}: {error}") from None


def _decode(content: bytes, request: Request) -> str:
    encoding = request.args.encoding or _detect_encoding(content)
    try:
        text = content.decode(encoding or "cp1252")
    except LookupError:
        raise CCPError(f"--encoding {encoding} is not a known encoding.") from None
    except UnicodeError:
        raise CCPError(
            f"{request.args.file} is not {encoding or 'UTF-8 or cp1252'} text. "
            "Name its encoding with --encoding."
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise CCPError(f"{request.args.file} is not text. If it is, name its --encoding.")
    if encoding is None:
        request.notes.append(
            "The file is not UTF-8, so it was read as Windows Western (cp1252). "
            "If names look wrong, pass --encoding."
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


def _text_lines(text: str, request: Request) -> tuple[list[Line], str]:
    """Split at the delimiter under which a line best reads as the header."""
    given = request.args.sep
    given = "\t" if given in ("tab", "\\t") else given
    if given is not None and len(given) != 1:
        raise CCPError(f"--sep takes one character or 'tab', not {given!r}.")

    def split(delimiter: str, most: int | None = None) -> list[Line]:
        source = io.StringIO(text, newline=None)
        reader = csv.reader(map(_unindent, source), delimiter=delimiter, skipinitialspace=True)
        lines = []
        try:
            for cells in reader:
                lines.append(Line(reader.line_num, [cell.strip() for cell in cells]))
                if len(lines) == most:
                    break
        except csv.Error as error:
            raise CCPError(f"Line {reader.line_num}: {error}. Is a quote left open?") from None
        return lines

    def merit(delimiter: str) -> tuple[int, bool, int]:
        return find_header(split(delimiter, HEADER_SEARCH), request)[0]

    delimiter = given or max(DELIMITERS, key=merit)
    return split(delimiter), delimiter


def _unindent(line: str) -> str:
    return line.strip(" \n") + "\n"


def _sheet_lines(content: bytes, request: Request) -> list[Line]:
    path, wanted = request.args.file, request.args.sheet
    package = "openpyxl" if zipfile.is_zipfile(io.BytesIO(content)) else "xlrd"
    if b"opendocument.spreadsheet" in content[:100]:
        package = "odfpy"
    with _reading(path, "a workbook", package):
        book = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object, na_filter=False)
    sheets = {
        str(name): [Line(n, list(map(_cell_text, row))) for n, row in enumerate(sheet.values, 1)]
        for name, sheet in book.items()
    }
    if wanted is None:
        named = {name: find_header(lines, request)[0][0] for name, lines in sheets.items()}
        best = [name for name in sheets if sheets[name] and named[name] == max(named.values())]
        if len(best) > 1:
            raise CCPError(f"The sheets {listed(map(repr, best))} fit alike. Choose with --sheet.")
        return sheets[best[0]] if best else []
    if wanted not in sheets:
        raise CCPError(f"--sheet {wanted!r} is not there. {suggestion(wanted, sheets, 'sheets')}")
    return sheets[wanted]


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell).strip()
