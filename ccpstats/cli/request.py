"""What the user asked of a file."""

import argparse
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ccpstats.design.formula import parse_formula


@dataclass
class Request:
    """The flags, the file's name, and the notes gathered while it is read."""

    args: argparse.Namespace
    path: str
    notes: list[str] = field(default_factory=list)
    # The columns to type, where the formula is not to decide.
    wanted: set[Hashable] | None = None
    spelling: str = ""  # of the dates, where a state file has settled it

    @cached_property
    def terms(self) -> str:
        return " + ".join([self.args.formula, *(self.args.keep or [])])

    @property
    def labels(self) -> list[str]:
        """The columns that tell times, units or groups apart."""
        return [*filter(None, [self.args.time, self.args.unit]), *(self.args.by or [])]

    @property
    def sizes(self) -> list[str | None]:
        """The columns that say how much each row counts."""
        return [self.args.exposure, self.args.weights, self.args.trials]

    def mentions(self, name: str) -> bool:
        """Whether the flags or the formula seem to name this column, as the header would."""
        if name in (*self.labels, *self.sizes):
            return True
        return (
            name in self.terms
            and any(map(str.isalpha, name))
            and bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", self.terms))
        )

    def used(self, columns: Sequence[Hashable]) -> set[Hashable]:
        """Those of the `columns` whose values matter."""
        if self.wanted is None:
            others = [*self.labels, *self.sizes]
            formula = parse_formula(self.args.formula, self.args.keep, columns, others)
            self.wanted = {*formula.columns, *others}
        return self.wanted & set(columns)

    def wants_categories(self, name: object) -> bool:
        pattern = rf"\b(C|factor)\((Q\()?\W*{re.escape(str(name))}\W"
        return name in (*(self.args.by or []), self.args.unit) or bool(
            re.search(pattern, self.terms)
        )
