"""Choosing the variables of `ccp_each`, and saying why any column is none."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ccpstats.errors import CCPError, listed
from ccpstats.fits.aliases import aliases_of
from ccpstats.formula import Design, Scope
from ccpstats.formula.parse import NO_RESPONSE, Responseless, parse_formula
from ccpstats.formula.time_terms import time_terms
from ccpstats.formula.variables import Variables
from ccpstats.frames import plain
from ccpstats.limits import MOST_VARIABLES, check_limit
from ccpstats.options import Options
from ccpstats.time.parts import time_names


def read_variables(formula: Any, frame: pd.DataFrame, scope: Scope, options: Options) -> Variables:
    """Code all variables in one design, and set aside those that cannot have a mechanism."""
    if not isinstance(formula, str):
        raise CCPError(f"formula must be text such as '~ a + b', not {type(formula).__name__}.")
    text = Responseless(formula)
    skipped, doubts = _not_variables(text, frame, options)
    design = options.design(text, frame, scope | {NO_RESPONSE: np.zeros(len(frame))}, by=skipped)
    assert design.recipe is not None
    parsed = design.recipe.parse()
    if not parsed.intercept:
        raise CCPError("Each variable has a level of its own, so leave out the 0 or the -1.")
    design = replace(design, recipe=replace(design.recipe, formula=formula))
    if not (timed := time_terms(design)):  # so that no variable's analysis seeks them again
        design = replace(design, time_terms={})
    in_time = [term for term in timed if term in design.terms]
    names = [term for term in design.terms if term not in in_time]
    check_limit(len(names), MOST_VARIABLES, "There are {} variables", "Pass fewer columns.")
    redundant = _redundant(design.narrowed(names))
    names = [name for name in names if name not in redundant]
    _require_numbers(design, names)
    doubts += redundant.values()
    if in_time:
        doubts.append(f"Functions of time are terms, but never the response: {listed(in_time)}.")
    if len(names) < 2:
        has = f"there is only {names[0]}" if names else "there are none"
        needs = f"Origins need at least two variables, and {has}. For one series, use 'y ~ 1'."
        raise CCPError(" ".join([needs, *doubts]))
    code = {name: parsed.as_code(name) for name in [*names, *in_time]}
    design = design.narrowed(code).with_doubts(doubts)
    return Variables(design, tuple(names), tuple(in_time), code)


def _redundant(design: Design) -> dict[str, str]:
    """The terms that the context and earlier terms fix exactly, each with a sentence that says so.

    Such an identity holds whatever happens, so it would hide every change in its variables.
    """
    columns = np.flatnonzero(~design.response_lags)
    columns = columns[np.argsort(design.term_of_column[columns], kind="stable")]
    aliases = aliases_of(design, design.whole, columns)
    owners = dict(zip(design.column_names, design.owners, strict=True))
    # A factor with one level has no column at all.
    found = {
        t: f"{t} is constant, so it is left out." for t in design.terms if t not in design.owners
    }
    for column, weights in () if aliases is None else aliases.items():
        term = owners[str(column)]
        parts = {owners[name]: None for name in weights.index[weights != 0] if name != "Intercept"}
        # With few rows, any column is a combination of enough others.
        if term in design.terms and 2 * len(parts) < design.nobs:
            what = f"is fixed by {listed(parts, 4)}" if parts else "is constant"
            found[term] = f"{term} {what}, so it is left out."
    return found


def _not_variables(
    text: Responseless, frame: pd.DataFrame, options: Options
) -> tuple[list[Hashable], list[str]]:
    """The columns that a dot must not stand for, and a doubt if that may come as a surprise.

    They are those that hold no numbers, and those that `keep` uses other than through a lag.
    """
    if odd := [repr(name) for name in frame.columns if not isinstance(name, str | Integral)]:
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


def _require_numbers(design: Design, terms: Collection[str]) -> None:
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
