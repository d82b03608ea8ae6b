"""Parsing a formula into terms.

Every mention of a column is swapped for a numbered placeholder before patsy sees the text.
So any name works, ``C``, ``yield`` and ``real gdp`` included, and no name is ever run as code.
"""

import ast
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import patsy

from ccpstats.errors import CCPError, suggestion

# A term is the code of its factors: one for a main effect, more for an interaction.
Term = tuple[str, ...]

_STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_PLACEHOLDER = re.compile(r"_column(\d+)_")
_DOT = re.compile(rf"{_STRING}|(?P<dot>(?<![\w)\].])\.(?![\w.]))")


class ColumnNames:
    """Swaps column names for placeholders and back."""

    def __init__(self, columns: Sequence[Hashable]) -> None:
        self.columns = list(dict.fromkeys(columns))
        self._as_written: dict[int, str] = {}

    def hide(self, text: str) -> str:
        bare = [
            re.escape(name) + (r"(?!\.)" if name == "np" else "")
            for name in sorted(self._bare_names(text), key=len, reverse=True)
        ]
        pattern = (
            rf"(?<![\w.])Q\(\s*(?P<literal>{_STRING}|\d+)\s*\)|{_STRING}|`(?P<ticked>[^`]+)`"
            rf"|(?<![\w.])(?P<bare>{'|'.join(bare) or '(?!)'})(?!\w|\s*\(|\s*=(?!=))|(?P<caret>\^)"
        )
        return re.sub(pattern, self._swap, text)

    def show(self, code: str) -> str:
        def written(match: re.Match[str]) -> str:
            number = int(match[1])
            return self._as_written.get(number, str(self.columns[number]))

        return _PLACEHOLDER.sub(written, code)

    def used_in(self, code: str) -> dict[str, Hashable]:
        """Map the placeholders in `code` to their columns."""
        return {match[0]: self.columns[int(match[1])] for match in _PLACEHOLDER.finditer(code)}

    def placeholder(self, name: Hashable) -> str:
        if name not in self.columns:
            raise self.unknown(name)
        return f"_column{self.columns.index(name)}_"

    def unknown(self, name: object) -> CCPError:
        return CCPError(f"{name!r} is not a column of the data. {suggestion(name, self.columns)}")

    def _bare_names(self, text: str) -> list[str]:
        """The columns that need no quotes: words, with dots or spaces between, but no number."""
        return [
            name
            for name in self.columns
            if isinstance(name, str)
            and name in text
            and re.fullmatch(r"(?![\d.]+$)\w(?:[\w. ]*\w)?", name)
        ]

    def _swap(self, match: re.Match[str]) -> str:
        if match["caret"]:
            raise CCPError("Formulas are Python: write ** for a power, as in I(x**2), not ^.")
        if match["literal"]:
            name = ast.literal_eval(match["literal"])
            placeholder = self.placeholder(name)
            self._as_written[self.columns.index(name)] = match[0]
            return placeholder
        name = match["ticked"] or match["bare"]
        return self.placeholder(name) if name else match[0]


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `kept` holds those of its `terms` that are in every subset."""

    response: str
    intercept: bool
    terms: list[Term]
    kept: list[Term]
    names: ColumnNames

    @property
    def optional(self) -> list[Term]:
        return [term for term in self.terms if term not in self.kept]

    def label(self, term: Term) -> str:
        return ":".join(self.names.show(code) for code in term)


def parse_formula(
    text: str,
    keep: str | Sequence[str] | None,
    columns: Sequence[Hashable],
    not_terms: Sequence[Hashable],
) -> Formula:
    """Parse `text` and `keep`. A dot stands for all other columns except `not_terms`."""
    if not isinstance(text, str):
        raise CCPError(f"formula must be text such as 'y ~ x1 + x2', not {type(text).__name__}.")
    names = ColumnNames(columns)
    left, tilde, right = names.hide(text).partition("~")
    if not tilde or not left.strip():
        raise CCPError(f"The formula {text!r} has no response. Write it as 'y ~ x1 + x2'.")
    keep_text = _keep_text(keep)
    keep_code = names.hide(keep_text).strip().removeprefix("~") or "1"

    spoken_for = [*not_terms, *names.used_in(left).values()]
    others = [names.placeholder(name) for name in names.columns if name not in spoken_for]
    others = [code for code in others if f"C({code})" not in keep_code]
    model = _parse(f"{left} ~ {_expand_dot(right, others)}", "The formula", text, names)
    always = _parse(f"~ {_expand_dot(keep_code, others)}", "keep=", keep_text, names)

    responses = _terms(model.lhs_termlist)
    if len(responses) != 1 or len(responses[0]) != 1:
        raise CCPError(f"The formula {text!r} needs one response. For a sum, write I(a + b).")
    kept_terms = _terms(always.rhs_termlist)
    terms = _terms([*model.rhs_termlist, *always.rhs_termlist])
    if responses[0] in terms:
        raise CCPError(f"{names.show(responses[0][0])} is on both sides of the formula.")
    # A kept interaction brings its main effects with it.
    kept = [term for term in terms if any(set(term) <= set(other) for other in kept_terms)]
    return Formula(responses[0][0], patsy.INTERCEPT in model.rhs_termlist, terms, kept, names)


def _keep_text(keep: str | Sequence[str] | None) -> str:
    if keep is None or isinstance(keep, str):
        return keep or ""
    if isinstance(keep, Sequence) and all(isinstance(term, str) for term in keep):
        return " + ".join(keep)
    raise CCPError(f"keep= takes terms as text, such as 'C(month) + trend', not {keep!r}.")


def _expand_dot(code: str, others: list[str]) -> str:
    expansion = f"({' + '.join(others)})" if others else "1"
    return _DOT.sub(lambda match: expansion if match["dot"] else match[0], code)


def _parse(code: str, what: str, text: str, names: ColumnNames) -> patsy.ModelDesc:
    try:
        return patsy.ModelDesc.from_formula(code)
    except Exception as error:  # patsy lets the tokenizer's own errors through
        reason = names.show(str(getattr(error, "message", error)))
        raise CCPError(
            f"{what} {text!r} cannot be read: {reason}. "
            "Put a column name with symbols in it between backticks: `price ($)`."
        ) from None


def _terms(terms: list[patsy.Term]) -> list[Term]:
    """Distinct terms in order, without the intercept."""
    return [tuple(f.code for f in term.factors) for term in dict.fromkeys(terms) if term.factors]
