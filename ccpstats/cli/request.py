"""What the user asked of a file."""

import argparse
import re
from dataclasses import dataclass, field


@dataclass
class Request:
    """The flags, and the notes gathered while the file is read."""

    args: argparse.Namespace
    notes: list[str] = field(default_factory=list)

    @property
    def _terms(self) -> str:
        return " + ".join([self.args.formula, *(self.args.keep or [])])

    def is_label(self, name: str) -> bool:
        """Whether the column tells times or groups apart."""
        return name == self.args.time or name in (self.args.by or [])

    def mentions(self, name: str) -> bool:
        """Whether the flags or the formula name this column."""
        if self.is_label(name):
            return True
        word = rf"(?<![\w.]){re.escape(name)}(?![\w(])"
        return (
            any(map(str.isalpha, name))
            and name in self._terms
            and bool(re.search(word, self._terms))
        )

    def uses(self, name: str) -> bool:
        """Whether the column's values matter, by name or through a dot."""
        has_dot = re.search(r"(?<![\w)\].])\.(?![\w.])", self._terms)
        return self.mentions(name) or f"`{name}`" in self._terms or bool(has_dot)

    def wants_categories(self, name: str) -> bool:
        return bool(re.search(rf"\bC\(\W*{re.escape(name)}\W", self._terms))
