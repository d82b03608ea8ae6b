"""Which rows of a factor rest on a missing input.

The value cannot tell: a comparison turns NaN into False. So gaps are followed through the code.
"""

import ast
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools
from ccpstats.formula.functions import Categories

_SHIFTS = {"lag", "diff", "shift"}
_WINDOWS = {"rolling", "ewm", "expanding"}
# Whoever calls one of these has said what a missing value is to mean.
_DELIBERATE = {"fillna", "ffill", "bfill", "interpolate", "nan_to_num", "combine_first"}
_DELIBERATE |= {"isna", "isnull", "isnan", "notna", "notnull"}

# Evaluates code, with some further variables.
Run = Callable[[str, dict[str, Any]], Any]


def missing_inputs(code: str, run: Run, rows: int) -> Bools:
    """Mask the rows in which `code` uses a missing value, its own row's or an earlier one's."""

    def own(node: ast.AST, **variables: Any) -> Bools:
        try:
            value = run(ast.unparse(node), variables)
        except Exception:  # such as a variable of a lambda, which has no meaning outside it
            return np.zeros(rows, dtype=bool)
        value = value.data if isinstance(value, Categories) else value
        if isinstance(value, pd.Series | np.ndarray) and value.shape[:1] == (rows,):
            return np.asarray(np.asarray(pd.isna(value)).reshape(rows, -1).any(axis=1))
        return np.zeros(rows, dtype=bool)

    def shifted(call: ast.Call) -> Bools:
        """Send the subject's gaps through the same shift."""
        call, marker = copy.deepcopy(call), ast.Name("_gaps_")
        if isinstance(call.func, ast.Attribute):
            subject, call.func.value = call.func.value, marker
        else:
            subject, call.args = call.args[0], [marker, *call.args[1:]]
        if _name(subject) == "groupby":
            return np.zeros(rows, dtype=bool)
        return own(call, _gaps_=pd.Series(np.where(follow(subject), np.nan, 1)))

    def follow(node: ast.AST) -> Bools:
        name = _name(node)
        if isinstance(node, ast.Call) and name in _SHIFTS and _has_subject(node):
            return own(node) | shifted(node)
        owner = getattr(getattr(node, "func", None), "value", None)
        if (
            isinstance(node, ast.Name)
            or name in {*_DELIBERATE, "pct_change"}
            or _name(owner) in _WINDOWS
        ):
            return own(node)
        parts = [follow(child) for child in ast.iter_child_nodes(node)]
        return np.any([np.zeros(rows, dtype=bool), *parts], axis=0)

    return follow(ast.parse(code.strip(), mode="eval").body)


def _name(node: ast.AST | None) -> str:
    """The name of the function or method that `node` calls, if it is a call."""
    function = getattr(node, "func", None)
    return getattr(function, "attr", None) or getattr(function, "id", "")


def _has_subject(call: ast.Call) -> bool:
    return isinstance(call.func, ast.Attribute) or bool(call.args)
