"""Terms that the search sets aside: functions of time alone, and repeats of another term."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats
from ccpstats.formula.design import Design
from ccpstats.time.clock import Clock

# A column follows a rule if it is off by less than this share of its variance, as rounding and
# months of unequal length may make it.
MISFIT = 1e-6
# A period is sought among so many returns to the first value, and checked on so many rows.
MOST_RETURNS, FIRST_ROWS, CHECKED_ROWS = 400, 1000, 20_000
# A column repeats another if a line in that leaves less than this share of its variance.
REPEAT_MISFIT = 1e-12


def time_terms(design: Design, among: Collection[str] | None = None) -> dict[str, str]:
    """Name each such term, of all or `among` some, as part of the "trend" or of the "calendar".

    A term is one if its columns follow a rule in time, or all the variables in it do.
    """
    clock, owners, found = Clock.of(design), np.array(design.owners), {}

    def follow_rules(variables: list[Floats]) -> bool:
        return bool(variables) and all(_follows_a_rule(variable, clock) for variable in variables)

    for term in (*design.terms, *design.kept_terms) if among is None else among:
        columns = [values for values in design.exog.T[owners == term] if np.ptp(values)]
        if columns and (follow_rules(columns) or follow_rules(_variables(design, term))):
            found[term] = "calendar" if _turns(columns[0]) > 2 else "trend"
    return found


def without_time_terms(design: Design, kinds: Collection[str]) -> Design:
    """Set aside the terms of these `kinds`, for the model of time to take over."""
    if not {"trend", "calendar"} & set(kinds) or design.time_terms == {}:
        return design
    found = {term: kind for term, kind in time_terms(design).items() if kind in kinds}
    ones = np.ones(design.nobs)
    if not found or not follows(ones, design.exog.T):  # through the origin, a trend means more
        return design
    owners = np.array(design.owners)
    dropped = np.isin(owners, list(found))
    rest = design.with_columns(~dropped)
    if not follows(ones, rest.exog.T):  # as in 0 + C(month)
        rest = rest.with_intercept()
    return replace(
        rest,
        written_terms=design.terms,
        time_terms=found,
        time_columns=design.exog[:, dropped],
        time_owners=tuple(owners[dropped].tolist()),
    )


def follows(values: Floats, columns: Floats, misfit: float = MISFIT) -> bool:
    """Whether the rows of `columns` span `values`."""
    columns = columns / (np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300)
    rest = values - np.linalg.lstsq(columns.T, values, rcond=None)[0] @ columns
    return bool(np.mean(rest**2) <= misfit * (values.var() or 1))


def _follows_a_rule(values: Floats, clock: Clock) -> bool:
    if len(values) < 8 or not np.isfinite(values).all() or not np.ptp(values):
        return False
    values = (values - values.mean()) / values.std()
    return _is_polynomial(values, clock) or _is_sine(values, clock) or _is_periodic(values, clock)


def _is_polynomial(values: Floats, clock: Clock) -> bool:
    """Whether it is at most a cubic in elapsed time or the row's number, or a line in the year."""
    if _turns(values) > 2:
        return False
    bases = [np.vander(time, 4).T for time in (clock.line, np.linspace(-1, 1, len(values)))]
    if clock.dates is not None and clock.dates.year.nunique() > 2:
        bases.append(np.vander(clock.dates.year.to_numpy() - clock.dates[0].year, 2).T)
    return any(follows(values, basis) for basis in bases)


def _is_sine(values: Floats, clock: Clock) -> bool:
    """A sine's second difference is a multiple of itself."""
    even = np.flatnonzero(clock.ticks[2:] - clock.ticks[:-2] == 2) + 1
    bends = values[even - 1] + values[even + 1] - 2 * values[even]
    if len(even) < 8 or not np.ptp(bends):
        return False
    columns = np.vstack([values[even], np.ones(len(even))])
    # A few rows, in no rhythm, rule out most series at once.
    few = (np.arange(FIRST_ROWS) * 0.618034 % 1 * len(even)).astype(int)
    is_likely = len(even) < FIRST_ROWS or follows(bends[few], columns[:, few], 0.1)
    return is_likely and follows(bends, columns)


