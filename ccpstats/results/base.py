"""What all results share."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from ccpstats.report.summary import Summary
from ccpstats.results import storage

Findings = TypeVar("Findings")


class Results(ABC, Generic[Findings]):
    """Holds findings, shows their summary in a notebook, and pickles as plain data."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        storage.RESULTS.setdefault(cls.__name__, cls)

    @abstractmethod
    def summary(self) -> Summary:
        """Summarise as a statsmodels ``Summary``, with text, HTML, LaTeX and CSV forms."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain JSON types."""

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.blank, (type(self).__name__,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(storage.unpack(type(self).__name__, state))
