"""Opening a data file of any supported kind."""

import datetime
import gzip
import io
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import pandas as pd

from ccpstats.errors import CCPError, LayoutError, ReadError, listed, suggestion
from ccpstats.formula.parse import quoted_name
from ccpstats.io.columns import typed_frame
from ccpstats.io.frequencies import one_frequency
from ccpstats.io.header import find_header
from ccpstats.io.layout import table_in
from ccpstats.io.lines import Line
from ccpstats.io.request import Request
from ccpstats.io.text import decode, text_lines
from ccpstats.io.times import note_file_order, with_times
from ccpstats.limits import MOST_FILE_BYTES, MOST_NUMBERS, check_limit

_CURE = "Keep fewer rows or columns."
_OF_TEXT = "encoding", "sep"


def read_file(request: Request) -> pd.DataFrame:
    """Read the file that `request` names, going by its first bytes rather than its name."""
    path, content = request.path, _content(request.path)
    mark: str | None = "."
    if content.startswith(b"PAR1"):
        table = _parquet(content, request)
        request.note_unused("Parquet", *_OF_TEXT, "sheet", "header_row")
    elif content.startswith(b"<stata_dta>") or path.lower().removesuffix(".gz").endswith(".dta"):
        table = _stata(content, request)
        request.note_unused("a Stata file", *_OF_TEXT, "sheet", "header_row")
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table = table_in(_sheet_lines(content, request), request)
        request.note_unused("a workbook", *_OF_TEXT)
    else:
        request.note_unused("a text file", "sheet")
        lines, delimiter = text_lines(decode(content, request), request)
        # With commas between the fields, a comma is no decimal mark unless the file shows it.
        table, mark = table_in(lines, request, delimiter), "." if delimiter == "," else None
    unnamed = [name for name in table.attrs.pop("unnamed", []) if not request.mentions(name)]
    table = one_frequency(table, request)
    note_file_order(table, request)
    # A column without a name holds row labels, which `y ~ .` must not take for a term.
    frame = typed_frame(table.drop(columns=unnamed if request.formula else []), request, mark)
    if frame.index.name == "Line":
        frame = frame.reset_index(drop=True)
    if request.formula is None and frame.columns.size and frame.columns[0] in unnamed:
        frame.attrs["index"] = frame.columns[0]
    return with_times(frame, request)


def _content(path: str) -> bytes:
    try:
        if path == "-":
            content = sys.stdin.buffer.read(MOST_FILE_BYTES + 1)
        else:
            check_limit(os.path.getsize(path), MOST_FILE_BYTES, "The file has {} bytes", _CURE)
            with open(path, "rb") as file:
                content = b"".join(_chunks(file))
    except OSError as error:
        raise ReadError(f"Cannot read {path}: {error.strerror}.") from None
    check_limit(len(content), MOST_FILE_BYTES, "The input has {} bytes or more", _CURE)
    if not content.startswith(b"\x1f\x8b"):
        return content
    with _reading(path, "gzip", ""):
        size = sum(map(len, _chunks(gzip.GzipFile(fileobj=io.BytesIO(content)))))
        check_limit(size, MOST_FILE_BYTES, "The file unpacks to {} bytes or more", _CURE)
        return gzip.decompress(content)


def _chunks(file: io.BufferedIOBase) -> Iterator[bytes]:
    """Read no further than just past the limit."""
    total = 0
    for chunk in iter(partial(file.read, 2**20), b""):
        yield chunk
        if (total := total + len(chunk)) > MOST_FILE_BYTES:
            return


@contextmanager
def _reading(path: str, kind: str, package: str) -> Iterator[None]:
    try:
        yield
    except CCPError:
        raise
    except ImportError:
        raise ReadError(f"Reading {kind} needs {package}. Run: pip install {package}") from None
    except Exception as error:  # each reader has its own exceptions for a damaged file
        raise ReadError(f"Cannot read {path} as {kind}: {error}") from None


def _parquet(content: bytes, request: Request) -> pd.DataFrame:
    with _reading(request.path, "Parquet", "pyarrow"):
        with suppress(ImportError):  # pandas may have another reader
            from pyarrow import parquet

            about = parquet.read_metadata(io.BytesIO(content))
            cells = about.num_rows * about.num_columns
            check_limit(cells, MOST_NUMBERS, "The file has {} cells", _CURE)
        return pd.read_parquet(io.BytesIO(content))


def _stata(content: bytes, request: Request) -> pd.DataFrame:
    """As in Stata, a labelled number is a number, unless it is asked for as categories."""
    with _reading(request.path, "Stata", ""):
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    names = sorted(request.used(list(frame.columns)), key=str)
    labelled = frame[[]]
    with suppress(ValueError), warnings.catch_warnings():  # pandas refuses repeated labels
        warnings.simplefilter("ignore")
        labelled = pd.read_stata(io.BytesIO(content), columns=names).select_dtypes("category")
    quoted = set(re.findall(r"""["']([^"']+)["']""", request.terms))
    for name, labels in labelled.items():
        if request.wants_categories(name) or quoted & set(labels.cat.categories):
            frame[name] = labels.mask(frame[name].isin(pd.to_numeric(list(request.na), "coerce")))
        elif name not in request.time:
            request.notes.append(
                f"{name} has value labels, and is taken as a number. For dummies, write "
                f"C({quoted_name(name)})."
            )
    return frame


def _sheet_lines(content: bytes, request: Request) -> list[Line]:
    path, wanted = request.path, request.sheet
    package = "openpyxl" if zipfile.is_zipfile(io.BytesIO(content)) else "xlrd"
    if b"opendocument.spreadsheet" in content[:100]:
        package = "odfpy"
    with _reading(path, "a workbook", package):
        if package != "xlrd":
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            check_limit(size, MOST_FILE_BYTES, "The workbook unpacks to {} bytes", _CURE)
        book = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object, na_filter=False)
    sheets = {
        str(name): [Line(n, list(map(_cell_text, row))) for n, row in enumerate(sheet.values, 1)]
        for name, sheet in book.items()
    }
    if wanted is None:
        merits = {name: find_header(lines, request).merit for name, lines in sheets.items()}
        named = {name: (merit.named, merit.numbers > 0) for name, merit in merits.items()}
        best = [name for name in sheets if sheets[name] and named[name] == max(named.values())]
        if len(best) > 1:
            raise LayoutError(
                f"The sheets {listed(map(repr, best))} fit alike. Choose one, as in "
                f"sheet={best[0]!r}.",
                "sheet",
            )
        return sheets[best[0]] if best else []
    if wanted not in sheets:
        raise LayoutError(
            f"sheet={wanted!r} is not there. {suggestion(wanted, sheets, 'sheets')}", "sheet"
        )
    return sheets[wanted]


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell).strip()