def _is_periodic(values: Floats, clock: Clock) -> bool:
    """Whether a place in some cycle, which most rows share with another, fixes the value."""
    if 3 * len(np.unique(values.round(6))) > 2 * len(values) or _turns(values) < 3:
        return False
    returns = clock.ticks[np.abs(values - values[0]) < 1e-9][1:MOST_RETURNS]
    ticks, head = clock.ticks[:CHECKED_ROWS], values[:CHECKED_ROWS]

    def repeats(period: int) -> bool:
        """A quick look at the first rows, which rules out nearly all periods."""
        later = np.searchsorted(ticks, wanted := ticks[:FIRST_ROWS] + period).clip(
            max=len(ticks) - 1
        )
        return bool(
            np.all((ticks[later] != wanted) | (np.abs(head[later] - head[:FIRST_ROWS]) < 0.01))
        )

    periods = (ticks % p for p in returns if p <= clock.ticks[-1] / 3 and repeats(p))
    days = [clock.dates.day_of_year.to_numpy()] if clock.dates is not None else []
    for phase in chain(map(clock.phase, clock.cycles), days, periods):
        _, first, groups = np.unique(phase[:CHECKED_ROWS], return_index=True, return_inverse=True)
        if 3 * len(first) <= 2 * len(groups) and np.allclose(
            values[: len(groups)], values[first][groups], atol=1e-6
        ):
            return True
    return False


def _turns(values: Floats) -> int:
    """How often the values go from rising to falling, or back."""
    moves = np.diff(values)
    return int(np.count_nonzero(np.diff(np.sign(moves[np.abs(moves) > 1e-12 * np.ptp(values)]))))


def _variables(design: Design, term: str) -> list[Floats]:
    """The data's columns that a term names, as numbers; none if it may use other data too."""
    recipe, words = design.recipe, set(re.findall(r"(?<![\w.])\w+(?![\w(])", term))
    if recipe is None or "`" in term or "Q(" in term:
        return []
    captured = words & recipe.values.keys() - {*recipe.columns}
    if not all(np.isscalar(recipe.values[word]) for word in captured):
        return []
    variables = []
    for name in words & set(recipe.source.columns):
        column = (
            pd.Series(range(design.nobs))
            if name == recipe.time
            else recipe.source[name].iloc[design.rows]
        )
        is_numeric = column.dtype.kind in "biuf"
        numeric = column if is_numeric else pd.to_numeric(column.astype(object), errors="coerce")
        numbers = numeric.to_numpy(float, na_value=np.nan)
        # Names of months and the like get codes in no order, which only a cycle can explain.
        variables.append(
            np.sin(pd.factorize(column)[0] ** 2.0) if np.isnan(numbers).any() else numbers
        )
    return variables


def for_the_model(design: Design, adjust: Collection[str]) -> Design:
    """Set aside the terms that repeat another, and those that the model of time takes over."""
    timeless = without_time_terms(design, adjust)
    if not adjust or not (repeats := repeated_terms(timeless)):
        return timeless
    notes = [
        f"{term} is {first} in other units, so the tests take the two as one. Drop one of them."
        for term, first in repeats.items()
    ]
    return replace(
        timeless.with_columns(~np.isin(timeless.owners, list(repeats))),
        written_terms=design.terms,
        repeats=repeats,
        doubts=(*design.doubts, *notes),
    )


def repeated_terms(design: Design) -> dict[str, str]:
    """Each optional term of one column that is a linear function of a kept or an earlier one."""
    owners, widths = design.owners, Counter(design.owners)
    varying = [k for k in np.flatnonzero(np.ptp(design.exog, axis=0)) if widths[owners[k]] == 1]
    columns = sorted(varying, key=lambda column: design.term_of_column[column] >= 0)
    if len(columns) < 2:
        return {}
    factors = Counter(factor for term in design.terms for factor in design.factors_of(term))
    are_alike = np.corrcoef(design.exog.T[columns]) ** 2 > 1 - REPEAT_MISFIT
    repeats = {}
    for place, first in enumerate(are_alike.argmax(axis=1).tolist()):
        term = owners[columns[place]]
        # An interaction needs its main effects, so those stay.
        is_alone = (
            term in design.terms and max(map(factors.__getitem__, design.factors_of(term))) == 1
        )
        if first < place and is_alone:
            repeats[term] = owners[columns[first]]
    # Without an intercept, a change of origin is a different regression.
    return repeats if repeats and follows(np.ones(design.nobs), design.exog.T) else {}
