"""Each variable in turn as the response."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ccpstats import tuning
from ccpstats.adjust.family import require_family
from ccpstats.analysis import CausalFindings, OriginFindings
from ccpstats.analysis.origins import VariableFindings
from ccpstats.analysis.screening import TERMS_KEPT, checked_search, terms_with_room
from ccpstats.errors import CCPError, listed, warn
from ccpstats.fits.aliases import aliases_of
from ccpstats.formula import Design, Scope, capture_scope
from ccpstats.formula.parse import Responseless
from ccpstats.formula.time_terms import time_terms
from ccpstats.formula.variables import (
    Variables,
    not_variables,
    require_numbers,
    with_blank_response,
)
from ccpstats.frames import as_frame
from ccpstats.invariance.ranking import ranked_for_each
from ccpstats.limits import MOST_VARIABLES, check_limit
from ccpstats.options import Options
from ccpstats.report.call import call_text
from ccpstats.results import OriginResults
from ccpstats.workers import Workers, checked_options

# The arguments of `ccp` that describe one response.
OF_ONE_RESPONSE = ("exposure", "trials")


def ccp_each(
    formula: str,
    data: Any,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> OriginResults:
    """Find which of many variables broke, and which only followed, with no graph and no date.

    Each variable is the response of `ccp` in turn, with the others as its terms. A variable with a
    causal change is an origin. One that moved at the same time without any is a follower.

    Parameters
    ----------
    formula : str
        It has no response: ``"~ a + b + np.log(c)"``, or ``"~ ."`` for all columns of numbers or
        booleans. It takes up to 250 variables.
    data
        As for `ccp`. A row that lacks any variable is dropped for all.
    n_jobs, progress
        As for `ccp_by`.
    **options
        The other arguments of `ccp`, such as `time`, but not `exposure` or `trials`. Three differ:

        - `keep` names context, which is in every regression and is never a response.
        - `alpha` is the chance of a false origin among all variables, which share it evenly.
        - `screen` is the number of terms kept for each variable. By default all are kept for up to
          nine variables. With more, each starts with four, and gains any that explain a change
          away.

    Returns
    -------
    OriginResults

    Raises
    ------
    CCPError
        For bad input, such as a formula with a response or with only one variable.

    Warns
    -----
    CCPWarning
        For each column that is left out: text, a constant, or an exact combination of others.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> noise = np.random.default_rng(0).normal(size=(3, 300))
    >>> valve = noise[0]
    >>> flow = valve + noise[1] + 6 * (np.arange(300) >= 200)
    >>> plant = pd.DataFrame({"valve": valve, "flow": flow, "heat": flow + noise[2]})
    >>> ccp_each("~ .", plant).table[["position", "variable", "followers"]]
       position variable followers
    0       200     flow   (heat,)
    """
    call, checked = call_text(ccp_each, locals()), checked_options("ccp_each", options)
    workers = Workers(n_jobs, progress)
    if name := next((name for name in OF_ONE_RESPONSE if options.get(name) is not None), None):
        raise CCPError(f"{name}= describes one response, and here each variable is one. Drop it.")
    variables = _variables(formula, as_frame(data), capture_scope(formula, checked.keep), checked)
    shared = copy.copy(checked)
    shared.alpha /= len(variables.names)
    jobs = (
        partial(_analyse, variables, name, ranked, shared)
        for name, ranked in zip(variables.names, _rankings(variables, checked), strict=True)
    )
    found, errors = workers.run(variables.names, jobs, "variables")
    if not found:
        name, message = next(iter(errors.items()))
        raise CCPError(f"No variable could be analysed. For {name}: {message}")
    findings = OriginFindings.of(variables.design, checked.alpha, found, errors)
    warn(*findings.doubts)
    return OriginResults(findings, call)


def _variables(formula: Any, frame: pd.DataFrame, scope: Scope, options: Options) -> Variables:
    """Code all variables in one design, and set aside those that cannot have a mechanism."""
    if not isinstance(formula, str):
        raise CCPError(f"formula must be text such as '~ a + b', not {type(formula).__name__}.")
    text = Responseless(formula)
    skipped, doubts = not_variables(text, frame, options)
    design = options.design(text, frame, with_blank_response(scope, frame), by=skipped)
    assert design.recipe is not None
    parsed = design.recipe.parse()
    if not parsed.intercept:
        raise CCPError("Each variable has a level of its own, so leave out the 0 or the -1.")
    design = replace(design, recipe=replace(design.recipe, formula=formula))
    in_time = [term for term in time_terms(design) if term in design.terms]
    names = [term for term in design.terms if term not in in_time]
    check_limit(len(names), MOST_VARIABLES, "There are {} variables", "Pass fewer columns.")
    redundant = _redundant(design.narrowed(names))
    names = [name for name in names if name not in redundant]
    require_numbers(design, names)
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
    owners, found = dict(zip(design.column_names, design.owners, strict=True)), {}
    for column, weights in () if aliases is None else aliases.items():
        term = owners[str(column)]
        parts = {owners[name]: None for name in weights.index[weights != 0] if name != "Intercept"}
        # With few rows, any column is a combination of enough others.
        if term in design.terms and 2 * len(parts) < design.nobs:
            what = f"is fixed by {listed(parts, 4)}" if parts else "is constant"
            found[term] = f"{term} {what}, so it is left out."
    return found


def _rankings(variables: Variables, options: Options) -> list[list[int] | None]:
    """For each variable, the numbers of the others that its search starts with; None for all.

    Where rows share dates, each variable's own analysis screens its terms.
    """
    design, screen = variables.design.narrowed(variables.names), options.screen
    count = None if isinstance(screen, bool) else screen
    has_few = len(variables.names) - 1 <= (count or TERMS_KEPT)
    if has_few or screen is False or design.dates is not None:
        return [None] * len(variables.names)
    count = count or terms_with_room(design, tuning.FIRST_TERMS)
    # One set of cross-products serves all, so it cannot be net of any one variable's lags.
    is_lag = np.array([owner.startswith("lag(") for owner in design.owners])
    design = design.with_columns(~is_lag | (design.term_of_column >= 0))
    return [ranked.tolist() for ranked in ranked_for_each(design, count)]


def _analyse(
    variables: Variables, name: str, ranked: list[int] | None, options: Options
) -> VariableFindings:
    def search(terms: list[str]) -> CausalFindings:
        design = variables.regression(name, terms)
        require_family(design, options.family)
        return options.findings(design)

    others = variables.others(name)
    if ranked is None:
        findings = search(others)
    else:
        count = None if isinstance(options.screen, bool) else options.screen
        every = variables.regression(name, others).narrowed(others)
        findings = checked_search(every, ranked, count, search)
    return VariableFindings.of(findings, partial(search, []), len(variables.names))
