"""Parsing a formula into terms, and listing the subsets of its optional ones.

Every mention of a column is swapped for a numbered placeholder before patsy sees the text.
So any name works, ``C``, ``yield`` and ``real gdp`` included, and no name is ever run as code.
"""

import ast
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import comb
from typing import Any

import numpy as np
import patsy
from patsy.parse_formula import parse_formula as parse_tree

from ccpstats.arrays import Bools
from ccpstats.errors import CCPError, NotAColumn, clipped, suggestion
from ccpstats.limits import MOST_BRACKETS, MOST_SUBSETS, MOST_TERMS, check_limit

# A term is the code of its factors: one for a main effect, more for an interaction.
Term = tuple[str, ...]

_STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_PLACEHOLDER = re.compile(r"_column(\d+)_")
_DOT = re.compile(rf"{_STRING}|(?P<dot>(?<![\w)\].])\.(?![\w.]))")
_FEWER_TERMS = "Name fewer columns, or fewer interactions."
# The names that need no quotes: words, with dots or spaces between, but no number.
_BARE = re.compile(r"(?![\d.]+$)\w(?:[\w. ]*\w)?")
# The variable of the scope that stands on the left of a formula that is `Responseless`.
NO_RESPONSE = "_no_response_"


class Responseless(str):
    """The text of a formula that only lists variables, such as ``~ a + b``."""


def quoted_name(name: Hashable) -> str:
    """Write a column's name so that a formula finds it."""
    if not isinstance(name, str) or "`" in name:
        return f"Q({name!r})"
    return name if name.isidentifier() else f"`{name}`"


