"""Evaluating a formula's factors, and refusing those that patsy would silently misread."""

import re
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from pandas.api import types

from ccpstats.arrays import Bools
from ccpstats.design.dates import looks_like_date
from ccpstats.design.formula import ColumnNames
from ccpstats.design.frame import plain, single_column
from ccpstats.design.functions import FUNCTIONS, Categories, lag
from ccpstats.design.scope import Scope, scope_rows
from ccpstats.design.timeline import Timeline, label_text
from ccpstats.errors import CCPError, counted, listed

_NUMBER_TEXT = re.compile(r"\s*[-+(]?[$€£]?\s*(?:\d[\d,.' ]*|\.\d+)(?:[eE][-+]?\d+)?\s*[%)]?\s*")
_DATE_KINDS = {"datetime64", "datetime", "date", "period", "timedelta64", "timedelta"}
_LOOKS_BACK = re.compile(r"\b(?:lag|diff|shift|pct_change|rolling)\(")


@dataclass(frozen=True)
class Factor:
    """A factor's values on every row: numbers in one or more columns, or categories."""

    name: str
    values: pd.DataFrame | Categories
    looks_back: bool

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.values, pd.DataFrame)

    @property
    def missing(self) -> Bools:
        if isinstance(self.values, Categories):
            return self.values.data.isna().to_numpy()
        return np.isnan(self.values.to_numpy()).any(axis=1)

    def lagged(self, k: int) -> "Factor":
        return Factor(f"lag({self.name}, {k})", lag(self.values, k), looks_back=True)

    def for_patsy(self, used: Bools) -> Any:
        """The values on the `used` rows, without the categories that do not occur there."""
        if not isinstance(self.values, Categories):
            return self.values.to_numpy()[used]
        data = pd.Categorical(self.values.data[used]).remove_unused_categories()
        if len(data.categories) > max(len(data) / 2, 2):
            raise CCPError(
                f"{self.name} has {len(data.categories)} categories in {len(data)} rows, and "
                "each would get its own dummy. Make it a number, or leave it out."
            )
        if self.values.levels is not None:
            if unlisted := [level for level in data.categories if level not in self.values.levels]:
                raise CCPError(f"{self.name}: add {listed(unlisted)} to levels=.")
            data = data.reorder_categories([v for v in self.values.levels if v in data.categories])
        return patsy.builtins.C(data, self.values.contrast)


class Evaluator:
    """Runs factors' code on the rows of a frame, in time order."""

    def __init__(
        self, frame: pd.DataFrame, timeline: Timeline, names: ColumnNames, scope: Scope
    ) -> None:
        self.frame, self.timeline, self.names = frame, timeline, names
        # A stray variable called C or lag must not hide the function.
        own = {
            name: value
            for name, value in scope.items()
            if callable(value)
            or isinstance(value, ModuleType)
            or (name not in FUNCTIONS and name not in names.columns)
        }
        self.scope = FUNCTIONS | scope_rows(own, frame.index, timeline.rows)
        self.incomplete = np.zeros(len(timeline.rows), dtype=bool)

    def response(self, code: str) -> Factor:
        factor = self.factor(code)
        values = factor.values
        if isinstance(values, Categories):
            if types.infer_dtype(values.data.astype(object), skipna=True) == "boolean":
                return replace(factor, values=values.data.astype(float).to_frame())
        elif values.shape[1] == 1:
            return factor
        raise CCPError(f"The response {factor.name} must be one column of numbers or booleans.")

    def factor(self, code: str) -> Factor:
        name = self.names.show(code)
        columns = {
            placeholder: plain(single_column(self.frame, column), self.timeline.rows)
            for placeholder, column in self.names.used_in(code).items()
        }
        incomplete = np.zeros(len(self.timeline.rows), dtype=bool)
        for column in columns.values():
            incomplete |= pd.isna(column.array)
        self.incomplete |= incomplete

        invalid: list[str] = []
        with np.errstate(all="ignore", invalid="call", call=lambda kind, _: invalid.append(kind)):
            value = self._run(code, columns)
        factor = Factor(name, self._typed(name, value), bool(_LOOKS_BACK.search(code)))
        if isinstance(factor.values, pd.DataFrame):
            self._refuse(name, "infinite", np.isinf(factor.values.to_numpy()).any(axis=1))
            if invalid:
                self._refuse(name, "undefined", factor.missing & ~incomplete)
        return factor

    def _run(self, code: str, columns: dict[str, pd.Series]) -> Any:
        name = self.names.show(code)
        try:
            return eval(compile(code, "<formula>", "eval"), self.scope | columns)
        except NameError as error:
            if error.name and re.search(rf"\b{error.name}\(", code):
                raise CCPError(f"{name}: no function {error.name!r} is defined here.") from None
            if error.name and error.name in code:
                raise self.names.unknown(
                    name if name.startswith(error.name) else error.name
                ) from None
            raise CCPError(f"{name} cannot be computed: {error}.") from error
        except SyntaxError:
            raise self.names.unknown(name) from None
        except Exception as error:
            for placeholder, column in columns.items():
                _refuse_disguised(self.names.show(placeholder), column)
            raise CCPError(f"{name} cannot be computed: {error}.") from error

    def _typed(self, name: str, value: Any) -> pd.DataFrame | Categories:
        data = value.data if isinstance(value, Categories) else value
        if np.ndim(data) == 0 and name.isidentifier():
            raise self.names.unknown(name)
        if np.ndim(data) not in (1, 2) or len(data) != len(self.timeline.rows):
            raise CCPError(f"{name} must give one value for each row of the data.")
        if np.ndim(data) == 2:
            return pd.DataFrame(np.asarray(data, dtype=float))
        column = plain(data if isinstance(data, pd.Series) else pd.Series(data))
        if isinstance(value, Categories):
            return replace(value, data=column)
        if column.dtype.kind in "if":
            return pd.DataFrame(column.to_numpy(dtype=float))
        if column.dtype.kind == "c":
            raise CCPError(f"{name} holds complex numbers. Use its real part or its modulus.")
        _refuse_disguised(name, column)
        return Categories(column)

    def _refuse(self, name: str, fault: str, where: Bools) -> None:
        if where.any():
            first = label_text(self.timeline.labels[where][:1])[0]
            raise CCPError(
                f"{name} is {fault} in {counted(int(where.sum()), 'row')}, first at {first}. "
                "Look for a log of zero or less or a division by zero; change the term, "
                "or set those values to NaN to drop the rows."
            )


def _refuse_disguised(name: str, column: pd.Series) -> None:
    """Refuse dates, and numbers stored as text: each value would become its own dummy."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "ifb":
        return
    values = column.dropna().head(500)
    kind = types.infer_dtype(values)
    if kind == "boolean":
        return
    text = [str(value) for value in values]
    odd = [value for value in text if not _NUMBER_TEXT.fullmatch(value)]
    if len(odd) < len(text) / 2:
        example = (odd or text)[0]
        raise CCPError(
            f"{name} holds numbers stored as text, such as {example!r}. Convert it with "
            f"pd.to_numeric, or write C({name}) if they are categories."
        )
    if kind in _DATE_KINDS or (text and all(map(looks_like_date, text))):
        raise CCPError(
            f"{name} holds dates, and each would get its own dummy. Pass it as time=; "
            "for a trend, add a column of numbers."
        )
