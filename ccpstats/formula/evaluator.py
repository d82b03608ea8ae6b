"""Evaluating a formula's factors, and refusing those that would be misread or change meaning.

A term must mean on new rows what it meant in the sample. Code can use all rows at once in too many
ways to be read for it. So the term is computed on the sample and the new rows together, and each
must keep the values that it has alone.
"""

import ast
import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ccpstats.arrays import Bools
from ccpstats.errors import CCPError, clipped, counted
from ccpstats.formula.factors import Factor, refuse_disguised
from ccpstats.formula.functions import FUNCTIONS, R_HINTS, R_NAMES, Categories, Lags, missing_inputs
from ccpstats.formula.parse import ColumnNames
from ccpstats.formula.scope import Memory, OutOfRange, Scope, scope_rows
from ccpstats.frames import find_column, plain
from ccpstats.time.labels import label_text
from ccpstats.time.timeline import Timeline

_LOOKS_BACK = re.compile(r"\b(?:lag|diff|shift|pct_change|rolling)\(")
# pandas' own ways to look back, which know nothing of units.
_DOWN_THE_ROWS = re.compile(r"\.(shift|diff|pct_change|rolling|expanding|ewm|cum\w+|[fb]fill)\(")
_ARITHMETIC = re.compile(r"[-+*]|square|power|prod|multiply")


