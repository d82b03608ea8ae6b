"""What the user asked of a file, and the error if a library cannot read it."""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from ccpstats.errors import CCPError, ReadError
from ccpstats.formula.parse import parse_formula

TOO_LARGE = "Keep fewer rows or columns."


@dataclass
class Request:
    """The options of `read_table`, what a model needs of the file, and the notes on reading it.

    Without a `formula`, every column is wanted and none is known to matter.
    """

    path: str
    time: Sequence[str] = ()
    frequency: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    na: Sequence[str] = ()
    not_na: Sequence[str] = ()
    formula: str | None = None
    keep: Sequence[str] = ()
    by: Sequence[str] = ()
    unit: str | None = None
    sizes: Sequence[str | None] = ()  # the columns that say how much each row counts
    notes: list[str] = field(default_factory=list)
    # The columns to type, where the formula is not to decide.
    wanted: set[Hashable] | None = None
    spelling: str = ""  # of the dates, where a state file has settled it

    @cached_property
    def terms(self) -> str:
        return " + ".join([self.formula or "", *self.keep])

    @property
    def labels(self) -> list[str]:
        """The columns that tell times, units or groups apart."""
        return [*self.time, *filter(None, [self.unit]), *self.by]

    def mentions(self, name: str) -> bool:
        """Whether the options or the formula seem to name this column, as the header would."""
        if name in (*self.labels, *self.sizes):
            return True
        return (
            name in self.terms
            and any(map(str.isalpha, name))
            and bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", self.terms))
        )

    def used(self, columns: Sequence[Hashable]) -> set[Hashable]:
        """Those of the `columns` whose values matter."""
        if self.formula is None:
            return set(columns)
        if self.wanted is None:
            others = [*self.labels, *self.sizes]
            formula = parse_formula(self.formula, self.keep, columns, others)
            self.wanted = {*formula.columns, *others}
        return self.wanted & set(columns)

    def wants_categories(self, name: object) -> bool:
        pattern = rf"\b(C|factor)\((Q\()?\W*{re.escape(str(name))}\W"
        return name in (*self.by, self.unit) or bool(re.search(pattern, self.terms))

    def note_unused(self, kind: str, *options: str) -> None:
        """Say which of the `options` were given, though this `kind` of file has no use for them."""
        self.notes += [
            f"{name}={getattr(self, name)!r} has no effect on {kind}."
            for name in options
            if getattr(self, name) is not None
        ]


@contextmanager
def reading(path: str, kind: str, package: str) -> Iterator[None]:
    """Name the `path`, and the `package` that this `kind` of file needs."""
    try:
        yield
    except CCPError:
        raise
    except ImportError:
        raise ReadError(f"Reading {kind} needs {package}. Run: pip install {package}") from None
    except Exception as error:  # each reader has its own exceptions for a damaged file
        raise ReadError(f"Cannot read {path} as {kind}: {error}") from None
