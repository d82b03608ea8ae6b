"""Frames and columns as people have them, turned into plain pandas and numpy."""

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ccpstats.arrays import Ints
from ccpstats.errors import CCPError, NotAColumn, suggestion

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def as_frame(data: Any) -> pd.DataFrame:
    """View a pandas or polars frame, an Arrow table or a dict of columns as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if hasattr(data, "get_columns"):
        # polars' own to_pandas needs pyarrow.
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise CCPError(f"data must hold columns of one length: {error}") from None
    raise CCPError(
        f"data must be a pandas or polars DataFrame or a dict of columns, not "
        f"{type(data).__name__}. The formula comes first, then the data."
    )


def as_rows(data: Any) -> pd.DataFrame:
    """Turn new rows into a frame. One row may also come as a dict or a Series."""
    if isinstance(data, pd.Series) and all(isinstance(name, str) for name in data.index):
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping) and not any(map(np.ndim, data.values())):
        return pd.DataFrame([data])
    return as_frame(data)


def _from_polars(column: Any) -> Any:
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy()).tz_localize("UTC").tz_convert(zone)
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return (
        pd.Series(column.to_list(), dtype=object) if column.dtype.is_nested() else column.to_numpy()
    )


def find_column(frame: pd.DataFrame, name: Hashable, argument: str) -> pd.Series:
    """Look up the column or index level that `argument` names."""
    if not isinstance(name, Hashable):
        raise CCPError(f"{argument}= takes the name of a column, not a {type(name).__name__}.")
    if name in frame.columns:
        return single_column(frame, name)
    if name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name), index=frame.index)
    raise NotAColumn(f"{argument}={name!r} is not a column. {suggestion(name, frame.columns)}")


def single_column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return the one column called `name`."""
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise CCPError(f"More than one column is called {name!r}. Rename or drop the others.")
    return column


def plain(column: pd.Series, rows: Ints | slice = slice(None)) -> pd.Series:
    """Number `rows` from 0, and recast nullable, Arrow and boxed values as numpy's, with NaN.

    Text that differs only in its Unicode form gets one spelling.
    """
    if column.dtype == np.float64:
        return pd.Series(column.to_numpy()[rows], copy=False)
    column = column.iloc[rows].reset_index(drop=True)
    if getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        column = pd.Series(column.array.__arrow_array__().to_pandas())
    if isinstance(column.dtype, pd.CategoricalDtype):
        return one_spelling(column)
    if isinstance(column.dtype, pd.PeriodDtype | pd.DatetimeTZDtype):
        return column
    if types.is_bool_dtype(column.dtype):
        return _boxed(column) if column.hasnans else column.astype(bool)
    if column.dtype.kind in "iu" and not column.hasnans and _fits_int64(column):
        return column.astype(np.int64)
    if column.dtype.kind in "iuf":
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), index=column.index)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "Mmc":
        return column
    boxed = _boxed(column)
    kind = types.infer_dtype(boxed, skipna=True)
    if kind in _NUMBER_KINDS:
        is_whole = kind == "integer" and not boxed.hasnans and _fits_int64(boxed)
        return boxed.astype(np.int64 if is_whole else float)
    return boxed.astype(bool) if kind == "boolean" and not boxed.hasnans else one_spelling(boxed)


def composed(level: Any) -> Any:
    """Text in Unicode's composed form. A Mac may write an accent apart from its letter."""
    return unicodedata.normalize("NFC", level) if isinstance(level, str) else level


def one_spelling(column: pd.Series) -> pd.Series:
    """Compose the levels that come in several forms. Others stay as the caller knows them."""
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    levels = column.cat.categories if is_category else column
    if types.infer_dtype(levels, skipna=True) != "string":
        return column
    accented = [level for level in levels.dropna().unique() if not level.isascii()]
    counts = Counter(map(composed, accented))
    merged = {letter: composed(letter) for letter in accented if counts[composed(letter)] > 1}
    if not merged:
        return column
    values = column.astype(object).map(lambda level: merged.get(level, level)).astype(object)
    if not is_category:
        return values
    order = dict.fromkeys(merged.get(level, level) for level in levels)
    return values.astype(pd.CategoricalDtype(list(order), column.cat.ordered))


def places_among(known: Iterable[Any], levels: Iterable[Any]) -> Ints:
    """The place of each of the `levels` among those `known`, in any Unicode form; or else -1."""
    places = {composed(level): place for place, level in enumerate(known)}
    return np.array([places.get(composed(level), -1) for level in levels], dtype=int)


def has_own_order(column: pd.Series, values: Any) -> bool:
    """Whether `column` is of ordered categories, in another order than the `values` read from it.

    Categories that were merely sorted as text say nothing of their order.
    """
    if not isinstance(column.dtype, pd.CategoricalDtype) or not column.cat.ordered:
        return False
    in_order = pd.Index(values)[np.argsort(column.cat.codes.to_numpy(), kind="stable")].dropna()
    return not (column.cat.categories.is_monotonic_increasing or in_order.is_monotonic_increasing)


def _fits_int64(column: pd.Series) -> bool:
    return column.empty or max(int(column.max()), -int(column.min())) < 2**63


def _boxed(column: pd.Series) -> pd.Series:
    values = column.to_numpy(dtype=object, copy=True)
    values[column.isna().to_numpy()] = np.nan
    return pd.Series(values, index=column.index, dtype=object)