class Evaluator:
    """Runs factors' code on the rows of a frame, in time order."""

    def __init__(
        self,
        frame: pd.DataFrame,
        timeline: Timeline,
        names: ColumnNames,
        scope: Scope,
        memory: Memory,
    ) -> None:
        self.frame, self.timeline, self.names, self.memory = frame, timeline, names, memory
        self.scope = scope_rows(scope, frame.index, timeline.rows)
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
        name, rows = self.names.show(code), len(self.timeline.rows)
        layout, method = self.timeline.layout, _DOWN_THE_ROWS.search(code)
        if layout and layout.units is not None and method and "groupby(" not in code:
            raise CCPError(
                f"{name}: {method[1]}() would run from one unit into the next. Use lag(x, k) or "
                "diff(x), which stay within a unit, or compute the column beforehand."
            )
        variables, looks_back = self.variables(code), bool(_LOOKS_BACK.search(code))
        incomplete = np.zeros(rows, dtype=bool)
        for value in variables.values():
            if isinstance(value, pd.Series | np.ndarray) and value.shape == (rows,):
                incomplete |= np.asarray(pd.isna(getattr(value, "array", value)))
        self.incomplete |= incomplete

        invalid: list[str] = []
        with np.errstate(all="ignore", invalid="call", call=lambda kind, _: invalid.append(kind)):
            factor = Factor(name, self._values(code, variables), looks_back)
        if code not in variables and (looks_back or incomplete.any()):
            with np.errstate(all="ignore"):
                gaps = missing_inputs(code, lambda c, more: self._run(c, variables | more), rows)
            factor, incomplete = _masked(factor, gaps), incomplete | gaps
        if isinstance(factor.values, pd.DataFrame):
            self._refuse(name, "infinite", np.isinf(factor.values.to_numpy()).any(axis=1))
            if invalid:
                self._refuse(name, "undefined", factor.missing & ~incomplete)
        return factor

    def variables(self, code: str, *, by_row: bool = False) -> Scope:
        """What each name in `code` stands for. `by_row` takes our lags straight down the rows."""
        lags = Lags(None if by_row else self.timeline.layout)
        variables, functions = {}, FUNCTIONS | {"lag": lags.lag, "diff": lags.diff}
        for name, call in re.findall(r"(?<![\w.])([^\W\d]\w*)(\s*\()?", code):
            value = self.scope.get(name)
            # A stray variable called C or lag must not hide the function.
            is_stray = not callable(value) and not isinstance(value, ModuleType)
            if name in self.scope and not (is_stray and (call or name in functions)):
                variables[name] = value
            elif name in functions or name in R_NAMES:
                variables[name] = functions.get(name, R_NAMES.get(name))
        return variables | {
            placeholder: plain(find_column(self.frame, column, "unit"), self.timeline.rows)
            for placeholder, column in self.names.used_in(code).items()
        }

    def tried(self, code: str, variables: Scope) -> Factor:
        """The factor on any `variables`, unchecked."""
        with np.errstate(all="ignore"):
            return Factor(code, self._values(code, variables), looks_back=False)

    def _values(self, code: str, variables: Scope) -> pd.DataFrame | Categories:
        """Use floats in place of integers, which overflow, unless only integers will do."""
        name, floats = self.names.show(code, runs=True), {}
        if _ARITHMETIC.search(code):
            floats = {n: v.astype(float) for n, v in variables.items() if _holds_integers(v)}
        with suppress(Exception):
            if floats:
                values = self._typed(name, self._run(code, variables | floats))
                if not isinstance(values, Categories) or values.data.dtype == bool:
                    return values
        try:
            value = self._run(code, variables)
        except Exception as error:
            raise self._explained(error, code, variables) from error
        return self._typed(name, value)

    def _run(self, code: str, variables: Scope) -> Any:
        transforms = self.memory.transforms(variables, code)
        return eval(_compiled(code), variables | transforms)

    def _explained(self, error: Exception, code: str, variables: Scope) -> CCPError:
        name = clipped(self.names.show(code))
        if isinstance(error, OutOfRange):
            return CCPError(f"{name} {error} {self._spline_cure(code, error)}")
        if isinstance(error, NameError | SyntaxError):
            for word, hint in R_HINTS.items():
                pattern = re.escape(word) if "%" in word else rf"(?<![\w.]){re.escape(word)}\("
                if word not in variables and re.search(pattern, code.replace(" ", "")):
                    return CCPError(f"{name}: formulas are Python. For R's {word}, write {hint}.")
        if isinstance(error, SyntaxError):
            return self.names.unknown(name)
        if isinstance(error, NameError) and error.name and error.name in code:
            if re.search(rf"\b{error.name}\(", code):
                return CCPError(f"{name}: no function {error.name!r} is defined here.")
            return self.names.unknown(name if name.startswith(error.name) else error.name)
        for placeholder in self.names.used_in(code):
            refuse_disguised(self.names.show(placeholder, runs=True), variables[placeholder])
        return CCPError(f"{name} cannot be computed: {clipped(str(error), 300)}.")

    def _spline_cure(self, code: str, error: OutOfRange) -> str:
        calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)]
        splines = [call for call in calls if ast.unparse(call.func) == "bs" and call.args]
        inside = self.names.show(ast.unparse(splines[0].args[0]), runs=True) if splines else "x"
        return (
            f"Fit cr({inside}, df={max(error.columns, 2)}, constraints='center') instead, which "
            "goes on as a straight line; or give bs() a wider lower_bound= and upper_bound=."
        )

    def _typed(self, name: str, value: Any) -> pd.DataFrame | Categories:
        data = value.data if isinstance(value, Categories) else value
        if np.ndim(data) == 0 and name.isidentifier():
            raise self.names.unknown(name)
        if np.ndim(data) not in (1, 2) or len(data) != len(self.timeline.rows):
            raise CCPError(f"{name} must give one value for each row of the data.")
        if np.ndim(data) == 2:
            return pd.DataFrame(np.asarray(data, dtype=float))
        if isinstance(value, pd.Series) and value.dtype == np.float64:
            return pd.DataFrame(value.to_numpy())
        column = plain(data if isinstance(data, pd.Series) else pd.Series(data))
        if isinstance(value, Categories):
            return replace(value, data=column)
        if column.dtype.kind in "if":
            return pd.DataFrame(column.to_numpy(dtype=float))
        if column.dtype.kind == "c":
            raise CCPError(f"{name} holds complex numbers. Use its real part or its modulus.")
        refuse_disguised(name, column)
        return Categories(column)

    def _refuse(self, name: str, fault: str, where: Bools) -> None:
        if where.any():
            first = label_text(self.timeline.labels[where][:1])[0]
            raise CCPError(
                f"{name} is {fault} in {counted(int(where.sum()), 'row')}, first at {first}. "
                "Look for a log of zero or less or a division by zero; change the term, "
                "or set those values to NaN to drop the rows."
            )


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    return compile(code, "<formula>", "eval")


