"""Many variables, of which each can be the response. They are evaluated and coded only once."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api import types

from ccpstats.errors import CCPError, listed
from ccpstats.formula.design import Design
from ccpstats.formula.parse import NO_RESPONSE, Responseless, parse_formula
from ccpstats.formula.recipe import DataOptions, stored_source
from ccpstats.formula.scope import Scope
from ccpstats.frames import plain
from ccpstats.time.parts import time_names


@dataclass(frozen=True, eq=False)
class Variables:
    """Each of the `names` is an optional term of the `design`, whose own response means nothing.

    So are the functions of time `in_time`. `code` has each term as a formula would take it.
    """

    design: Design
    names: tuple[str, ...]
    in_time: tuple[str, ...]
    code: dict[str, str]

    def others(self, response: str) -> list[str]:
        return [name for name in self.names if name != response]

    def regression(self, response: str, terms: Sequence[str]) -> Design:
        """The design that the formula of this `response` and these `terms` has on our rows."""
        terms = [*terms, *self.in_time]
        design = self.design.narrowed([response, *terms])
        assert design.recipe is not None
        right = " + ".join(self.code[term] for term in terms) or "1"
        recipe = replace(
            design.recipe,
            formula=f"{self.code[response]} ~ {right}",
            values={n: value for n, value in design.recipe.values.items() if n != NO_RESPONSE},
        )
        source = stored_source(recipe.source, [*recipe.not_terms, *recipe.parse().columns])
        is_response = design.term_of_column == design.terms.index(response)
        return replace(
            design.with_columns(~is_response & ~design.response_lags),
            formula=recipe.formula,
            response_name=response,
            response=design.exog[:, is_response.argmax()].copy(),
            recipe=replace(recipe, source=source),
        )


def with_blank_response(scope: Scope, frame: pd.DataFrame) -> Scope:
    """The `scope` with zeros for a `Responseless` formula to have on its left."""
    return scope | {NO_RESPONSE: np.zeros(len(frame))}


def not_variables(
    text: Responseless, frame: pd.DataFrame, options: DataOptions
) -> tuple[list[Hashable], list[str]]:
    """The columns that a dot must not stand for, and a doubt if that may come as a surprise.

    They are those that hold no numbers, and those that `keep` uses other than through a lag.
    """
    if odd := [repr(name) for name in frame.columns if not isinstance(name, str | int)]:
        raise CCPError(f"A formula cannot name the columns {listed(odd, 3)}. Rename them as text.")
    columns, named = list(frame.columns), [*time_names(options.time), *options.roles.values()]
    every = parse_formula(text, options.keep, columns, named)
    kept = [code for term in every.kept for code in term if not code.startswith("lag(")]
    context = list(every.names.used_in(" ".join(kept)).values())
    texts = [name for name, column in frame.items() if not _holds_numbers(column)]
    used = parse_formula(text, options.keep, columns, [*named, *texts]).columns
    if left_out := [name for name in texts if name in every.columns and name not in used]:
        return [*context, *texts], [
            f"Columns that hold no numbers are left out: {listed(left_out)}. Name one that dates "
            "the rows in time=, and one that is context in keep=."
        ]
    return [*context, *texts], []


def require_numbers(design: Design, terms: Collection[str]) -> None:
    """Refuse any of these optional `terms` that cannot be a response."""
    for term in terms:
        columns = np.flatnonzero(design.term_of_column == design.terms.index(term))
        names = [design.column_names[column] for column in columns]
        if names not in ([term], [f"{term}[T.True]"]) or len(design.factors_of(term)) > 1:
            raise CCPError(
                f"{term} cannot be a response, since it is not one variable of numbers or "
                "booleans. Leave it out, or name it in keep= as context."
            )


def _holds_numbers(column: pd.Series) -> bool:
    values = plain(column)
    return values.dtype.kind in "biuf" or types.infer_dtype(values, skipna=True) == "boolean"
