"""What a formula's names mean: the caller's variables, and transforms that learn from the data."""

import importlib
import re
import sys
from collections import ChainMap
from collections.abc import Callable, Hashable
from itertools import count
from math import prod
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats, Ints
from ccpstats.limits import MOST_COEFFICIENTS, check_limit

Scope = dict[str, Any]
# How patsy marks such a transform.
_MARK = "__patsy_stateful_transform__"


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


def _can_align(theirs: pd.Index, index: pd.Index) -> bool:
    return (
        len(theirs) == len(index)
        and theirs.is_unique
        and index.is_unique
        and index.isin(theirs).all()
    )


class OutOfRange(Exception):
    """New values lie outside the knots of a spline with so many `columns`."""

    def __init__(self, values: Floats, learnt: tuple[float, float], columns: int) -> None:
        farthest = values[np.abs(values - np.mean(learnt)).argmax()]
        super().__init__(
            f"was fitted on values from {learnt[0]:.4g} to {learnt[1]:.4g}, and has none at "
            f"{farthest:.4g}."
        )
        self.columns = columns


class Memory:
    """Each call of a transform learns the first time that it is made, and never again."""

    def __init__(self) -> None:
        self._learnt: dict[Hashable, tuple[Any, tuple[int, ...], tuple[float, float]]] = {}

    def transforms(self, scope: Scope, run: Hashable) -> Scope:
        """Stand-ins for the transforms in `scope`, for one evaluation of the code `run`."""
        calls = count()

        def stand_in(kind: type) -> Callable[..., Any]:
            return lambda *args, **kwargs: self._apply((run, next(calls)), kind, args, kwargs)

        return {
            n: stand_in(getattr(f, _MARK))
            for n, f in scope.items()
            if callable(f) and hasattr(f, _MARK)
        }

    def _apply(self, key: Hashable, kind: type, args: tuple[Any, ...], options: Scope) -> Any:
        """Leave out the incomplete rows, or one NaN would spoil them all."""
        args = tuple(map(_plain, args))
        options = {n: _plain(option) for n, option in options.items()}
        for size in (*args[1:], options.get("df"), options.get("degree")):
            if isinstance(size, int):
                check_limit(size, MOST_COEFFICIENTS, "it asks for {} columns", "Ask for fewer")
        # A tensor product takes several bases; the others take one column and then settings.
        many = len(args) if kind.__name__ == "TE" else 1
        inputs = [np.asarray(values, dtype=float) for values in args[:many]]
        flat = np.column_stack(inputs)
        complete = np.isfinite(flat).all(axis=1)
        known = [*(values[complete] for values in inputs), *args[many:]]
        if key not in self._learnt:
            transform = kind()
            transform.memorize_chunk(*known, **options)
            transform.memorize_finish()
            shape = np.shape(transform.transform(*known, **options))[1:]
            self._learnt[key] = transform, shape, (np.nanmin(flat), np.nanmax(flat))
        transform, shape, learnt = self._learnt[key]
        result = np.full((len(flat), *shape), np.nan)
        if complete.any():
            try:
                result[complete] = transform.transform(*known, **options)
            except NotImplementedError:  # how patsy's bs() refuses to extrapolate
                raise OutOfRange(flat[complete, 0], learnt, prod(shape)) from None
        result[np.isinf(flat).any(axis=1)] = np.inf
        return result


def _plain(setting: Any) -> Any:
    return int(setting) if isinstance(setting, np.integer) else setting
