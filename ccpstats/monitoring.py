"""Watching rows as they arrive."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.adjust import ADJUSTMENTS, TIME
from ccpstats.analysis import CausalFindings, MonitorFindings
from ccpstats.analysis.monitoring import MONITOR_TYPES
from ccpstats.api import warn_of
from ccpstats.design import as_frame, capture_scope
from ccpstats.design.timeline import holds_dates
from ccpstats.options import Options
from ccpstats.results import Monitor
from ccpstats.validation import check_choice


def monitor(
    formula: str,
    history: Any,
    time: Hashable | None = None,
    keep: str | Sequence[str] | None = None,
    lags: int = 0,
    alpha: float = 0.05,
    type: str = "causal",
) -> Monitor:
    """Start a watch that raises an alarm when the mechanism changes, and not when covariates do.

    Parameters
    ----------
    formula
        As for `ccp`.
    history : DataFrame, polars DataFrame or dict
        Rows without a causal change. Transforms, levels and adjustments are learnt on them.
    time, keep, lags
        As for `ccp`. Without `time` or an index of dates, labels count rows from the start of
        the history.
    alpha : float
        The chance of a false alarm, however long the watch runs.
    type : {"causal", "OLS-CUSUM"}
        The second is strucchange's monitor, which rings at any change in the full regression.

    Returns
    -------
    Monitor

    Raises
    ------
    CCPError
        For bad input; and for a causal change in the history, with the date to start from.

    Examples
    --------
    >>> from ccpstats import simulation
    >>> data = simulation.scenario("experiment2_middle").simulate(1000, seed=0)
    >>> watch = monitor("y ~ .", data[:200]).update(data[200:500])  # covariates move at row 250
    >>> watch.alarm is None
    True
    >>> watch.update(data[500:]).date
    500
    """
    kind = check_choice(type, "type", MONITOR_TYPES)
    # A watch cannot carry a calendar or a trend forward.
    adjust = [name for name in ADJUSTMENTS if name not in TIME]
    options = Options(time=time, keep=keep, lags=lags, alpha=alpha, adjust=adjust)
    frame = as_frame(history)
    scope = capture_scope(formula, keep)
    design = options.design(formula, frame, scope, by_date=False)
    if time is None and not holds_dates(frame.index):
        design = replace(design, labels=pd.Index(design.rows))
    if kind == "causal":
        start = options.findings(design)
        start.settings = replace(start.settings, is_monitor=True)
    else:
        design = replace(design, subsets=np.ones((1, len(design.terms)), dtype=bool))
        start = CausalFindings(design, options.settings(design))
    findings = MonitorFindings(start, kind, scope)
    warn_of(findings.doubts)
    return Monitor(findings)
