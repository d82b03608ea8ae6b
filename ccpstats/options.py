"""Checking the public functions' options, first on their own and then against the data."""

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.analysis import CausalFindings, screened_findings
from ccpstats.analysis.advice import glm_arguments
from ccpstats.analysis.findings import Findings
from ccpstats.analysis.screening import TERMS_KEPT, with_main_effects
from ccpstats.arrays import Bools
from ccpstats.engines import ENGINES
from ccpstats.engines.glm import BINOMIAL, FAMILIES, GAUSSIAN
from ccpstats.errors import (
    CCPError,
    check_choice,
    check_count,
    check_flag,
    check_fraction,
    counted,
    listed,
)
from ccpstats.formula import DataOptions, Design, Scope, build_design
from ccpstats.formula.holidays import with_given_holidays
from ccpstats.formula.parse import TooManySubsets, terms_text
from ccpstats.formula.time_terms import for_the_model
from ccpstats.intervals import rows_to_fit, rows_to_trust, share_of
from ccpstats.invariance import TESTS, CustomTest, InvarianceTest, Scan
from ccpstats.invariance.ranking import ranked_terms
from ccpstats.model import ADJUSTMENTS
from ccpstats.model.family import require_family
from ccpstats.panel import MeansFindings, PanelFindings, deviations_design, sort_columns
from ccpstats.panel.means import DatedFindings
from ccpstats.search import METHODS, Method, Partition, Prune
from ccpstats.settings import Settings, is_default
from ccpstats.time.clock import Clock
from ccpstats.time.parts import as_time, time_names

COV_TYPES = ("nonrobust", "HC", "HAC", "HC0", "HC1", "HC2", "HC3")
# Up to so many rows, structural breaks are dated exactly: beside ccp's answer, and by breakpoints.
EXACT_ROWS_IN_CCP, EXACT_ROWS = 1500, 5000


