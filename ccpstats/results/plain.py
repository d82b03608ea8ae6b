"""Tables as JSON types."""

from typing import Any

import numpy as np
import pandas as pd

from ccpstats.time.labels import label_text


def json_values(values: pd.Series | pd.Index) -> list[Any]:
    """Turn a column into JSON types: dates become text, and NaN becomes None."""
    index = pd.Index(values, tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex):
        texts = iter(label_text(index.dropna()))
        return [None if is_missing else next(texts) for is_missing in index.isna()]
    return [_json_value(value) for value in index.tolist()]


def json_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Turn a table into a list of rows."""
    columns = [json_values(column) for _, column in frame.items()]
    return [dict(zip(frame.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _json_value(value: Any) -> Any:
    if value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, tuple):
        return [_json_value(part) for part in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
