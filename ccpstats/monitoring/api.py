"""Starting a monitor: checking the history, and learning from it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccpstats import tuning
from ccpstats.analysis import CausalFindings
from ccpstats.analysis.findings import Findings
from ccpstats.analysis.notes import row_notes, screening_notes
from ccpstats.engines.algebra import condition
from ccpstats.errors import CCPError, check_choice, check_flag, warn
from ccpstats.formula import Scope, capture_scope
from ccpstats.formula.coder import Coder
from ccpstats.frames import as_frame
from ccpstats.invariance import Scan
from ccpstats.monitoring.cusum import ClassicalWatch
from ccpstats.monitoring.findings import WatchFindings
from ccpstats.monitoring.result import Monitor
from ccpstats.monitoring.stream import Feed
from ccpstats.monitoring.watch import InvarianceWatch
from ccpstats.options import Options
from ccpstats.report.page import call_text
from ccpstats.time.timeline import holds_dates

# More are screened: each subset costs time at every row, and room in the state.
MOST_TERMS = 10
FAINT = "The history may have a causal change at {}, so the equation is learnt from that date on."


def monitor(
    formula: str,
    history: Any,
    time: Hashable | list[Hashable] | None = None,
    keep: str | Sequence[str] | None = None,
    lags: int = 0,
    alpha: float = 0.05,
    type: str = "causal",
    *,
    adjust: bool | str | Sequence[str] | None = None,
    season: float | Sequence[float] | None = None,
    holidays: Any = None,
    family: str | None = None,
    exposure: Hashable | None = None,
    restart: bool = False,
    exclude: Any = None,
) -> Monitor:
    """Start a watch that raises an alarm when the mechanism changes, and not when covariates do.

    Parameters
    ----------
    formula
        As for `ccp`. A term that depends on all rows at once, such as ``x.median()``, is refused.
    history : DataFrame, polars DataFrame or dict
        Rows without a causal change. Transforms and levels are learnt on them.
    time, keep, lags
        As for `ccp`. Without `time` or an index of dates, labels count rows from the start of
        the history.
    alpha : float
        The chance of a false alarm in a regime, however long it lasts.
    type : {"causal", "OLS-CUSUM"}
        The second is strucchange's monitor, which rings at any change in the full regression.
        It takes none of the options below, but for `exclude`.
    adjust, season, holidays, family, exposure
        As for `ccp`. The model is chosen on the history, and again as the rows grow.
    restart : bool
        After an alarm, learn the new regime and go on.
    exclude : list, optional
        As for `ccp`. The spans may lie in the history or be yet to come.

    Returns
    -------
    Monitor

    Raises
    ------
    CCPError
        For bad input; and for a plain change in the history's equation, with a date to start from.

    Examples
    --------
    >>> from ccpstats import simulation
    >>> data = simulation.scenario("experiment2_middle").simulate(1000, seed=1)
    >>> watch = monitor("y ~ .", data[:200]).update(data[200:500])  # covariates move at row 250
    >>> watch.alarm is None
    True
    >>> watch.update(data[500:]).date
    500
    """
    arguments = dict(locals())
    is_causal = check_choice(type, "type", ("causal", "OLS-CUSUM")) == "causal"
    check_flag(restart, "restart")
    causal_only = ("adjust", "season", "holidays", "family", "exposure", "restart")
    given = [n for n in causal_only if arguments[n] is not None and arguments[n] is not False]
    if given and not is_causal:
        raise CCPError(f"type='OLS-CUSUM' is the literal regression, and takes no {given[0]}=.")
    options = Options.among(arguments, is_monitor=True)
    scope = capture_scope(formula, keep)
    findings, doubts = start(
        formula, as_frame(history), scope, options, is_causal=is_causal, restarts=bool(restart)
    )
    warn(*doubts)
    return Monitor(findings, call_text(monitor, arguments))


class ChangedHistory(CCPError):
    """The history has a causal change at `date`. The `cause` is the message without its cure."""

    def __init__(self, date: str) -> None:
        super().__init__(date)
        self.date = date
        self.cause = (
            f"The history has a causal change at {date}, so it shows no one mechanism to watch."
        )

    def __str__(self) -> str:
        return f"{self.cause} Start the history from {self.date}."


def start(
    formula: str,
    frame: pd.DataFrame,
    scope: Scope,
    options: Options,
    *,
    is_causal: bool = True,
    restarts: bool = False,
    spelling: str = "",
) -> tuple[WatchFindings, list[str]]:
    """Return the findings before any new row, and what to warn of."""
    design = options.design(formula, frame, scope, by_date=False)
    if options.time is None and not holds_dates(frame.index):
        design = replace(design, labels=pd.Index(design.rows))
    assert design.recipe is not None
    holidays = design.recipe.holidays
    feed = Feed.after(design, Coder.of(design.recipe, scope), spelling)
    if condition(np.vstack([design.exog.T, design.response]), design.ncoef).fits_perfectly:
        raise CCPError("The terms fit the history exactly, so there is no noise to test against.")
    if not is_causal:
        design = replace(design, subsets=np.ones((1, len(design.terms)), dtype=bool))
        options.settings(design)  # it checks that there are enough rows
        watch = ClassicalWatch.after(design, options.alpha)
        findings = WatchFindings(design, watch, feed, options.alpha, restarts)
        findings.history_notes = [*design.doubts, *row_notes(design)]
        return findings, list(design.doubts)
    if len(design.terms) > MOST_TERMS:
        options = replace(options, screen=True)
    history = options.findings(design)
    design, points = history.design, history.points
    # A history seldom tells a change in the noise from a cluster, so that only starts a regime.
    of_mean = history.under(replace(history.settings, test=Scan(noise=False)))
    if points:
        _require_one_mechanism(of_mean)
    log_p = of_mean.log_pvalues(history.regimes[-1])
    standing = log_p >= min(np.log(tuning.HISTORY_SHARE * options.alpha), log_p.max())
    causal = InvarianceWatch(design, history.model, history.settings, holidays, points, standing)
    findings = WatchFindings(design, causal, feed, options.alpha, restarts)
    findings.fallen = dict.fromkeys(np.flatnonzero(~standing).tolist())
    doubts = [*history.doubts, *(FAINT.format(design.date(row)) for row in points[-1:])]
    screening = screening_notes(design, history.unscreened)
    findings.history_notes = [*doubts, *row_notes(design), *screening]
    return findings, doubts


def _require_one_mechanism(history: Findings) -> None:
    """Refuse a change that is plain under the monitor's model and under that of `ccp` alike."""
    strict = replace(history.settings, alpha=tuning.HISTORY_SHARE * history.settings.alpha)
    usual = CausalFindings(history.design, replace(strict, is_monitor=False))
    if history.points and history.under(strict).points and usual.points:
        raise ChangedHistory(history.design.date(max(history.points[-1], usual.points[-1])))
