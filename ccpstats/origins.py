"""`ccp_each`: choosing the variables, and taking each in turn as the response."""

import copy
from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ccpstats import tuning
from ccpstats.analysis import OriginFindings, run_invariance_test
from ccpstats.analysis.causal import CausalFindings
from ccpstats.analysis.findings import Findings
from ccpstats.analysis.formula_models import aliases_of
from ccpstats.analysis.many import VariableFindings, sides_differ
from ccpstats.analysis.screening import TERMS_KEPT, checked_search, terms_with_room
from ccpstats.errors import CCPError, listed, warn
from ccpstats.formula import Design, Scope, capture_scope
from ccpstats.formula.parse import NO_RESPONSE, Responseless, parse_formula
from ccpstats.formula.time_terms import for_the_model, time_terms
from ccpstats.formula.variables import Variables
from ccpstats.frames import as_frame, plain
from ccpstats.intervals import Interval
from ccpstats.invariance.ranking import ranked_for_each
from ccpstats.limits import MOST_VARIABLES, check_limit
from ccpstats.model.family import require_family
from ccpstats.options import Options
from ccpstats.report.page import call_text
from ccpstats.results import OriginResults
from ccpstats.threads import one_blas_thread
from ccpstats.time.parts import time_names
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
    variables = read_variables(
        formula, as_frame(data), capture_scope(formula, checked.keep), checked
    )
    jobs = (
        partial(_analyse, variables, name, ranked, checked)
        for name, ranked in zip(variables.names, _rankings(variables, checked), strict=True)
    )
    found, errors = workers.run(variables.names, jobs, "variables")
    if not found:
        name, message = next(iter(errors.items()))
        raise CCPError(f"No variable could be analysed. For {name}: {message}")
    follows = partial(_follows, variables, checked)
    findings = OriginFindings.of(variables.design, checked.alpha, found, errors, follows)
    warn(*findings.doubts)
    return OriginResults(findings, call)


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
    share = options.alpha / len(variables.names)

    def search(terms: list[str], alpha: float = share) -> Findings:
        design, at_alpha = variables.regression(name, terms), copy.copy(options)
        at_alpha.alpha = alpha
        require_family(design, options.family)
        return at_alpha.findings(design)

    def search_series(terms: list[str]) -> CausalFindings:
        found = search(terms)
        assert isinstance(found, CausalFindings)  # only the terms of a series are ranked here
        return found

    others = variables.others(name)
    if ranked is None:
        findings = search(others)
    else:
        count = None if isinstance(options.screen, bool) else options.screen
        findings = checked_search(variables.columns_for(name, others), ranked, count, search_series)
    return VariableFindings.of(findings, partial(search, []), len(variables.names))


def _follows(variables: Variables, options: Options, name: str, window: Interval, row: int) -> bool:
    """Whether a variable moved at a known `row`.

    A quick contrast bears the share of alpha. The test under the variable's own model of time must
    then agree, since that is not misled by a trend.
    """
    at, share = row - window.start, options.alpha / len(variables.names)
    with one_blas_thread():
        if not sides_differ(variables.columns_for(name, []).take(window.rows), at, share):
            return False
        design = for_the_model(variables.regression(name, []), options.adjust)
        # These are the settings of the whole sample, which a short window could not meet.
        settings = replace(options.settings(design), candidates=None)
        test = run_invariance_test(design.narrowed([]).take(window.rows), settings, at, None, None)
    return bool(test.pvalues[0] <= options.alpha)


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
