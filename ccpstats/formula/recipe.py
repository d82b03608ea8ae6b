"""What a design was made from: enough to make it again, or to code new rows alike."""

from __future__ import annotations

import copy
import importlib
import re
import sys
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.formula.parse import Formula, parse_formula
from ccpstats.formula.scope import Scope
from ccpstats.time.parts import time_names
from ccpstats.time.timeline import Timeline, read_timeline


@dataclass
class DataOptions:
    """The arguments of `ccp` that say how a frame becomes a regression."""

    time: Any = None
    keep: str | Sequence[str] | None = None
    lags: int = 0
    missing: str = "drop"
    exposure: Hashable | None = None
    unit: Hashable | None = None
    weights: Hashable | None = None
    trials: Hashable | None = None
    exclude: Any = None
    is_monitor: bool = False

    @property
    def roles(self) -> dict[str, Any]:
        """The column that each of these arguments names. None of them is a term of ``y ~ .``."""
        return {name: getattr(self, name) for name in ("exposure", "unit", "weights", "trials")}


@dataclass(frozen=True, eq=False)
class Recipe:
    """The arguments of `ccp` that shape a design, with copies of the data that it used.

    Of the caller's variables, data are stored in `values`. Functions and modules are stored by
    name in `imports`, so that a stored result opens where they are absent.
    """

    UNSTORED = ("live",)

    formula: str
    keep: str | Sequence[str] | None
    lags: int
    time: Hashable | list[Hashable] | None
    exposure: Hashable | None
    spelling: str  # of the dates; see dates.py
    columns: list[Hashable]  # all of the caller's, used or not
    not_terms: list[Hashable]
    source: pd.DataFrame
    values: Scope = field(default_factory=dict)
    imports: dict[str, tuple[str, str]] = field(default_factory=dict)
    live: Scope | None = None
    # Format 2 stored none of these.
    unit: Hashable | None = None
    weights: Hashable | None = None
    trials: Hashable | None = None
    by_date: bool = False  # rows that share a date are taken together
    # Nor did format 3 these.
    holidays: str | pd.Series | None = None  # a country's code, or names by day
    exclude: tuple[tuple[Any, Any], ...] = ()  # the first and the last label of each span

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self.UNSTORED}

    def parse(self) -> Formula:
        return parse_formula(self.formula, self.keep, self.columns, self.not_terms, self.unit)

    def timeline(self, frame: pd.DataFrame) -> Timeline:
        """Order the source, or new rows. Those may lack the time or the unit."""
        names = [*frame.columns, *frame.index.names]
        has_time = all(name in names for name in time_names(self.time))
        timeline = read_timeline(frame, self.time if has_time else None, self.spelling)
        if not self.by_date or timeline.clock is None:
            return timeline
        return timeline.laid_out(frame, self.unit if self.unit in names else None)

    def scope(self, fallback: Scope) -> Scope:
        """The variables as they were; those that could not be stored come from `fallback`."""
        scope = fallback | self.values | (self.live or {})
        for name, (module, attribute) in self.imports.items():
            with suppress(ImportError, AttributeError):
                imported = importlib.import_module(module)
                scope[name] = getattr(imported, attribute) if attribute else imported
        return scope


def stored_source(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    """Copy the named columns, so that the caller's later edits change no result."""
    wanted = set(names)
    return frame.take([n for n, name in enumerate(frame.columns) if name in wanted], axis=1).copy()


def stored_scope(scope: Scope, code: str) -> dict[str, Any]:
    """Sort the variables that `code` mentions into a recipe's last three fields."""
    values, imports, live = {}, {}, {}
    for name in scope.keys() & set(re.findall(r"\w+", code)):
        value = scope[name]
        if _is_data(value):
            values[name] = copy.deepcopy(value)
        elif address := _address(value):
            imports[name] = address
        else:
            live[name] = value
    return {"values": values, "imports": imports, "live": live}


def _is_data(value: Any) -> bool:
    if type(value) is dict:
        return _is_data(list(value.items()))
    if type(value) in (list, tuple, set):
        return all(map(_is_data, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype != object
    plain = bool, int, float, str, range, type(None)
    return type(value) in (*plain, pd.Series, pd.DataFrame, pd.Timestamp, pd.Period)


def _address(value: Any) -> tuple[str, str] | None:
    """The module and name by which any program can import `value`."""
    if isinstance(value, ModuleType):
        return (value.__name__, "") if sys.modules.get(value.__name__) is value else None
    module, name = str(getattr(value, "__module__", "")), str(getattr(value, "__name__", ""))
    is_there = module != "__main__" and getattr(sys.modules.get(module), name, None) is value
    return (module, name) if is_there else None
