"""What all results share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.design.timeline import label_text
from ccpstats.errors import CCPError
from ccpstats.results.summary import Summary

# The layout of a pickled result. Raise it, and migrate in __setstate__, when that changes.
FORMAT = 1


class Results(ABC):
    """Shows its summary in a notebook, and pickles without its working caches."""

    @abstractmethod
    def summary(self) -> Summary:
        """Summarise as a statsmodels ``Summary``, with text, HTML, LaTeX and CSV forms."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain JSON types."""

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_problem"}
        return state | {"format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise CCPError("This result was saved by a newer ccpstats. Upgrade to open it.")
        vars(self).update({name: value for name, value in state.items() if name != "format"})


def json_values(values: pd.Series | pd.Index) -> list[Any]:
    """Turn a column into JSON types: dates become text, and NaN becomes None."""
    index = pd.Index(values, tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex):
        return label_text(index)
    return [_json_value(value) for value in index.tolist()]


def json_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Turn a table into a list of rows."""
    columns = [json_values(column) for _, column in frame.items()]
    return [dict(zip(frame.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _json_value(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_json_value(part) for part in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
