"""What all results share."""

import os
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from ccpstats.report.page import Page, as_html
from ccpstats.report.summary import Summary
from ccpstats.results import files, storage
from ccpstats.results.views import fill_views

Held = TypeVar("Held")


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
