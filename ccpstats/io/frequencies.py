"""Files that stack the same series at several frequencies: years, then quarters, then months."""

import re

import pandas as pd

from ccpstats.errors import LayoutError, listed
from ccpstats.io.lines import line_ranges
from ccpstats.io.request import Request
from ccpstats.time.dates import FREQUENCIES, MONTHS, YEARS, frequency_of
from ccpstats.time.parts import part_of_year

COLUMNS_TRIED, ROWS_TRIED = 12, 20
_YEAR = r"(?:1[7-9]|2[01])\d\d"
_ZEROS = str.maketrans("123456789", "0" * 9)


def one_frequency(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Keep the rows of the frequency that was asked for, and refuse a mixture otherwise."""
    wanted, kinds = request.frequency, _stacked(table, request)
    if kinds is None:
        request.note_unused("a file whose times are all of one kind", "frequency")
        return table
    present = [kind for kind in FREQUENCIES if (kinds == kind).any()]
    if wanted not in present:
        stacks = listed(f"{kind} ({_where(kinds[kinds == kind])})" for kind in present)
        raise LayoutError(
            f"Column {kinds.name!r} stacks several frequencies: {stacks}. They are not one "
            f"series, so choose one, as in frequency={present[-1]!r}.",
            "frequency",
        )
    is_other = (kinds.notna() & (kinds != wanted)).to_numpy()
    request.notes.append(f"Left out as other frequencies: {_where(kinds[is_other])}.")
    return table[~is_other]


def _stacked(table: pd.DataFrame, request: Request) -> pd.Series | None:
    """Each row's frequency, from the first column that is all times and mixes them."""
    for place, (name, column) in enumerate(table.items()):
        # Groups may each have a frequency of their own.
        is_free = place < COLUMNS_TRIED and not (request.by or request.mentions(str(name)))
        if column.dtype.kind != "O" or not (name in request.time if request.time else is_free):
            continue
        text = column.astype(object).fillna("").map(str).astype(object)
        if not all(map(_frequency, filter(None, text.head(ROWS_TRIED)))):
            continue
        shapes = text.map(_shape)
        kinds = shapes.map(
            {s: _frequency(t) for s, t in text.groupby(shapes.to_numpy()).first().items()}
        )
        # Five or more different labels tell a calendar from a code such as H1 or Q2.
        if kinds[text != ""].notna().all() and kinds.nunique() > 1 and text.nunique() > 4:
            return kinds if _are_times(text, kinds) else None
    return None


def _shape(label: str) -> str:
    """Labels of one shape are of one kind. In short codes, and in M13, the digits matter."""
    return label if len(label) < 4 or label[-3:] in ("M13", "m13") else label.translate(_ZEROS)


def _are_times(text: pd.Series, kinds: pd.Series) -> bool:
    """Digits alone must each be a time, since their shape does not show it."""
    digits = text[text.str.isdigit().astype(bool)]
    return bool((digits.map(_frequency) == kinds[digits.index]).all())


def _frequency(label: str) -> str | None:
    if re.fullmatch(rf"{_YEAR}(?:[- ]?(?:a|annual|m13))?", label.lower()):
        return YEARS
    if re.fullmatch(rf"{_YEAR}(?:0[1-9]|1[0-2])", label):
        return MONTHS
    if re.fullmatch(r"[\d.]+", label):  # a decimal year, or a mere number
        return None
    part = part_of_year(label)
    return part[0] if part else frequency_of(label)


def _where(rows: pd.Series) -> str:
    return line_ranges(rows.index) if rows.index.name == "Line" else f"{len(rows):,} rows"