def _holds_integers(value: Any) -> bool:
    return isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "iu"


def _masked(factor: Factor, gaps: Bools) -> Factor:
    if isinstance(factor.values, Categories):
        data = factor.values.data.astype("category").mask(gaps)
        return replace(factor, values=replace(factor.values, data=data))
    return replace(factor, values=pd.DataFrame(np.where(gaps[:, None], np.nan, factor.values)))


def depends_on_all_rows(name: str) -> CCPError:
    """The refusal of such a term."""
    return CCPError(
        f"{name} depends on all rows at once, as x - x.mean(), x.cumsum() and x.ffill() do, so "
        "new rows cannot be coded alike. Use center(), standardize() or lag(), write the "
        "number itself, or compute the column beforehand."
    )


def require_same_meaning(code: str, old: Evaluator, new: Evaluator) -> None:
    """Refuse the factor `code` unless the `new` rows leave its meaning alone."""
    rows, more = len(old.timeline.rows), len(new.timeline.rows)
    before, after = (version.variables(code, by_row=True) for version in (old, new))
    by_row = [n for n, factor in before.items() if _length(factor) == rows]
    # The caller's own variables run alongside the sample, unless they come as columns now.
    stale = [name for name in by_row if name in old.scope and name not in new.frame.columns]
    try:
        sample, alone = old.tried(code, before), new.tried(code, after)
        size, inputs = sample.size, [(before[n], after[n]) for n in old.names.used_in(code)]
        # Rows that start with the sample's own may carry a count or a sum on.
        if _starts_with(new, old, inputs) and sample.agrees(alone.take(slice(rows)), size):
            return
        both = {name: _joined(before[name], after[name]) for name in by_row if name not in stale}
        timeline = Timeline(np.arange(rows + more), pd.RangeIndex(rows + more))
        whole = Evaluator(old.frame, timeline, old.names, {}, old.memory).tried(code, after | both)
        parts = (sample, whole.take(slice(rows))), (alone, whole.take(slice(rows, None)))
        is_same = all(alone.agrees(among, size) for alone, among in parts)
    except CCPError:  # the step from one set of rows to the other may leave a spline's range
        is_same = not stale
    if not is_same and stale:
        raise CCPError(
            f"{stale[0]} has a value for each row of the sample, and these are other rows. "
            "Give it as a column of the new data."
        )
    if not is_same:
        raise depends_on_all_rows(old.names.show(code))


def _length(values: Any) -> int:
    is_rows = isinstance(values, pd.Series | pd.DataFrame | np.ndarray | list)
    return len(values) if is_rows and getattr(values, "shape", None) != () else 0


def _joined(first: Any, second: Any) -> pd.Series:
    pair = pd.Series(first), pd.Series(second)
    is_alike = pair[0].dtype == pair[1].dtype or {member.dtype.kind for member in pair} <= {
        "i",
        "f",
    }
    return pd.concat(
        [member if is_alike else member.astype(object) for member in pair], ignore_index=True
    )


def _starts_with(new: Evaluator, old: Evaluator, inputs: list[tuple[Any, Any]]) -> bool:
    """By their times, or else by their index and the `inputs`: each column's old and new values."""
    ours, theirs = old.timeline, new.timeline
    first = theirs.rows[: len(ours.rows)]
    if len(first) < len(ours.rows):
        return False
    if ours.clock is not None and theirs.clock is not None:
        return ours.labels.tolist() == theirs.labels[: len(first)].tolist()
    return old.frame.index[ours.rows].equals(new.frame.index[first]) and all(
        before.equals(after[: len(first)]) for before, after in inputs
    )
