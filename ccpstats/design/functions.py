"""The functions that every formula can call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ccpstats.errors import CCPError


@dataclass(frozen=True)
class Categories:
    """What ``C(...)`` returns: values to code as dummies once rows have been dropped."""

    data: Any
    contrast: Any = None
    levels: Any = None


def lag(values: Any, k: int = 1) -> Any:
    """The value `k` rows earlier."""
    if not isinstance(k, int | np.integer) or k < 0:
        raise CCPError(f"a lag is a whole number of rows, 0 or more, not {k!r}")
    if isinstance(values, Categories):
        return replace(values, data=lag(values.data, k))
    return _as_pandas(values).shift(k)


def diff(values: Any, k: int = 1) -> Any:
    """The change since `k` rows earlier."""
    values = _as_pandas(values).astype(float)
    return values - lag(values, k)


def _as_pandas(values: Any) -> pd.Series | pd.DataFrame:
    return pd.DataFrame(values) if np.ndim(values) == 2 else pd.Series(values)


def _skipping_missing(transform: Callable[..., Any]) -> Callable[..., Any]:
    """Keep one NaN from spoiling every row of a transform that looks at a whole column."""

    def on_complete_rows(values: Any, *args: Any, **kwargs: Any) -> Any:
        values = np.asarray(values, dtype=float)
        complete = np.isfinite(values.reshape(len(values), -1)).all(axis=1)
        known = np.asarray(transform(values[complete], *args, **kwargs))
        result = np.full((len(values), *known.shape[1:]), np.nan)
        result[complete] = known
        result[np.isinf(values.reshape(len(values), -1)).any(axis=1)] = np.inf
        return result

    return on_complete_rows


FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{
        name: _skipping_missing(getattr(patsy.builtins, name))
        for name in ("center", "standardize", "scale", "bs", "cr", "cc")
    },
    "np": np,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "C": Categories,
    "lag": lag,
    "diff": diff,
}
