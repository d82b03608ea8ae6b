"""Opening a data file of any supported kind."""

import gzip
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pandas as pd

from ccpstats.errors import ReadError
from ccpstats.formula.parse import quoted_name
from ccpstats.io.columns import typed_frame
from ccpstats.io.failures import TOO_LARGE, reading
from ccpstats.io.frequencies import one_frequency
from ccpstats.io.layout import table_in
from ccpstats.io.request import Request
from ccpstats.io.text import decode, text_lines
from ccpstats.io.times import note_file_order, with_times
from ccpstats.io.workbooks import sheet_lines
from ccpstats.limits import MOST_FILE_BYTES, MOST_NUMBERS, check_limit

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
        table = table_in(sheet_lines(content, request), request)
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
            check_limit(os.path.getsize(path), MOST_FILE_BYTES, "The file has {} bytes", TOO_LARGE)
            with open(path, "rb") as file:
                content = b"".join(_chunks(file))
    except OSError as error:
        raise ReadError(f"Cannot read {path}: {error.strerror}.") from None
    check_limit(len(content), MOST_FILE_BYTES, "The input has {} bytes or more", TOO_LARGE)
    if not content.startswith(b"\x1f\x8b"):
        return content
    with reading(path, "gzip", ""):
        size = sum(map(len, _chunks(gzip.GzipFile(fileobj=io.BytesIO(content)))))
        check_limit(size, MOST_FILE_BYTES, "The file unpacks to {} bytes or more", TOO_LARGE)
        return gzip.decompress(content)


def _chunks(file: io.BufferedIOBase) -> Iterator[bytes]:
    """Read no further than just past the limit."""
    total = 0
    for chunk in iter(partial(file.read, 2**20), b""):
        yield chunk
        if (total := total + len(chunk)) > MOST_FILE_BYTES:
            return


def _parquet(content: bytes, request: Request) -> pd.DataFrame:
    with reading(request.path, "Parquet", "pyarrow"):
        with suppress(ImportError):  # pandas may have another reader
            from pyarrow import parquet

            about = parquet.read_metadata(io.BytesIO(content))
            cells = about.num_rows * about.num_columns
            check_limit(cells, MOST_NUMBERS, "The file has {} cells", TOO_LARGE)
        frame = pd.read_parquet(io.BytesIO(content))
    # To any other program, the index that pandas stored is a column like the rest.
    named = [name for name in frame.index.names if isinstance(name, str) and name not in frame]
    return frame.reset_index([name for name in named if request.mentions(name)])


def _stata(content: bytes, request: Request) -> pd.DataFrame:
    """As in Stata, a labelled number is a number, unless it is asked for as categories."""
    with reading(request.path, "Stata", ""):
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
