"""Each variable in turn as the response."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.family import require_family
from ccpstats.analysis import OriginFindings, run_invariance_test
from ccpstats.analysis.causal import CausalFindings
from ccpstats.analysis.findings import Findings
from ccpstats.analysis.origins import VariableFindings, sides_differ
from ccpstats.analysis.screening import TERMS_KEPT, checked_search, terms_with_room
from ccpstats.errors import CCPError, warn
from ccpstats.formula import capture_scope
from ccpstats.formula.repeats import for_the_model
from ccpstats.formula.variables import Variables
from ccpstats.frames import as_frame
from ccpstats.intervals import Interval
from ccpstats.invariance.ranking import ranked_for_each
from ccpstats.options import Options
from ccpstats.report.call import call_text
from ccpstats.results import OriginResults
from ccpstats.threads import one_blas_thread
from ccpstats.variables import read_variables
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
