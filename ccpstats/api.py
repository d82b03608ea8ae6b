"""The functions for one series: they check options and wire the other folders together."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from ccpstats.analysis import (
    BreakFindings,
    InvarianceFindings,
    StabilityFindings,
    run_invariance_test,
)
from ccpstats.analysis.advice import idle_in_breakpoints, idle_in_sctest
from ccpstats.analysis.effects import stop_after
from ccpstats.engines import ENGINES
from ccpstats.errors import CCPError, check_choice, check_count, check_fraction, warn
from ccpstats.formula import Design, capture_scope
from ccpstats.formula.time_terms import for_the_model
from ccpstats.frames import as_frame
from ccpstats.inference import Sample
from ccpstats.intervals import rows_to_fit
from ccpstats.invariance import Chow
from ccpstats.options import EXACT_ROWS, Options, break_size, check_rows, known_date
from ccpstats.panel import independent_rows
from ccpstats.report.page import call_text
from ccpstats.results import BreakpointsResults, CCPResults, CCPTestResults, SCTestResults
from ccpstats.search import Method
from ccpstats.structural import TEST_TYPES, Regression, run_test
from ccpstats.structural.multiple import SELECTIONS, BreakSettings


def ccp(
    formula: str,
    data: Any,
    *,
    time: Hashable | list[Hashable] | None = None,
    keep: str | Sequence[str] | None = None,
    lags: int = 0,
    method: str | Method = "partition",
    test: Any = None,
    alpha: float = 0.05,
    min_size: float | None = None,
    max_terms: int | None = None,
    cov_type: str = "nonrobust",
    missing: str = "drop",
    engine: str = "moments",
    progress: bool | None = None,
    exact: bool | None = None,
    adjust: bool | Sequence[str] | None = None,
    family: str | None = None,
    exposure: Hashable | None = None,
    screen: int | bool | None = None,
    season: float | Sequence[float] | None = None,
    holidays: Any = None,
    unit: Hashable | None = None,
    weights: Hashable | None = None,
    trials: Hashable | None = None,
    exclude: Any = None,
) -> CCPResults:
    """Find when a regression changed, and whether the mechanism behind the response did.

    A change is causal when no subset of the terms keeps its coefficients and its noise across
    it; non-causal when one does and another term moved; and otherwise undecided.

    Parameters
    ----------
    formula : str
        A patsy formula, run as Python in the caller's namespace with ``np`` at hand. It also
        takes ``y ~ .``, ``lag(x, k)``, ``diff(x)`` and odd column names between backticks.
    data : DataFrame, polars DataFrame or dict
        Never changed.
    time : str or list of str, optional
        The column that orders and labels the rows; or several, largest unit first, such as
        ``["year", "month"]``. Default: the index, sorted if it holds dates.
        Rows that share a date are taken together, and a change falls between dates.
    keep : str, optional
        Terms that are in every subset, such as known causes. The intercept always is.
    lags : int
        Keeps this many lags of the response and of every numeric term.
    method : {"partition", "prune", "loss", "binseg", "seeded"} or object
        Or `Partition`, `Prune`, `Loss`, `BinSeg` or `SeededBinSeg`, with options.
    test : {"scan", "chow", "resample"} or object, optional
        Or `Scan`, `Chow`, `Resample`, or any object with a method ``pvalue(y, X, split)``.
        Default: scan for the partition method, Chow for the others.
    alpha : float
        The chance of reporting a causal change where there is none.
    min_size : float or int, optional
        The shortest regime: a fraction if below 1, else rows. Default: 5% for the partition
        method and 10% for the others, and at least five rows more than the coefficients. Unless
        it is given, a plain episode may be shorter. Where rows share dates, it counts dates.
    max_terms : int, optional
        Try only subsets of at most this many optional terms.
    cov_type : {"nonrobust", "HC", "HAC"}
        Allow for heteroskedastic noise, or for autocorrelated noise too. "HC0" to "HC3" are
        "HC" with that covariance in ``ols()``.
    missing : {"drop", "raise"}
        Dropped rows are counted in the summary.
    engine : {"moments", "statsmodels"}
        The second gets the same numbers far more slowly, from one OLS per subset and interval.
    progress : bool, optional
        Default: a bar after two seconds, in a terminal or notebook.
    exact : bool, optional
        Whether Bai-Perron breaks are dated exactly or on a refined grid. Default: exactly up
        to 1,500 rows.
    adjust : bool or list of str, optional
        Find out whether the data need any of "calendar", "trend", "scale" (the log of the
        response), "dynamics", "curvature", "spread" (noise that varies in size), "outliers" (single
        rows, or episodes) and "family", and allow for them in the tests and the dating. False gives
        the literal model. Default: all, for the partition method with the scan test.
    family : {"gaussian", "binomial", "poisson"}, optional
        Default: left to `adjust`. Counts may be overdispersed.
    exposure : str, optional
        The column that counts are counted over, such as distance. It implies "poisson".
    screen : int or False, optional
        How many optional terms to keep for the subset search. Default: about eight if there
        would be over 65,536 subsets, and otherwise all. False never screens.
    season : float or list of float, optional
        The periods of the seasonal cycles, in rows. Each is then in the model. Default: those of
        the day, the week and the year that the data show; without dates, one found in the data.
    holidays : list of dates, str or HolidayBase, optional
        Days with a level of their own; or a code such as "US" or "DE-BY", or an object, of the
        ``holidays`` package.
    unit : str, optional
        The column or index level that names each row's unit in a panel. Each unit then has its own
        level and each date its own shock. `dates` are the changes common to all, and ``units()``
        has those of single units. With a two-level index, `time` defaults to the other level.
    weights : str, optional
        The column of precision weights, as in ``smf.wls``. Rows with a weight of 0 are dropped.
    trials : str, optional
        The column that the response's successes are counted out of. It implies "binomial".
    exclude : list, optional
        Dates, or ``(first, last)`` pairs, whose rows count as missing, such as those of a pandemic.
        Both ends are included, and None leaves one open. Time still passes over them.

    Returns
    -------
    CCPResults

    Raises
    ------
    CCPError
        For bad input.

    Warns
    -----
    CCPWarning
        For each doubt about the assumptions.

    References
    ----------
    Huang, S., Peters, J. and Pfister, N. (2024). Causal Change Point Detection and
    Localization. arXiv:2403.12677.

    Examples
    --------
    >>> from ccpstats import datasets
    >>> belts = datasets.load_seatbelts()
    >>> res = ccp("np.log(rear) ~ np.log(front) + np.log(kms)", belts, time="month")
    >>> res.compare().set_index("date").loc["1983-02", "verdict"]
    'non-causal'
    """
    options, call = Options.among(locals()), call_text(ccp, locals())
    design = options.design(formula, as_frame(data), capture_scope(formula, keep))
    findings = options.findings(design)
    warn(*findings.doubts)
    return CCPResults(findings, call)


def ccp_test(
    formula: str,
    data: Any,
    *,
    at: Any = None,
    start: Any = None,
    stop: Any = None,
    test: Any = "scan",
    time: Hashable | list[Hashable] | None = None,
    keep: str | Sequence[str] | None = None,
    lags: int = 0,
    alpha: float = 0.05,
    max_terms: int | None = None,
    cov_type: str = "nonrobust",
    missing: str = "drop",
    engine: str = "moments",
    progress: bool | None = None,
    adjust: bool | Sequence[str] | None = None,
    family: str | None = None,
    exposure: Hashable | None = None,
    screen: int | bool | None = None,
    season: float | Sequence[float] | None = None,
    holidays: Any = None,
    unit: Hashable | None = None,
    weights: Hashable | None = None,
    trials: Hashable | None = None,
    until: Any = None,
    exclude: Any = None,
) -> CCPTestResults:
    """Test for a causal change anywhere in an interval, or at a known date with its size.

    Parameters
    ----------
    formula, data
        As for `ccp`.
    at : time label, optional
        The first row of the new regime. Without it, the Chow test splits at the midpoint.
    until : time label, optional
        The last row of a change that began `at` and then ended. Later rows still inform the model
        of time, unless rows share dates. A span too short for the scan gets Chow's predictive test,
        which for counts and successes compares deviances.
    start, stop : time label, optional
        The first and last row to use; both are included, as in ``.loc``.
    test, time, keep, lags, alpha, max_terms, cov_type, missing, engine, progress
        As for `ccp`.
    adjust, family, exposure, screen, season, holidays, unit, weights, trials, exclude
        As for `ccp`.

    Returns
    -------
    CCPTestResults

    Examples
    --------
    >>> from ccpstats import datasets
    >>> ccp_test("volume ~ 1", datasets.load_nile(), time="year", at=1899).pvalue < 0.001
    True
    """
    options, call = Options.among(locals()), call_text(ccp_test, locals())
    design = options.design(formula, as_frame(data), capture_scope(formula, keep))
    design, end = design.between(start, stop), None
    if until is not None:
        if at is None:
            raise CCPError("until= ends the change that starts at=. Give both, or use stop=.")
        end = stop_after(design, until, design.row_of(at, "at"))
    if design.dates is None:
        findings = _test_series(options, design, at, end)
    else:
        row = None if at is None else known_date(at, design, 0, False, end)
        findings = replace(options.panel_findings(design.take(slice(end))).test(row), stop=end)
    warn(*findings.doubts)
    return CCPTestResults(findings, call)


def _test_series(options: Options, design: Design, at: Any, stop: int | None) -> InvarianceFindings:
    for_model, row = for_the_model(design, options.adjust), None
    whole = options.unless_screened(for_model)
    design, unscreened = (whole, None) if whole else (options.findings(design).design, for_model)
    settings = options.settings(design, searches=at is None)
    if at is not None:
        is_short = stop and stop - design.row_of(at, "at") < rows_to_fit(design.most_columns)
        if is_short and options.is_default:
            settings = replace(settings, test=Chow())
        predictive = isinstance(settings.test, Chow) and options.cov_type == "nonrobust"
        row = known_date(at, design, design.most_columns, predictive, stop)
    return run_invariance_test(design, settings, row, stop, unscreened)


def breakpoints(
    formula: str,
    data: Any,
    *,
    time: Hashable | list[Hashable] | None = None,
    min_size: float | None = None,
    breaks: int | None = None,
    max_breaks: int | None = None,
    keep: str | Sequence[str] | None = None,
    lags: int = 0,
    cov_type: str = "nonrobust",
    missing: str = "drop",
    engine: str = "moments",
    progress: bool | None = None,
    exact: bool | None = None,
    fixed: str | Sequence[str] | None = None,
    select: str = "BIC",
    unit: Hashable | None = None,
    weights: Hashable | None = None,
    trials: Hashable | None = None,
) -> BreakpointsResults:
    """Date structural breaks by least squares, as R's ``strucchange::breakpoints`` does.

    Parameters
    ----------
    formula, data, time
        As for `ccp`.
    min_size : float or int, optional
        The shortest regime: a fraction if below 1, else rows. Default: 15%, or five rows more
        than the coefficients where that is too few to fit them.
    breaks : int, optional
        The number of breaks. Default: as `select` chooses.
    max_breaks : int, optional
        The most that may be chosen. Default: as many as `min_size` allows, up to 100.
    keep, lags
        Further terms, as for `ccp`. Their coefficients change at a break too.
    cov_type
        For the tests, ``conf_int()`` and ``ols()``; the best dates do not depend on it.
    missing, engine, progress
        As for `ccp`.
    exact : bool, optional
        The exact search takes time quadratic in the rows; the other searches a grid and
        refines to the row. Default: exact up to 5,000 rows.
    fixed : str, optional
        Terms whose coefficients never change, such as ``"C(month) + trend"``; "1" is the
        intercept. They are added to the model if it lacks them.
    select : {"BIC", "LWZ", "sequential"}
        The last adds one break at a time while supF(l+1|l) rejects at 5%.
    unit, weights, trials
        As for `ccp`. With `unit`, the breaks are common to all units, and ``ols()`` absorbs both
        effects and clusters its errors by unit. With `trials`, the share of successes is fitted by
        least squares, weighted by the trials.

    Returns
    -------
    BreakpointsResults

    References
    ----------
    Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change
    models. Journal of Applied Econometrics 18, 1-22.

    Examples
    --------
    >>> from ccpstats import datasets
    >>> breakpoints("volume ~ 1", datasets.load_nile(), time="year")
    <BreakpointsResults 'volume ~ 1', 100 rows: 1899>
    """
    options, call = Options.among(locals()), call_text(breakpoints, locals())
    select = check_choice(select, "select", SELECTIONS)
    design, is_fixed = options.partial_design(
        formula, as_frame(data), capture_scope(formula, keep, fixed), fixed
    )
    idle = idle_in_breakpoints(breaks, max_breaks, select)
    design, independent, _, redate = independent_rows(design.with_doubts(idle))
    rows = break_size(min_size, design, int((~is_fixed).sum()))
    room = design.periods // rows - 1
    if max_breaks is not None:
        max_breaks = check_count(max_breaks, "max_breaks")
        max_breaks = min(max_breaks, room)
    if breaks is not None:
        breaks = check_count(breaks, "breaks")
        if breaks > room:
            raise CCPError(
                f"breaks={breaks} is too many: {design.periods} {design.period_name}s in regimes "
                f"of at least {rows} allow {room}. Lower breaks or min_size."
            )
    settings = BreakSettings(
        min_size=rows,
        fixed=is_fixed,
        select=select,
        breaks=breaks,
        max_breaks=max_breaks,
        exact=design.periods <= EXACT_ROWS if exact is None else exact,
        cov_type=options.cov_type,
        engine=options.engine,
        progress=progress,
    )
    findings = BreakFindings.of(design, independent, settings)
    findings.dating = redate(findings.dating, rows)
    warn(*design.doubts)
    return BreakpointsResults(findings, call)


def sctest(
    formula: str,
    data: Any,
    *,
    type: str = "supF",
    at: Any = None,
    trim: float = 0.15,
    time: Hashable | list[Hashable] | None = None,
    keep: str | Sequence[str] | None = None,
    lags: int = 0,
    cov_type: str = "nonrobust",
    missing: str = "drop",
    engine: str = "moments",
    fixed: str | Sequence[str] | None = None,
    unit: Hashable | None = None,
    weights: Hashable | None = None,
    trials: Hashable | None = None,
) -> SCTestResults:
    """Test the full regression for structural change, as R's ``strucchange::sctest`` does.

    Parameters
    ----------
    formula, data
        As for `ccp`.
    type : {"supF", "aveF", "expF", "Chow", "OLS-CUSUM", "Rec-CUSUM"}
    at : time label, optional
        For "Chow", the first row of the new regime. Default: the midpoint.
    trim : float
        For the three F tests, the share of rows at each end where no break is tried.
    time, keep, lags, cov_type, missing, engine
        As for `ccp`.
    fixed : str, optional
        As for `breakpoints`. The CUSUM tests single out no coefficients, so they just add them.
    unit, weights, trials
        As for `breakpoints`.

    Returns
    -------
    SCTestResults

    Examples
    --------
    >>> from ccpstats import datasets
    >>> round(sctest("volume ~ 1", datasets.load_nile()).statistic, 2)
    75.93
    """
    options, call = Options.among(locals()), call_text(sctest, locals())
    kind = check_choice(type, "type", TEST_TYPES)
    check_fraction(trim, "trim", below=0.5)
    design, is_fixed = options.partial_design(
        formula, as_frame(data), capture_scope(formula, keep, fixed), fixed
    )
    row, q = None, int((~is_fixed).sum())
    if at is None:
        check_rows(design, q + 1)
    elif kind == "Chow":
        row = known_date(at, design, q, predictive=options.cov_type == "nonrobust")
    else:
        raise CCPError(f"type={kind!r} looks at every date. To test at={at!r}, use type='Chow'.")
    idle = idle_in_sctest(kind, options.cov_type, trim != 0.15, bool(is_fixed.any()))
    design, tested, constant, _ = independent_rows(design.with_doubts(idle))
    sample = Sample(tested.full_regression(), ENGINES[options.engine], options.cov_type)
    outcome = run_test(sample, Regression.of(tested, is_fixed), kind, row, trim, constant)
    findings = StabilityFindings(design, kind, options.cov_type, outcome, is_fixed)
    warn(*design.doubts)
    return SCTestResults(findings, call)
