"""Writing a grid of text as plain text, HTML, LaTeX or CSV. Users' text stays text."""

import csv
import html
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from operator import add

WIDTH = 78
GAP = "  "
LATEX_WIDTH = 78
LONGEST_WORD = 28
_WORD = re.compile(r"""(?:\w+=|--[\w-]+ )(?:'(?:[^'\\]|\\.)*'|"[^"]*"|\[[^\]]*\])\S*|\S+""")
_UNBROKEN = re.compile(r"-?\d[\d.,:+e-]*\d|\S")

Grid = Sequence[Sequence[str]]

# \raggedright itself would redefine the end of a row.
_RAGGED = r"\rightskip=0pt plus 1fil\relax "
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "{''}",
}


def latex_escape(text: str) -> str:
    """Make `text` print as itself."""
    return text.translate(str.maketrans(_LATEX))


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Write CSV in which no cell is a formula to a spreadsheet."""

    def disarmed(cell: object) -> object:
        is_risky = isinstance(cell, str) and re.match(r"\s*[-=+@]|[\t\r]", cell)
        is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", str(cell))
        return f"'{cell}" if is_risky and not is_number else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(disarmed, row) for row in rows)
    return buffer.getvalue()


def _words(text: str, width: int) -> Iterator[str]:
    """An argument that is to be copied counts as one word, if a line can hold it."""
    for word in _WORD.findall(" ".join(text.split())):
        yield from [word] if len(word) <= width else word.split()


def wrapped(text: str, width: int) -> list[str]:
    """Break `text` at spaces. A word too long for any line is broken, but not within a number."""
    lines = [""]
    for word in _words(text, width):
        if lines[-1] and len(lines[-1]) + 1 + len(word) <= width:
            lines[-1] += " " + word
            continue
        if lines[-1]:
            lines.append("")
        for piece in [word] if len(word) <= width else _UNBROKEN.findall(word):
            for start in range(0, len(piece), width):
                if len(lines[-1]) + len(piece[start : start + width]) > width:
                    lines.append("")
                lines[-1] += piece[start : start + width]
    return lines


def fitted_widths(grid: Grid, room: int) -> list[int]:
    """Narrow the widest columns until all fit: first at spaces, and last of all within numbers."""
    columns = list(zip(*grid, strict=True))
    widths = [max(1, *map(len, column)) for column in columns]
    for unit in (rf"\S{{1,{LONGEST_WORD}}}", _UNBROKEN, "."):
        floors = [max(map(len, re.findall(unit, " ".join(cells))), default=1) for cells in columns]
        while sum(widths) + len(GAP) * (len(widths) - 1) > room:
            loose = [place for place, width in enumerate(widths) if width > floors[place]]
            if not loose:
                break
            widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def text_rows(grid: Grid, align: str) -> list[list[str]]:
    """Lay out each row as lines of the full width, wrapping long cells."""
    widths = fitted_widths(grid, WIDTH)
    spare = WIDTH - sum(widths)
    gap = " " * min(spare // max(len(widths) - 1, 1), 10)
    rows = []
    for row in grid:
        cells = [wrapped(cell, width) for cell, width in zip(row, widths, strict=True)]
        lines = [
            gap.join(
                part.ljust(width) if side == "l" else part.rjust(width)
                for part, width, side in zip(parts, widths, align, strict=True)
            )
            for parts in zip_longest(*cells, fillvalue="")
        ]
        rows.append([line.rstrip() for line in lines])
    return rows


def html_table(title: str, header: Sequence[str], body: Grid, align: str) -> str:
    """Write a table with statsmodels' CSS class."""

    def row(cells: Sequence[str], tag: str) -> str:
        sides = ("left" if side == "l" else "right" for side in align)
        tagged = (
            f'<{tag} style="text-align: {side}">{html_escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(tagged)}</tr>"

    lines = ['<table class="simpletable">']
    lines += [f"<caption>{html_escape(title)}</caption>"] if title else []
    lines += [f"<thead>{row(header, 'th')}</thead>"] if header else []
    return "\n".join([*lines, "<tbody>", *(row(r, "td") for r in body), "</tbody>", "</table>"])


def html_escape(text: str) -> str:
    """Escape `text`, and keep a notebook from reading dollar signs as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def latex_table(title: str, header: Sequence[str], body: Grid, align: str) -> str:
    """Write a booktabs table, wrapping the columns that would overrun the page."""
    grid = [header, *body] if header else body
    natural, fitted = fitted_widths(grid, 10**6), fitted_widths(grid, LATEX_WIDTH)
    columns = "".join(
        side if width == wanted else f"p{{{0.95 * width / LATEX_WIDTH:.2f}\\linewidth}}"
        for side, width, wanted in zip(align, fitted, natural, strict=True)
    )
    starts = [
        _RAGGED if width < wanted else "" for width, wanted in zip(fitted, natural, strict=True)
    ]
    rows = [" & ".join(map(add, starts, map(latex_escape, row))) + r" \\" for row in grid]
    if header:
        rows.insert(1, r"\midrule")
    caption = [rf"\textbf{{{latex_escape(title)}}}\par\nopagebreak\smallskip"] if title else []
    tabular = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *rows, r"\bottomrule"]
    opening = r"\begin{center}\small\setlength{\tabcolsep}{4pt}"
    return "\n".join([opening, *caption, *tabular, r"\end{tabular}", r"\end{center}"])
