"""Whether a term means on new rows what it meant in the sample.

Code can use all rows at once in too many ways to be read for it. So the term is computed on the
sample and the new rows together, and each must keep the values that it has alone.
"""

from typing import Any

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError
from ccpstats.formula.evaluator import Evaluator
from ccpstats.time.timeline import Timeline


def depends_on_all_rows(name: str) -> CCPError:
    """The refusal of such a term."""
    return CCPError(
        f"{name} depends on all rows at once, as x - x.mean(), x.cumsum() and x.ffill() do, so "
        "new rows cannot be coded alike. Use center(), standardize() or lag(), write the "
        "number itself, or compute the column beforehand."
    )


def require_same_meaning(code: str, old: Evaluator, new: Evaluator) -> None:
    """Refuse the factor `code` unless the `new` rows leave its meaning alone."""
    rows, more = len(old.timeline.rows), len(new.timeline.rows)
    before, after = (own.variables(code, by_row=True) for own in (old, new))
    by_row = [n for n, own in before.items() if _length(own) == rows]
    # The caller's own variables run alongside the sample, unless they come as columns now.
    stale = [name for name in by_row if name in old.scope and name not in new.frame.columns]
    try:
        sample, alone = old.tried(code, before), new.tried(code, after)
        size, inputs = sample.size, [(before[n], after[n]) for n in old.names.used_in(code)]
        # Rows that start with the sample's own may carry a count or a sum on.
        if _starts_with(new, old, inputs) and sample.agrees(alone.take(slice(rows)), size):
            return
        both = {name: _joined(before[name], after[name]) for name in by_row if name not in stale}
        timeline = Timeline(np.arange(rows + more), pd.RangeIndex(rows + more))
        whole = Evaluator(old.frame, timeline, old.names, {}, old.memory).tried(code, after | both)
        parts = (sample, whole.take(slice(rows))), (alone, whole.take(slice(rows, None)))
        is_same = all(own.agrees(among, size) for own, among in parts)
    except CCPError:  # the step from one set of rows to the other may leave a spline's range
        is_same = not stale
    if not is_same and stale:
        raise CCPError(
            f"{stale[0]} has a value for each row of the sample, and these are other rows. "
            "Give it as a column of the new data."
        )
    if not is_same:
        raise depends_on_all_rows(old.names.show(code))


def _length(values: Any) -> int:
    is_rows = isinstance(values, pd.Series | pd.DataFrame | np.ndarray | list)
    return len(values) if is_rows and getattr(values, "shape", None) != () else 0


def _joined(first: Any, second: Any) -> pd.Series:
    pair = pd.Series(first), pd.Series(second)
    is_alike = pair[0].dtype == pair[1].dtype or {own.dtype.kind for own in pair} <= {"i", "f"}
    return pd.concat([own if is_alike else own.astype(object) for own in pair], ignore_index=True)


def _starts_with(new: Evaluator, old: Evaluator, inputs: list[tuple[Any, Any]]) -> bool:
    """By their times, or else by their index and the `inputs`: each column's old and new values."""
    ours, theirs = old.timeline, new.timeline
    first = theirs.rows[: len(ours.rows)]
    if len(first) < len(ours.rows):
        return False
    if ours.clock is not None and theirs.clock is not None:
        return ours.labels.tolist() == theirs.labels[: len(first)].tolist()
    return old.frame.index[ours.rows].equals(new.frame.index[first]) and all(
        before.equals(after[: len(first)]) for before, after in inputs
    )
