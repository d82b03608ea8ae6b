"""A call of a public function, written out for a report."""

import datetime
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

_FRAMES = "data", "history"
_LITERALS = str | int | float | datetime.date | pd.Period | None


def call_text(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """Leave out the `arguments` that have their defaults. The data stand as a name."""
    parts = []
    for name, parameter in signature(function).parameters.items():
        value, default = arguments[name], parameter.default
        if parameter.kind is parameter.VAR_KEYWORD:
            parts += [f"{key}={_written(item)}" for key, item in value.items()]
        elif default is parameter.empty:
            parts.append(name if name in _FRAMES else _written(value))
        elif not (isinstance(value, _LITERALS) and value == default):
            parts.append(f"{name}={_written(value)}")
    return f"{function.__name__}({', '.join(parts)})"


def _written(value: Any) -> str:
    """Literals and our own settings as Python; anything else by its name or its kind."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, list | tuple):
        items = ", ".join(map(_written, value))
        return f"({items})" if isinstance(value, tuple) and len(value) > 1 else f"[{items}]"
    if isinstance(value, _LITERALS) or type(value).__module__.startswith("ccpstats."):
        return repr(value)
    return value.__name__ if hasattr(value, "__qualname__") else f"<{type(value).__name__}>"
