"""The caller's own functions and variables that a formula mentions."""

import importlib
import re
import sys
from collections import ChainMap
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.arrays import Ints

Scope = dict[str, Any]


class Portable(Scope):
    """A scope that plain pickle can send to a worker: modules go by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {n: value.__name__ for n, value in self.items() if isinstance(value, ModuleType)}
        importable = {n: name for n, name in modules.items() if name in sys.modules}
        return _arrive, ({n: v for n, v in self.items() if n not in importable}, importable)


def _arrive(scope: Scope, modules: dict[str, str]) -> Scope:
    return scope | {name: importlib.import_module(module) for name, module in modules.items()}


def capture_scope(*texts: object) -> Scope:
    """Collect what the names in `texts` mean to whoever called the calling function."""
    caller = sys._getframe(2)  # noqa: SLF001 (documented, despite its name)
    visible = ChainMap(dict(caller.f_locals), caller.f_globals)
    names = re.findall(r"(?<![\w.])[^\W\d]\w*", " ".join(map(str, texts)))
    return {name: visible[name] for name in names if name in visible}


def scope_rows(scope: Scope, index: pd.Index, rows: Ints) -> Scope:
    """Take `rows` from each variable that runs alongside the frame, to keep them in step."""

    def take(value: Any) -> Any:
        if isinstance(value, pd.Series | pd.DataFrame):
            if not value.index.equals(index) and _can_align(value.index, index):
                value = value.reindex(index)
            if len(value) == len(index):
                return value.iloc[rows].reset_index(drop=True)
        elif isinstance(value, np.ndarray) and value.shape[:1] == (len(index),):
            return value[rows]
        elif isinstance(value, list) and len(value) == len(index):
            return [value[row] for row in rows]
        return value

    return {name: take(value) for name, value in scope.items()}


def _can_align(own: pd.Index, index: pd.Index) -> bool:
    return len(own) == len(index) and own.is_unique and index.is_unique and index.isin(own).all()
