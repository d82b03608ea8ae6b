"""Watching rows as they arrive."""

from collections.abc import Hashable, Sequence
from typing import Any

from ccpstats.errors import CCPError, warn
from ccpstats.formula import capture_scope
from ccpstats.frames import as_frame
from ccpstats.monitoring.history import start
from ccpstats.monitoring.result import Monitor
from ccpstats.options import Options
from ccpstats.report.call import call_text
from ccpstats.validation import check_choice, check_flag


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