class ColumnNames:
    """Swaps column names for placeholders and back."""

    def __init__(self, columns: Sequence[Hashable]) -> None:
        self.columns = list(dict.fromkeys(columns))
        self._places = {name: place for place, name in enumerate(self.columns)}
        self._as_written: dict[int, str] = {}
        self._unquoted: list[str] = []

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

    def show(self, code: str, *, runs: bool = False) -> str:
        """Put the names back; with `runs`, quoted as a formula needs them."""

        def written(match: re.Match[str]) -> str:
            name = self.columns[int(match[1])]
            return self._as_written.get(int(match[1]), quoted_name(name) if runs else str(name))

        return _PLACEHOLDER.sub(written, code)

    def used_in(self, code: str) -> dict[str, Hashable]:
        """Map the placeholders in `code` to their columns."""
        return {match[0]: self.columns[int(match[1])] for match in _PLACEHOLDER.finditer(code)}

    def placeholder(self, name: Hashable) -> str:
        if name not in self._places:
            raise self.unknown(name)
        return f"_column{self._places[name]}_"

    def unknown(self, name: object) -> CCPError:
        cure = self.quoting(str(name)) or suggestion(name, self.columns)
        return NotAColumn(f"{clipped(repr(name))} is not a column of the data. {cure}")

    def quoting(self, part: str = "") -> str:
        """The cure for a column that was written without its quotes, and has `part` in its name."""
        names = [name for name in self._unquoted if part in name]
        return "".join(f"For the column {name!r}, write {quoted_name(name)}." for name in names[:1])

    def _bare_names(self, text: str) -> list[str]:
        """The columns in `text` that need no quotes. Those that lack theirs are remembered."""
        names = [name for name in self.columns if isinstance(name, str) and name in text]
        self._unquoted += [n for n in names if not _BARE.fullmatch(n) and f"`{n}`" not in text]
        return list(filter(_BARE.fullmatch, names))

    def _swap(self, match: re.Match[str]) -> str:
        if match["caret"]:
            raise CCPError("Formulas are Python: write ** for a power, as in I(x**2), not ^.")
        if match["literal"]:
            name = ast.literal_eval(match["literal"])
            placeholder = self.placeholder(name)
            self._as_written[self._places[name]] = match[0]
            return placeholder
        name = match["ticked"] or match["bare"]
        return self.placeholder(name) if name else match[0]


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `kept` holds those of its `terms` that are in every subset.

    The `absorbed` terms, which name nothing but the unit, are not among the `terms`.
    """

    response: str
    intercept: bool
    terms: list[Term]
    kept: list[Term]
    names: ColumnNames
    doubts: list[str]
    absorbed: list[str]

    @property
    def columns(self) -> list[Hashable]:
        """The columns of the data that the response and the terms use."""
        return list(self.names.used_in(self.code).values())

    @property
    def code(self) -> str:
        return " ".join([self.response, *(code for term in self.terms for code in term)])

    @property
    def optional(self) -> list[Term]:
        return [term for term in self.terms if term not in self.kept]

    def label(self, term: Term) -> str:
        return ":".join(self.names.show(code) for code in term)

    def as_code(self, label: str) -> str:
        """The term with this `label`, as a formula would take it."""
        term = next(term for term in self.terms if self.label(term) == label)
        return ":".join(self.names.show(code, runs=True) for code in term)


def parse_formula(
    text: str,
    keep: str | Sequence[str] | None,
    columns: Sequence[Hashable],
    not_terms: Sequence[Hashable],
    unit: Hashable | None = None,
) -> Formula:
    """Parse `text` and `keep`. A dot stands for all other columns except `not_terms`."""
    if not isinstance(text, str):
        raise CCPError(f"formula must be text such as 'y ~ x1 + x2', not {type(text).__name__}.")
    names = ColumnNames(columns)
    left, tilde, right = names.hide(text).partition("~")
    if isinstance(text, Responseless):
        if left.strip() or not tilde:
            raise CCPError(
                f"Each variable is the response in turn, so the formula {clipped(text)!r} must "
                "have none, and start with ~. Write '~ a + b + c', or '~ .' for all columns."
            )
        left = NO_RESPONSE
    if not tilde or not left.strip():
        raise CCPError(f"The formula {text!r} has no response. Write it as 'y ~ x1 + x2'.")
    keep_text = terms_text(keep)
    keep_code = names.hide(keep_text).strip().removeprefix("~") or "1"

    spoken_for = [*not_terms, *names.used_in(left).values()]
    others = []
    if any(match["dot"] for match in _DOT.finditer(f"{right} {keep_code}")):
        others = [names.placeholder(name) for name in names.columns if name not in spoken_for]
        others = [code for code in others if not re.search(rf"(C|factor)\({code}\)", keep_code)]
        check_limit(len(others), MOST_TERMS, "The dot stands for {} terms", "Pass fewer columns.")
    model, doubts = _parse(f"{left} ~ {_expand_dot(right, others)}", "The formula", text, names)
    always, more = _parse(f"~ {_expand_dot(keep_code, others)}", "keep=", keep_text, names)

    responses = _terms(model.lhs_termlist)
    if len(responses) != 1 or len(responses[0]) != 1:
        cure = names.quoting() or "For a sum, write I(a + b)."
        raise CCPError(f"The formula {text!r} needs one response. {cure}")
    kept_terms = _terms(always.rhs_termlist)
    terms = _terms([*model.rhs_termlist, *always.rhs_termlist])
    check_limit(len(terms), MOST_TERMS, "The formula has {} terms", _FEWER_TERMS)
    if responses[0] in terms:
        raise CCPError(f"{names.show(responses[0][0])} is on both sides of the formula.")
    # A kept interaction brings its main effects with it.
    kept = [term for term in terms if any(set(term) <= set(other) for other in kept_terms)]
    intercept = patsy.INTERCEPT in model.rhs_termlist
    of_unit = [
        term
        for term in terms
        if all(re.match(r"_column\d+_$|(C|factor)\(", code) for code in term)
        and set(names.used_in(" ".join(term)).values()) == {unit}
    ]
    terms, absorbed = [t for t in terms if t not in of_unit], [names.show(t[0]) for t in of_unit]
    intercept |= unit is not None  # each unit has one
    return Formula(responses[0][0], intercept, terms, kept, names, [*doubts, *more], absorbed)


def terms_text(keep: str | Sequence[str] | None, argument: str = "keep") -> str:
    """Write terms given as text, or as a list of it, as one right-hand side."""
    if keep is None or isinstance(keep, str):
        return keep or ""
    if isinstance(keep, Sequence) and all(isinstance(term, str) for term in keep):
        return " + ".join(keep)
    raise CCPError(f"{argument}= takes terms as text, such as 'C(month) + trend', not {keep!r}.")


def _expand_dot(code: str, others: list[str]) -> str:
    # In batches, since patsy recurses once for each plus sign in a row.
    batches = [f"({' + '.join(others[n : n + 25])})" for n in range(0, len(others), 25)]
    expansion = f"({' + '.join(batches)})" if others else "1"
    return _DOT.sub(lambda match: expansion if match["dot"] else match[0], code)


def _parse(
    code: str, what: str, text: str, names: ColumnNames
) -> tuple[patsy.ModelDesc, list[str]]:
    """Return the terms, and a doubt for each power that patsy ignores."""
    nesting = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)
    depths = accumulate(nesting.get(mark, 0) for mark in re.sub(_STRING, "", code))
    check_limit(max(depths), MOST_BRACKETS, f"{what} nests {{}} brackets", "Compute it beforehand.")
    ignored: list[tuple[str, int]] = []
    try:
        tree = parse_tree(code)
        # Terms may yet cancel or repeat, so this check is loose; the exact one comes later.
        if (count := _count_terms(tree, ignored)) > 10 * MOST_TERMS:
            check_limit(count, MOST_TERMS, f"{what} expands to {{}} terms", _FEWER_TERMS)
        model = patsy.ModelDesc.from_formula(tree)
    except CCPError:
        raise
    except RecursionError:
        raise CCPError(
            f"{what} is too long to read; the limit is {MOST_TERMS} terms. Write 'y ~ .' for all."
        ) from None
    except Exception as error:  # patsy lets the tokenizer's own errors through
        reason = clipped(names.show(str(getattr(error, "message", error))))
        raise CCPError(
            f"{what} {clipped(text)!r} cannot be read: {reason}. "
            "Put a column name with symbols in it between backticks: `price ($)`."
        ) from None
    powers = [(names.show(base, runs=True), power) for base, power in ignored]
    return model, [
        f"In a formula, {base} times itself is just {base}. For a power, write I({base}**{power})."
        for base, power in powers
    ]


def _count_terms(node: Any, ignored: list[tuple[str, int]]) -> int:
    """The most terms that `node` can expand to. Powers of one factor are added to `ignored`."""
    if not node.args:
        return int(node.type == "PYTHON_EXPR")
    counts = []
    for argument in node.args:  # a comprehension would deepen the recursion
        counts.append(_count_terms(argument, ignored))
    first, last = (
        part.token.extra if not part.args else None for part in (node.args[0], node.args[-1])
    )
    if node.type == "**" and str(last).isdigit():
        if first and int(str(last)) > 1:
            ignored.append((first, int(str(last))))
        return sum(comb(counts[0], k) for k in range(1, min(int(str(last)), counts[0], 50) + 1))
    if node.type in ("*", ":"):
        if first and first == last:
            ignored.append((first, 2))
        return counts[0] * counts[1] + (sum(counts) if node.type == "*" else 0)
    return sum(counts)


def _terms(terms: list[patsy.Term]) -> list[Term]:
    """Distinct terms in order, without the intercept."""
    return [tuple(f.code for f in term.factors) for term in dict.fromkeys(terms) if term.factors]


class TooManySubsets(CCPError):
    """More subsets than can be tried."""


def list_subsets(terms: list[Term], max_terms: int | None) -> Bools:
    """Mask the subsets, smallest first. An interaction enters only with its main effects."""
    largest = len(terms) if max_terms is None else min(max_terms, len(terms))
    needs = [{i for i, other in enumerate(terms) if set(other) < set(term)} for term in terms]
    free = sum(not need for need in needs)
    if sum(comb(free, size) for size in range(largest + 1)) > MOST_SUBSETS:
        raise _too_many(terms, max_terms)

    # In this order every term comes after those that it needs.
    order = sorted(range(len(terms)), key=lambda i: len(terms[i]))
    subsets: list[tuple[int, ...]] = [()]
    for term in order:
        subsets += [
            (*subset, term)
            for subset in subsets
            if len(subset) < largest and needs[term].issubset(subset)
        ]
        if len(subsets) > MOST_SUBSETS:
            raise _too_many(terms, max_terms)
    subsets.sort(key=lambda subset: (len(subset), sorted(subset)))
    mask = np.zeros((len(subsets), len(terms)), dtype=bool)
    rows = np.repeat(np.arange(len(subsets)), [len(subset) for subset in subsets])
    mask[rows, [term for subset in subsets for term in subset]] = True
    return mask


def _too_many(terms: list[Term], max_terms: int | None) -> CCPError:
    given = "" if max_terms is None else f", at most {max_terms} at a time,"
    smaller = "limit the subsets' size with max_terms=" if max_terms is None else "lower max_terms"
    return TooManySubsets(
        f"{len(terms)} optional terms{given} give more than {MOST_SUBSETS:,} subsets, which is the "
        f"limit. Move the terms that belong in every subset to keep=, or {smaller}."
    )
