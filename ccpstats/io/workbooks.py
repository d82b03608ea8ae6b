"""The lines of a workbook's sheet."""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterable
from xml.etree import ElementTree

import pandas as pd

from ccpstats.errors import LayoutError, counted, listed, suggestion
from ccpstats.io.layout import find_header
from ccpstats.io.lines import Line, StoredNumber
from ccpstats.io.request import TOO_LARGE, Request, reading
from ccpstats.limits import MOST_FILE_BYTES, check_limit

# Of merged cells, from 0: the first row, the row after the last, and the first column.
Merged = tuple[int, int, int]


def sheet_lines(content: bytes, request: Request) -> list[Line]:
    """Those of the sheet that was asked for, or else of the one that fits best."""
    package = "openpyxl" if zipfile.is_zipfile(io.BytesIO(content)) else "xlrd"
    if b"opendocument.spreadsheet" in content[:100]:
        package = "odfpy"
    with reading(request.path, "a workbook", package):
        if package != "xlrd":
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            check_limit(size, MOST_FILE_BYTES, "The workbook unpacks to {} bytes", TOO_LARGE)
        book = pd.read_excel(io.BytesIO(content), None, header=None, dtype=object, na_filter=False)
    sheets = {
        str(name): [Line(n, list(map(_cell_text, row))) for n, row in enumerate(sheet.values, 1)]
        for name, sheet in book.items()
    }
    if (name := _chosen(sheets, request)) is None:
        return []
    with reading(request.path, "a workbook", package):
        merged = _MERGED[package](content, name)
    _fill_down(sheets[name], merged, request)
    return sheets[name]


def _chosen(sheets: dict[str, list[Line]], request: Request) -> str | None:
    if (wanted := request.sheet) is not None:
        if wanted not in sheets:
            raise LayoutError(
                f"sheet={wanted!r} is not there. {suggestion(wanted, sheets, 'sheets')}", "sheet"
            )
        return wanted
    merits = {name: find_header(lines, request).merit for name, lines in sheets.items()}
    named = {name: (merit.named, merit.numbers > 0) for name, merit in merits.items()}
    best = [name for name in sheets if sheets[name] and named[name] == max(named.values())]
    if len(best) > 1:
        raise LayoutError(
            f"The sheets {listed(map(repr, best))} fit alike. Choose one, as in sheet={best[0]!r}.",
            "sheet",
        )
    return best[0] if best else None


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    is_number = isinstance(cell, int | float) and not isinstance(cell, bool)
    return StoredNumber(cell) if is_number else str(cell).strip()


def _fill_down(lines: list[Line], merged: Iterable[Merged], request: Request) -> None:
    """Give each row of data the value of the cells that are merged over it.

    A line with nothing of its own is no such row, but the rest of a tall title or footnote.
    """
    tall = [(first, stop, column) for first, stop, column in merged if first + 1 < stop]
    header = find_header(lines, request).place if tall else 0
    gaps = [
        (line, column, value)
        for first, stop, column in tall
        if header < first < len(lines) and (value := lines[first].cell(column))
        for line in lines[first + 1 : stop]
        if line.filled and not line.cells[column]
    ]
    for line, column, value in gaps:
        line.cells[column] = value
    if count := len({line.number for line, *_ in gaps}):
        request.notes.append(f"Merged cells gave their value to {counted(count, 'further row')}.")


def _merged_in_xlsx(content: bytes, sheet: str) -> list[Merged]:
    """Openpyxl knows them only if it builds every cell, which takes far more time and memory."""
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        book = _linked(archive, "")["officeDocument"]
        entries = ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
        entry = next(entry for entry in entries if entry.get("name") == sheet)
        link = next(value for name, value in entry.items() if name.endswith("}id"))
        cells = archive.read(_linked(archive, book)[link])
    ranges = re.findall(rb"""[<:]mergeCell [^>]*ref=["']([A-Z]+\d+:[A-Z]+\d+)""", cells)
    bounds = (range_boundaries(cell_range.decode()) for cell_range in ranges)
    return [(top - 1, bottom, left - 1) for left, top, _, bottom in bounds]


def _linked(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """The paths of the parts that `part` refers to, both by their id and by their type."""
    folder, name = posixpath.split(part)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        key: posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
        for link in links
        for key in (link.attrib["Id"], posixpath.basename(link.attrib["Type"]))
    }


def _merged_in_xls(content: bytes, sheet: str) -> list[Merged]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    return [bounds[:3] for bounds in book.sheet_by_name(sheet).merged_cells]


def _merged_in_ods(content: bytes, sheet: str) -> list[Merged]:
    """A cell says how many rows it spans, and like rows or cells are written once."""

    def attribute(element: ElementTree.Element, name: str) -> str:
        return element.get(f"{{urn:oasis:names:tc:opendocument:xmlns:table:1.0}}{name}", "1")

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        tables = ElementTree.fromstring(archive.read("content.xml")).iterfind(".//{*}table")
    table = next(table for table in tables if attribute(table, "name") == sheet)
    merged, first = [], 0
    for row in table.iterfind(".//{*}table-row"):
        column = 0
        for cell in row:
            merged.append((first, first + int(attribute(cell, "number-rows-spanned")), column))
            column += int(attribute(cell, "number-columns-repeated"))
        first += int(attribute(row, "number-rows-repeated"))
    return merged


_MERGED = {"openpyxl": _merged_in_xlsx, "xlrd": _merged_in_xls, "odfpy": _merged_in_ods}
