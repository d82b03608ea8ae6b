"""The functions that every formula can call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ccpstats.arrays import Floats
from ccpstats.errors import CCPError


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
