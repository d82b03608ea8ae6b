"""The functions that every formula can call, its lags, and the rows that they leave missing.

A factor's value cannot tell whether it rests on a missing input, since a comparison turns NaN into
False. So gaps are followed through the code.
"""

import ast
import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.errors import CCPError
from ccpstats.time.timeline import Layout

_SHIFTS = {"lag", "diff", "shift"}
_WINDOWS = {"rolling", "ewm", "expanding"}
# Whoever calls one of these has said what a missing value is to mean.
_DELIBERATE = {"fillna", "ffill", "bfill", "interpolate", "nan_to_num", "combine_first"}


@dataclass(frozen=True)
class Categories:
    """What ``C(...)`` returns: values to code as dummies once rows have been dropped."""

    data: Any
    contrast: Any = None
    levels: Any = None


def as_pandas(values: Any) -> pd.Series | pd.DataFrame:
    """One column as a Series, and several as a frame."""
    return pd.DataFrame(values) if np.ndim(values) == 2 else pd.Series(values)


def log(values: Any, base: float | None = None) -> Any:
    """The natural logarithm, or that to a `base`."""
    return np.log(values) if base is None else np.log(values) / np.log(base)


def factor(values: Any, levels: Any = None) -> Categories:
    """R's name for ``C``."""
    return Categories(values, levels=levels)


class Polynomial:
    """R's ``poly``: powers of `x`, made orthonormal on the sample unless `raw`."""

    def memorize_chunk(self, x: Floats, degree: int = 1, raw: bool = False) -> None:
        if not isinstance(degree, int) or not 0 < degree < len(np.unique(x)):
            raise CCPError("the degree must be a whole number below the number of distinct values")
        self.centre, self.unit = x.mean(), x.std()
        triangle = np.linalg.qr(self._powers(x, degree), mode="r")
        self.rotation = np.linalg.inv(triangle) * np.sign(np.diag(triangle))

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Floats, degree: int = 1, raw: bool = False) -> Floats:
        if raw:
            return np.vander(x, degree + 1, increasing=True)[:, 1:]
        return self._powers(x, degree) @ self.rotation[:, 1:]

    def _powers(self, x: Floats, degree: int) -> Floats:
        return np.vander((x - self.centre) / self.unit, degree + 1, increasing=True)


FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "log": log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "C": Categories,
}
# R's spellings. Any variable of the user's with one of these names comes first.
R_NAMES: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "sin", "cos", "tan", "pi")},
    **{name: getattr(np, name) for name in ("floor", "sign")},
    "ceiling": np.ceil,
    "factor": factor,
    "ifelse": np.where,
    "pmax": np.maximum,
    "pmin": np.minimum,
    "poly": patsy.stateful_transform(Polynomial),
    "TRUE": True,
    "FALSE": False,
}
# What to write for others.
R_HINTS = {
    "as.factor": "C(x)",
    "as.numeric": "x.astype(float)",
    "as.integer": "x.astype(int)",
    "cut": "pd.cut(x, bins), with pandas imported",
    "d": "diff(x)",
    "L": "lag(x, k)",
    "mean": "x.mean()",
    "ns": "cr(x, df=4)",
    "offset": "exposure= for counts, or subtract it from the response",
    "relevel": "C(x, Treatment('level'))",
    "s": "cr(x, df=4)",
    "sd": "x.std()",
    "%in%": "x.isin([...])",
    "%%": "x % k",
    "%/%": "x // k",
}


class Lags(NamedTuple):
    """Without a `layout`, each row is a period of its own."""

    layout: Layout | None

    def lag(self, values: Any, k: int = 1) -> Any:
        """The value `k` periods earlier: the same unit's, or without units that date's mean."""
        if not isinstance(k, int | np.integer) or k < 0:
            raise CCPError(f"a lag is a whole number of rows, 0 or more, not {k!r}")
        k = int(k)
        if isinstance(values, Categories):
            return replace(values, data=self.lag(values.data, k))
        if self.layout is None:
            return as_pandas(values).shift(k)
        if k == 0:
            return values
        series, (keys, units, _) = as_pandas(values).reset_index(drop=True), self.layout
        if units is not None:
            keys = keys + units * (keys[-1] + 1 + k)
            series = series.set_axis(keys)
        else:
            try:
                series = series.astype(float).groupby(keys).mean()
            except (TypeError, ValueError):
                series = _shared_values(series, keys)
        return series.reindex(keys - k).reset_index(drop=True)

    def diff(self, values: Any, k: int = 1) -> Any:
        """The change since `k` periods earlier."""
        values = as_pandas(values).astype(float)
        return values - self.lag(values, k)


def _shared_values(values: Any, dates: Ints) -> Any:
    if np.max(values.groupby(dates).nunique().to_numpy()) > 1:
        raise CCPError("rows of one date differ in it, so it has no lag. Pass unit=")
    return values.groupby(dates).first()


_DELIBERATE |= {"isna", "isnull", "isnan", "notna", "notnull"}

# Evaluates code, with some further variables.
Run = Callable[[str, dict[str, Any]], Any]


def missing_inputs(code: str, run: Run, rows: int) -> Bools:
    """Mask the rows in which `code` uses a missing value, its own row's or an earlier one's."""

    def missing_here(node: ast.AST, **variables: Any) -> Bools:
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
        return missing_here(call, _gaps_=pd.Series(np.where(follow(subject), np.nan, 1)))

    def follow(node: ast.AST) -> Bools:
        name = _name(node)
        if isinstance(node, ast.Call) and name in _SHIFTS and _has_subject(node):
            return missing_here(node) | shifted(node)
        owner = getattr(getattr(node, "func", None), "value", None)
        if (
            isinstance(node, ast.Name)
            or name in {*_DELIBERATE, "pct_change"}
            or _name(owner) in _WINDOWS
        ):
            return missing_here(node)
        parts = [follow(child) for child in ast.iter_child_nodes(node)]
        return np.any([np.zeros(rows, dtype=bool), *parts], axis=0)

    return follow(ast.parse(code.strip(), mode="eval").body)


def _name(node: ast.AST | None) -> str:
    """The name of the function or method that `node` calls, if it is a call."""
    function = getattr(node, "func", None)
    return getattr(function, "attr", None) or getattr(function, "id", "")


def _has_subject(call: ast.Call) -> bool:
    return isinstance(call.func, ast.Attribute) or bool(call.args)
