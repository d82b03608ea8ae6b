"""Values as JSON and plain arrays, so that no version of numpy or pandas is written into a file.

A JSON list is a list, and any other container is ``{kind: parts}``. Nothing in a file names a class
or a function: a kind is looked up in `_READERS`.
"""

import datetime as dt
import decimal
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from dateutil.relativedelta import weekday
from pandas.api import types

from ccpstats.errors import CCPError

# pandas has renamed its frequencies, and not its classes of offsets.
_OFFSETS = {
    name: kind
    for name, kind in vars(pd.offsets).items()
    if isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)
}
_CONTAINERS = {kind.__name__: kind for kind in (tuple, set, frozenset)}
_AS_TEXT: dict[type, Callable[[str], Any]] = {
    dt.date: dt.date.fromisoformat,
    dt.time: dt.time.fromisoformat,
    decimal.Decimal: decimal.Decimal,
    uuid.UUID: uuid.UUID,
    complex: complex,
    float: float,
}


class Encoder:
    """Turns a value into JSON types, and gathers its `arrays`."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and np.isfinite(value)):
            return value
        if kind is list:
            return [self(item) for item in value]
        name, *parts = self._parts(value)
        return {name: self(parts)}

    def _parts(self, value: Any) -> tuple[Any, ...]:
        kind = type(value)
        if kind is dict:
            return "dict", list(value), list(value.values())
        if kind in _CONTAINERS.values():
            return kind.__name__, list(value)
        if kind in _AS_TEXT:
            return kind.__name__, str(value)
        if kind is np.ndarray and value.dtype == object:
            return "objects", list(value.shape), value.ravel().tolist()
        if kind is np.ndarray and not value.dtype.hasobject:
            self.arrays.append(value)
            return "array", len(self.arrays) - 1
        if isinstance(value, np.generic) and value.dtype.kind in "biufcmM":
            return "scalar", value.dtype.str, value.tobytes().hex()
        if isinstance(value, np.str_):
            return "numpy text", str(value)
        if kind is range:
            return "range", value.start, value.stop, value.step
        if kind is bytes:
            return "bytes", value.hex()
        return _time_parts(value) or _pandas_parts(value)


def _time_parts(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NaT or value is pd.NA:
        return ("NaT",) if value is pd.NaT else ("NA",)
    if isinstance(value, pd.Timestamp):
        return "Timestamp", value.asm8, value.tz
    if isinstance(value, pd.Timedelta):
        return "Timedelta", value.asm8
    if isinstance(value, pd.Period):
        return "Period", int(value.ordinal), value.freq
    if isinstance(value, dt.datetime):
        return "datetime", pd.Timestamp(value)
    if isinstance(value, dt.timedelta):
        return "timedelta", value.days, value.seconds, value.microseconds
    if isinstance(value, dt.tzinfo):
        return _zone_parts(value)
    if isinstance(value, weekday):
        return "weekday", value.weekday, value.n
    if type(value) in _OFFSETS.values():
        # A calendar of holidays is made again from the holidays themselves.
        options = {n: argument for n, argument in value.kwds.items() if n != "calendar"}
        return "offset", type(value).__name__, int(value.n), bool(value.normalize), options
    return None


def _zone_parts(zone: dt.tzinfo) -> tuple[Any, ...]:
    """By name for zoneinfo, pytz and dateutil alike; or else by its fixed offset."""
    path = str(getattr(zone, "_filename", ""))
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or path.split("zoneinfo/")[-1]
    if name and not name.startswith("/"):
        return "zone", name
    if (offset := zone.utcoffset(None)) is None:
        raise CCPError(f"the time zone {zone} has no name. Convert to one such as 'Europe/Paris'")
    return "fixed zone", offset


def _pandas_parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, pd.DataFrame):
        columns = [item.array for _, item in value.items()]
        return "DataFrame", columns, value.index, value.columns, dict(value.attrs)
    if isinstance(value, pd.Series):
        return "Series", value.array, value.index, value.name
    if isinstance(value, pd.MultiIndex):
        return "MultiIndex", list(value.levels), list(map(np.array, value.codes)), list(value.names)
    if isinstance(value, pd.RangeIndex):
        return "RangeIndex", range(value.start, value.stop, value.step), value.name
    if isinstance(value, pd.Index):
        is_spaced = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex)
        # The dates are all there, so a frequency of the user's own class can be left out.
        is_known = is_spaced and type(value.freq) in _OFFSETS.values()
        return "Index", value.array, value.name, value.freq if is_known else None
    if isinstance(value, pd.Interval):
        return "Interval", value.left, value.right, value.closed
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _column_parts(value)
    raise CCPError(f"a {type(value).__name__} is not plain data")


def _column_parts(values: Any) -> tuple[Any, ...]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "categories", np.array(values.codes), values.categories, bool(values.ordered)
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", np.array(values.asi8), values.freq
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "instants", np.array(values.tz_convert(None)), values.tz
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", values.left, values.right, values.closed
    if isinstance(dtype, pd.StringDtype) or (types.is_string_dtype(dtype) and dtype.kind == "U"):
        return "text", values.to_numpy(dtype=object, na_value=None), dtype.na_value is pd.NA
    if (
        isinstance(dtype, np.dtype)
        or not hasattr(dtype, "numpy_dtype")
        or dtype.na_value is not pd.NA
    ):
        return "column", np.array(values)
    if dtype.kind in "biuf":  # nullable, or Arrow's
        return "masked", values.to_numpy(dtype.numpy_dtype, na_value=False), np.array(values.isna())
    return "column", pd.Series(values.to_numpy(dtype=object)).infer_objects().array


def decode(value: Any, arrays: Callable[[int], np.ndarray]) -> Any:
    """Undo `Encoder`, given its arrays by number."""
    if type(value) is list:
        return [decode(item, arrays) for item in value]
    if type(value) is not dict:
        return value
    ((name, parts),) = value.items()
    return (arrays if name == "array" else _READERS[name])(*decode(parts, arrays))


def _objects(shape: list[int], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _text(values: np.ndarray, is_nullable: bool) -> Any:
    if is_nullable:
        return pd.array(values, dtype="string")
    # The default type of text is this pandas' own.
    values = np.where(pd.isna(values), np.nan, values)
    return pd.Series(values, dtype=pd.Series(["text"]).dtype).values


def _masked(values: np.ndarray, mask: np.ndarray) -> Any:
    kinds = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}
    return kinds.get(values.dtype.kind, pd.arrays.IntegerArray)(values, mask)


def _index(values: Any, name: Any, frequency: Any) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    # pandas can make an index that fails its own check of the frequency, as across summer time.
    with suppress(ValueError):
        return index if frequency is None else type(index)(index, freq=frequency, name=name)
    return index


def _frame(
    columns: list[Any], index: pd.Index, names: pd.Index, attrs: dict[Any, Any] | None = None
) -> pd.DataFrame:
    by_place = {
        place: pd.Series(values, dtype=values.dtype) for place, values in enumerate(columns)
    }
    frame = (
        pd.DataFrame(by_place, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)
    )
    frame.attrs = attrs or {}
    return frame


def _timestamp(instant: np.datetime64, zone: Any) -> pd.Timestamp:
    stamp = pd.Timestamp(instant)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


_READERS: dict[str, Callable[..., Any]] = {
    **_CONTAINERS,
    **{kind.__name__: read for kind, read in _AS_TEXT.items()},
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "objects": _objects,
    "scalar": lambda dtype, digits: np.frombuffer(bytes.fromhex(digits), dtype)[0],
    "numpy text": np.str_,
    "range": range,
    "bytes": bytes.fromhex,
    "NaT": lambda: pd.NaT,
    "NA": lambda: pd.NA,
    "Timestamp": _timestamp,
    "Timedelta": pd.Timedelta,
    "Period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "datetime": pd.Timestamp.to_pydatetime,
    "timedelta": dt.timedelta,
    "zone": lambda name: pd.Timestamp(0, tz=name.removeprefix("dateutil/")).tz,
    "fixed zone": dt.timezone,
    "weekday": weekday,
    "offset": lambda name, n, normalize, options: _OFFSETS[name](n, normalize, **options),
    "DataFrame": _frame,
    "Series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "MultiIndex": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "RangeIndex": lambda rows, name: pd.RangeIndex.from_range(rows, name=name),
    "Index": _index,
    "Interval": pd.Interval,
    "categories": pd.Categorical.from_codes,
    "periods": lambda ordinals, frequency: pd.arrays.PeriodArray(
        ordinals, dtype=pd.PeriodDtype(frequency)
    ),
    "instants": lambda instants, zone: (
        pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(zone).array
    ),
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "text": _text,
    "column": lambda values: values,
    "masked": _masked,
}
