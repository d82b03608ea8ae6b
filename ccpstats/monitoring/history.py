"""Starting a monitor: checking the history, and learning from it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ccpstats import tuning
from ccpstats.analysis import CausalFindings
from ccpstats.analysis.findings import Findings
from ccpstats.engines.basis import condition
from ccpstats.errors import CCPError
from ccpstats.formula import Scope
from ccpstats.formula.coder import Coder
from ccpstats.invariance import Scan
from ccpstats.monitoring.cusum import ClassicalWatch
from ccpstats.monitoring.findings import WatchFindings
from ccpstats.monitoring.stream import Feed
from ccpstats.monitoring.watch import InvarianceWatch
from ccpstats.notes.shared import row_notes, screening_notes
from ccpstats.options import Options
from ccpstats.time.timeline import holds_dates

# More are screened: each subset costs time at every row, and room in the state.
MOST_TERMS = 10
FAINT = "The history may have a causal change at {}, so the equation is learnt from that date on."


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
