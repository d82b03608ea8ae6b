"""What all results share: the views that are stored with them, and their tables as JSON types."""

import copy
import inspect
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, Generic, TypeVar, cast

import numpy as np
import pandas as pd

from ccpstats.errors import CCPError, CCPWarning
from ccpstats.report.page import Page, as_html
from ccpstats.report.summary import Summary
from ccpstats.results import files, storage
from ccpstats.time.labels import label_text

Held = TypeVar("Held")
Method = TypeVar("Method", bound=Callable[..., Any])


class Results(ABC, Generic[Held]):
    """Holds findings, shows their summary in a notebook, and is stored as plain data."""

    # The call that made it, as text. Format 3 did not store that.
    _call = ""

    def __init__(self, findings: Held, call: str = "") -> None:
        self._findings, self._call = findings, call

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        storage.RESULTS.setdefault(cls.__name__, cls)

    @abstractmethod
    def summary(self) -> Summary:
        """Summarise as a statsmodels ``Summary``, with text, HTML, LaTeX and CSV forms."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain JSON types."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `ccpstats.load` opens, under any supported numpy and pandas.

        It is no pickle. It holds the columns that the model uses, the summary and the tables.
        An existing file is replaced only once the new one is whole.

        Parameters
        ----------
        path : str or Path

        Examples
        --------
        >>> import tempfile
        >>> from ccpstats import ccp, datasets, load
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ccp("volume ~ 1", datasets.load_nile(), time="year").save(f"{folder}/nile.ccp")
        ...     load(f"{folder}/nile.ccp").dates.tolist()
        [1899]
        """
        self._fill_views()
        files.save(self, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file with the findings in plain words, the plots, the tables and the call.

        It needs no network and runs no script. An existing file is replaced only once the new one
        is whole.

        Parameters
        ----------
        path : str or Path

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from ccpstats import ccp, datasets
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "nile.html")
        ...     ccp("volume ~ 1", datasets.load_nile(), time="year").report(path)
        ...     "The mechanism behind volume changed at 1899" in path.read_text("utf-8")
        True
        """
        with files.replacing(path) as file:
            file.write(as_html(self._page(), self._call).encode(errors="backslashreplace"))

    @abstractmethod
    def _page(self) -> Page:
        """What a report has of it."""

    def _fill_views(self) -> None:
        """What is worked out only when asked for must not be left to a later release."""
        fill_views(self, self._findings)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.blank, (type(self).__name__,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        self._fill_views()
        return storage.pack(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(storage.unpack(type(self).__name__, state))


def stored_view(method: Method) -> Method:
    """Mark a method whose answer, for its default arguments, is stored under the method's name."""
    signature = inspect.signature(method)

    @wraps(method)
    def view(self: Any, *args: Any, **kwargs: Any) -> Any:
        views = vars(self._findings).get("views", {})
        if method.__name__ in views:
            _, *given = signature.bind(self, *args, **kwargs).arguments.items()
            if all(value == signature.parameters[name].default for name, value in given):
                return copy.deepcopy(views[method.__name__])
        return method(self, *args, **kwargs)

    vars(view)["is_stored_view"] = True
    return cast(Method, view)


def fill_views(result: Any, findings: Any) -> None:
    """Work out each view of `result` that applies to it, and keep it with its `findings`."""
    views = {}
    for name in dir(type(result)):
        member = getattr(type(result), name)
        method: Any = member.fget if isinstance(member, property) else member
        if getattr(method, "is_stored_view", False):
            # A view that does not apply, such as the units of one series, raises a CCPError.
            with warnings.catch_warnings(), suppress(CCPError):
                warnings.simplefilter("ignore", CCPWarning)
                views[name] = method(result)
    vars(findings)["views"] = views


def json_values(values: pd.Series | pd.Index) -> list[Any]:
    """Turn a column into JSON types: dates become text, and NaN becomes None."""
    index = pd.Index(values, tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex):
        texts = iter(label_text(index.dropna()))
        return [None if is_missing else next(texts) for is_missing in index.isna()]
    return [_json_value(value) for value in index.tolist()]


def json_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Turn a table into a list of rows."""
    columns = [json_values(column) for _, column in frame.items()]
    return [dict(zip(frame.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _json_value(value: Any) -> Any:
    if value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, tuple):
        return [_json_value(part) for part in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