@dataclass
class Options(DataOptions):
    """The keyword arguments of `ccp`; the other functions take some of them."""

    method: Any = "partition"
    test: Any = None
    alpha: float = 0.05
    min_size: float | None = None
    max_terms: int | None = None
    cov_type: str = "nonrobust"
    engine: str = "moments"
    progress: bool | None = None
    exact: bool | None = None
    adjust: Any = None
    family: str | None = None
    screen: int | bool | None = None
    season: Any = None
    holidays: Any = None

    @classmethod
    def names(cls) -> list[str]:
        """The names of the options that a user can pass."""
        return [field.name for field in fields(cls) if field.name != "is_monitor"]

    @classmethod
    def among(cls, arguments: Mapping[str, Any], *, is_monitor: bool = False) -> "Options":
        """Gather the options from a function's `arguments`, and pass over the rest."""
        given = {name: arguments[name] for name in cls.names() if name in arguments}
        return cls(**given, is_monitor=is_monitor)

    def __post_init__(self) -> None:
        self.lags = check_count(self.lags, "lags")
        check_fraction(self.alpha, "alpha")
        check_flag(self.progress, "progress")
        check_flag(self.exact, "exact")
        if self.max_terms is not None:
            self.max_terms = check_count(self.max_terms, "max_terms")
        size = self.min_size
        if size is not None and not (
            isinstance(size, Real) and size > 0 and (size < 1 or float(size).is_integer())
        ):
            raise CCPError(
                f"min_size must be a fraction below 1 or a number of rows, not {size!r}."
            )
        self.min_size = int(size) if isinstance(size, Integral) else size
        self.cov_type = check_choice(self.cov_type, "cov_type", COV_TYPES)
        self.missing = check_choice(self.missing, "missing", ("drop", "raise"))
        self.engine = check_choice(self.engine, "engine", ENGINES)
        self.method = _method(self.method)
        self.test = _test(self.method.default_test if self.test is None else self.test)
        named = [name for name in ("season", "holidays") if getattr(self, name) is not None]
        if self.adjust is None:
            self.adjust = self.is_default or (["calendar"] if named else [])
        self.adjust = _adjustments(self.adjust)
        if named and "calendar" not in self.adjust:
            cure = f"Pass adjust={[*self.adjust, 'calendar']!r}, or drop it."
            raise CCPError(f"{named[0]}= needs the calendar. {cure}")
        self.season = None if self.season is None else _periods(self.season)
        if self.screen is not None and not isinstance(self.screen, bool):
            self.screen = check_count(self.screen, "screen", least=1)
        for name, column in self.roles.items():
            if not isinstance(column, Hashable):
                raise CCPError(f"{name}= takes the name of a column.")
        self.time = _time(self.time)
        if self.unit in time_names(self.time):
            raise CCPError(f"unit= and time= both name {self.unit!r}. They take different columns.")
        if self.unit is not None and not self.is_default:
            raise CCPError(f"unit= needs the default method and test. Pass {self._defaults}.")
        self._check_family()

    @property
    def is_default(self) -> bool:
        return is_default(self.method, self.test)

    @property
    def _defaults(self) -> str:
        """The arguments that bring the default method and test back."""
        is_default_in = {
            "method='partition'": isinstance(self.method, Partition),
            "test='scan'": isinstance(self.test, Scan),
        }
        return ", ".join(text for text, is_so in is_default_in.items() if not is_so)

    def _check_family(self) -> None:
        if self.trials is not None and (
            self.family not in (None, BINOMIAL.name) or self.exposure is not None
        ):
            raise CCPError("trials= is for successes, so it takes no other family and no exposure.")
        if self.trials is not None:
            self.family = BINOMIAL.name
        if self.family is not None or self.exposure is not None:
            self.family = check_choice(
                "poisson" if self.family is None else self.family, "family", FAMILIES
            )
        if self.exposure is not None and self.family != "poisson":
            raise CCPError(f"exposure= is for counts, so not for family={self.family!r}.")
        linear = [part.title for part in (self.method, self.test) if not part.serves_glms]
        if linear and self.family not in (None, GAUSSIAN):
            raise CCPError(
                f"family={self.family!r} cannot be used with {linear[0]}, which is for least "
                f"squares only. Pass {glm_arguments(self.method, self.test)}."
            )

    def findings(self, design: Design) -> Findings:
        """Set up the search over the design's subsets, screening its terms if need be."""
        if design.dates is not None:
            return self.panel_findings(design)
        for_model = for_the_model(design, self.adjust)
        if whole := self.unless_screened(for_model):
            if for_model is not design and self.max_terms is None:  # params has every term
                check_rows(design, rows_to_fit(design.ncoef))
            return CausalFindings(
                whole, self.settings(whole), None if for_model is design else design
            )
        count = None if isinstance(self.screen, bool) else self.screen
        return screened_findings(for_model, design, count, self.max_terms, self.settings)

    def panel_findings(self, design: Design) -> DatedFindings:
        """Set up the search where rows share dates. The paper's methods see only their means."""
        columns = sort_columns(design, self.adjust, means_only=not self.is_default)
        # On the deviations, each subset costs a pass over the rows.
        is_costly = columns.within is not None and self.screen is None
        searched = columns.series if columns.within is None else columns.design
        if not (replace(self, screen=True) if is_costly else self).unless_screened(searched):
            ranked = searched if columns.within is None else deviations_design(columns)
            count = TERMS_KEPT if self.screen is None or self.screen is True else self.screen
            columns = columns.narrowed(
                with_main_effects(ranked, ranked_terms(ranked, count).tolist())
            )
        narrow, series = (part.with_subsets(self.max_terms) for part in columns[:2])
        sized = copy.copy(self)
        sized.min_size = in_dates(self.min_size, design)
        if columns.within is None:
            check_rows(series, rows_to_fit(series.most_columns), "dates")
            settings = sized.settings(series)
        else:
            fewest = narrow.dates_for(1)
            size = max(share_of(design.periods, 0.05), min(2, design.periods // 2))
            if sized.min_size is not None:
                size = min_size_dates(sized.min_size, narrow, fewest)
            settings = sized.settings_with(size, series)
        kind = MeansFindings if columns.within is None else PanelFindings
        return kind(columns._replace(design=narrow, series=series), settings, design)

    def unless_screened(self, design: Design) -> Design | None:
        """The design with all its subsets; None if its terms are to be screened."""
        most = TERMS_KEPT if self.screen is True else self.screen
        if most and len(design.terms) > most:
            return None
        try:
            return design.with_subsets(self.max_terms)
        except TooManySubsets:
            if self.screen is None:
                return None
            raise

    def design(
        self,
        formula: str,
        frame: pd.DataFrame,
        scope: Scope,
        *,
        by: Sequence[Hashable] = (),
        spelling: str = "",
        by_date: bool = True,
    ) -> Design:
        design = build_design(
            formula,
            frame,
            scope,
            self,
            by_date=by_date,
            by=by,
            spelling=spelling,
            unit_needs=self._defaults,
        )
        if self.trials is None:
            require_family(design, self.family)
        if (
            self.season
            and 2 * max(self.season) > Clock.of(design.take(design.edges[:-1])).ticks[-1] + 1
        ):
            raise CCPError(
                f"season={max(self.season):g} is too long: "
                f"{counted(design.periods, design.period_name)} do not go through it twice."
            )
        if self.holidays is None:
            return design
        design = with_given_holidays(design, self.holidays)
        if design.holidays is None and not self.is_monitor:  # for which all may be yet to come
            raise CCPError(f"None of the holidays lies in {design.describe(design.whole)}.")
        return design

    def partial_design(
        self, formula: str, frame: pd.DataFrame, scope: Scope, fixed: str | Sequence[str] | None
    ) -> tuple[Design, Bools]:
        """The design with the `fixed` terms in it, and a mask of their columns."""
        terms = terms_text(fixed, "fixed").strip(" ~")
        with_fixed = copy.copy(self)
        with_fixed.keep = " + ".join(filter(None, [terms_text(self.keep), terms])) or None
        design = with_fixed.design(formula, frame, scope)
        columns = design.columns_named(terms) if terms else np.zeros(design.ncoef, dtype=bool)
        if columns.all():
            raise CCPError(f"fixed={terms!r} leaves no coefficient that could change.")
        if terms and design.nobs < design.ncoef + (~columns).sum() + 2:
            check_rows(design, design.ncoef + 1)
        return design, columns

    def settings(self, design: Design, *, searches: bool = True) -> Settings:
        columns = design.most_columns
        if self.min_size is None:
            if searches:
                check_rows(design, rows_to_fit(columns))
            wanted = share_of(design.nobs, self.method.default_min_size)
            min_size = min(max(wanted, rows_to_trust(columns)), design.nobs // 2)
        else:
            min_size = min_size_rows(self.min_size, design, columns, rows_to_fit(columns))
        candidates = None
        if isinstance(self.method, Prune) and self.method.candidates is not None:
            gap = rows_to_fit(columns) if self.min_size is None else min_size
            candidates = _candidate_rows(self.method.candidates, design, gap)
        return self.settings_with(min_size, design, candidates)

    def settings_with(
        self, min_size: int, design: Design, candidates: list[int] | None = None
    ) -> Settings:
        return Settings(
            method=self.method,
            test=self.test,
            alpha=self.alpha,
            min_size=min_size,
            max_terms=self.max_terms,
            cov_type=self.cov_type,
            engine=self.engine,
            exact=design.nobs <= EXACT_ROWS_IN_CCP if self.exact is None else self.exact,
            progress=self.progress,
            candidates=candidates,
            adjust=self.adjust,
            family=self.family,
            season=self.season,
            min_size_is_default=self.min_size is None,
            is_monitor=self.is_monitor,
        )


def _time(time: Any) -> Any:
    """One column's name, or our own list of several."""
    if isinstance(time, Hashable):
        return time
    is_names = isinstance(time, list | pd.Index) and all(isinstance(n, Hashable) for n in time)
    if not (is_names and len(time)):
        raise CCPError(
            f"time= takes the name of a column, or a list of names, not this {type(time).__name__}."
        )
    return as_time(time)


def _adjustments(adjust: Any) -> tuple[str, ...]:
    if isinstance(adjust, bool | np.bool_):
        return ADJUSTMENTS if adjust else ()
    names = [adjust] if isinstance(adjust, str) or not isinstance(adjust, Iterable) else adjust
    chosen = {check_choice(name, "adjust (True, False or names)", ADJUSTMENTS) for name in names}
    return tuple(name for name in ADJUSTMENTS if name in chosen)


def _periods(season: Any) -> tuple[float, ...]:
    periods = (
        list(season) if isinstance(season, Iterable) and not isinstance(season, str) else [season]
    )
    if not all(isinstance(period, Real) and 2 <= float(period) < np.inf for period in periods):
        raise CCPError(
            f"season must be a period of 2 rows or more, or a list of them, not {season!r}."
        )
    return tuple(sorted(set(map(float, periods))))


def _method(method: Any) -> Method:
    if isinstance(method, type) and issubclass(method, Method):
        method = method()
    return (
        method if isinstance(method, Method) else METHODS[check_choice(method, "method", METHODS)]()
    )


def _test(test: Any) -> InvarianceTest:
    if isinstance(test, type):
        test = test()
    if isinstance(test, InvarianceTest):
        return test
    if isinstance(test, str):
        return TESTS[check_choice(test, "test", TESTS)]()
    if callable(getattr(test, "pvalue", None)):
        return CustomTest(test)
    raise CCPError(
        f"test must be one of {listed(map(repr, TESTS))}, or an object with a method "
        f"pvalue(y, X, split), not {test!r}."
    )


def _candidate_rows(candidates: Any, design: Design, gap: int) -> list[int]:
    labels = [candidates] if np.ndim(candidates) == 0 else list(candidates)
    labels = [label.item() if isinstance(label, np.number) else label for label in labels]
    found, problems = [], []
    for label in labels:
        try:
            found.append((design.row_of(label, "candidates"), label))
        except CCPError as error:
            problems.append((label, str(error)))
    if problems:
        others = listed(repr(label) for label, _ in problems[1:])
        raise CCPError(problems[0][1] + (f" Also unusable: {others}." if others else ""))
    found.sort(key=lambda pair: pair[0])
    rows = [row for row, _ in found]
    if repeated := [repr(label) for row, label in found if rows.count(row) > 1]:
        raise CCPError(f"candidates: {listed(repeated)} are the same row. Give each date once.")
    crowded = [
        repr(label)
        for (row, label), around in zip(found, design.whole.around(rows), strict=True)
        if min(map(len, around.split(row))) < gap
    ]
    if crowded:
        raise CCPError(
            f"candidates: {listed(crowded)}: too close to another or to an end of the sample. "
            f"A regime needs at least {gap} rows; remove or move them."
        )
    return rows


def check_rows(design: Design, per_regime: int, name: str = "rows") -> None:
    """Require enough rows for two regimes."""
    if design.nobs < 2 * per_regime:
        dropped = sum(design.dropped.values())
        raise CCPError(
            f"Too few {name}: there are {design.nobs}"
            f"{f' after dropping {dropped} incomplete ones' if dropped else ''}, and two regimes "
            f"need at least {2 * per_regime} for this model. Add {name} or drop terms."
        )


def default_break_size(design: Design, columns: int) -> int:
    """The customary 15% of the rows, or more where a short series needs it."""
    check_rows(design, columns + 1)
    rows = share_of(design.nobs, 0.15)
    return rows if rows > columns else min(rows_to_trust(columns), design.nobs // 2)


def min_size_rows(min_size: float, design: Design, columns: int, fewest: int) -> int:
    """Turn `min_size` into rows, and require that it is possible."""
    check_rows(design, fewest)
    rows = share_of(design.nobs, min_size) if min_size < 1 else int(min_size)
    given = f"min_size={min_size}" + (f" ({counted(rows, 'row')})" if min_size < 1 else "")
    if rows < fewest:
        raise CCPError(
            f"{given} is too small: the model has {counted(columns, 'coefficient')}, so a regime "
            f"needs at least {fewest} rows. Raise min_size or drop terms."
        )
    if 2 * rows > design.nobs:
        raise CCPError(
            f"{given} is too large: two regimes do not fit in {design.nobs} rows. "
            f"Lower min_size to {design.nobs // 2} or less."
        )
    return rows


def known_date(
    at: Any, design: Design, columns: int, predictive: bool, stop: int | None = None
) -> int:
    """Find the row of `at`. Only Chow's `predictive` form can do with one short side.

    The later side ends before any row `stop`.
    """
    row = design.row_of(at, "at")
    sides, needed = (row, (stop or design.nobs) - row), rows_to_fit(columns)
    if (max(sides) if predictive else min(sides)) < needed:
        cure = "" if predictive else " The plain Chow test can do with one short side."
        raise CCPError(
            f"at={at!r} leaves {sides[0]} rows before it and {sides[1]} from it on, but a side "
            f"needs at least {needed} for this model.{cure}"
        )
    return row


def in_dates(min_size: float | None, design: Design) -> float | None:
    """Without units, turn a `min_size` that could only be meant in rows into dates."""
    if (
        min_size is None
        or design.unit is not None
        or not design.periods < 2 * min_size <= design.nobs
    ):
        return min_size
    return min(max(round(min_size * design.periods / design.nobs), 1), design.periods // 2)


def min_size_dates(min_size: float, design: Design, fewest: int) -> int:
    """Turn `min_size` into dates: at least the `fewest`, to which a fraction is rounded up."""
    dates = max(share_of(design.periods, min_size), fewest) if min_size < 1 else int(min_size)
    if dates < fewest:
        raise CCPError(f"min_size={min_size} is too small: a regime needs at least {fewest} dates.")
    if 2 * dates > design.periods:
        raise CCPError(
            f"min_size={min_size} is too large: it counts dates, and two regimes of {dates} do not "
            f"fit in {design.periods}."
        )
    return dates


def break_size(min_size: float | None, design: Design, columns: int) -> int:
    """The shortest regime of `breakpoints`, in dates."""
    if design.dates is None:
        if min_size is None:
            return default_break_size(design, columns)
        return min_size_rows(min_size, design, columns, fewest=columns + 1)
    if 2 * (fewest := design.dates_for(columns + 1)) > design.periods:
        raise CCPError(
            f"Too few dates: there are {design.periods}, and two regimes need at least "
            f"{2 * fewest} for this model. Add dates or drop terms."
        )
    return min_size_dates(in_dates(min_size, design) or 0.15, design, fewest)
