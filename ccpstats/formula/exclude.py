"""The spans of time that the user leaves out. Their rows count as missing."""

from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Ints
from ccpstats.errors import CCPError
from ccpstats.formula.parse import Formula
from ccpstats.time.labels import label_rows

Spans = tuple[tuple[Any, Any], ...]


def read_spans(exclude: Any) -> Spans:
    """The first and the last label of each span. A tuple of two labels is one span."""
    if exclude is None:
        return ()
    is_one = not _is_several(exclude) or (
        isinstance(exclude, tuple) and len(exclude) == 2 and not any(map(_is_several, exclude))
    )
    spans = []
    for item in [exclude] if is_one else exclude:
        ends = [_storable(end) for end in (item if _is_several(item) else (item, item))]
        if len(ends) != 2 or any(isinstance(end, bool) or _is_several(end) for end in ends):
            raise CCPError(f"exclude= takes dates or (first, last) pairs, and not {item!r}.")
        spans.append((ends[0], ends[1]))
    return tuple(spans)


def excluded_rows(
    labels: pd.Index, spans: Spans, spelling: str, more_to_come: bool = False
) -> tuple[Bools, list[str]]:
    """Mask those of the sorted `labels` that lie in the `spans`, and note any span without one."""
    excluded, notes = np.zeros(len(labels), dtype=bool), []
    for first, last in spans:
        starts, stops = (
            slice(edge, edge) if end is None else label_rows(labels, end, "exclude", spelling)
            for end, edge in ((first, 0), (last, len(labels)))
        )
        span = repr(first) if first == last else repr((first, last))
        if starts.start > stops.start:
            raise CCPError(f"exclude: {span} ends before it starts. Give the first date first.")
        if starts.start >= stops.stop and not (more_to_come and starts.start == len(labels)):
            notes.append(f"No row lies in {span}, so exclude= leaves out none there.")
        excluded[starts.start : stops.stop] = True
    return excluded, notes


def blanked(
    frame: pd.DataFrame, rows: Ints, formula: Formula, spared: Collection[Hashable]
) -> pd.DataFrame:
    """The `frame` with the response and the measured terms missing in these `rows`.

    So neither a lag nor a spline's knots see them. Codes for categories keep their type.
    """
    if len(rows) == 0:
        return frame
    names, frame = formula.names, frame.copy()
    # Where the response is no column, the optional terms must mark the rows as missing.
    optional = " ".join(code for term in formula.optional for code in term)
    response = set((names.used_in(formula.response) or names.used_in(optional)).values())
    factors = [code for term in formula.terms for code in term]
    as_codes = {n for code in factors if "C(" in code for n in names.used_in(code).values()}
    is_gone = np.isin(np.arange(len(frame)), rows)
    for name in set(formula.columns) & set(frame.columns):
        is_measured = frame[name].dtype.kind in "iuf" and name not in {*spared, *as_codes}
        if is_measured or name in response:
            column = frame[name].astype("boolean") if frame[name].dtype == bool else frame[name]
            frame[name] = column.mask(is_gone)
    return frame


def _is_several(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _storable(label: Any) -> Any:
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    return label.item() if isinstance(label, np.generic) else label
