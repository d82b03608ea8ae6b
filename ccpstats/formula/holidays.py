"""The holidays' columns of a design, and what they say of how its rows are dated."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.formula.design import Design
from ccpstats.time.clock import END, START, Clock
from ccpstats.time.holidays import coverage_doubts, holiday_counts, holiday_years, read_holidays


def with_given_holidays(design: Design, given: Any) -> Design:
    """Add what the user gave as ``holidays=``, and keep it in the recipe for later rows."""
    assert design.recipe is not None
    clock = Clock.of(design)
    # The first span may turn out to start earlier.
    holidays = read_holidays(given, holiday_years(clock)[0] - 1)
    dated_by = None if clock.knows_spans else _dated_by(design, holidays)
    design = replace(design, recipe=replace(design.recipe, holidays=holidays), dated_by=dated_by)
    doubts = coverage_doubts(holidays, holiday_years(Clock.of(design)))
    return with_holidays(design, holidays).with_doubts(doubts)


def with_holidays(rows: Design, holidays: str | pd.Series | None) -> Design:
    """The rows with a column for each holiday that falls among them."""
    if holidays is None:
        return rows
    counts = holiday_counts(Clock.of(rows), holidays)
    return replace(rows, holidays=None if counts.empty else counts.to_numpy())


def _dated_by(design: Design, holidays: str | pd.Series) -> str:
    """The custom, unless the holidays fit the response better otherwise, by Schwarz's criterion.

    The fit is to the changes from one date to the next, which trends and steps hardly touch. Where
    rows are whole months, it is to those over a year, since fixed holidays are part of the season.
    """
    clock, firsts = Clock.of(design.take(design.edges[:-1])), design.edges[:-1]
    lag = max(12 // clock.months, 1) if clock.months else 1
    sums = np.add.reduceat(np.column_stack([design.exog, design.response]), firsts)
    means = sums / np.diff(design.edges)[:, None]
    if (n := len(means) - lag) <= design.ncoef + 2:
        return clock.dated_by

    def criterion(dated_by: str) -> float:
        counts = holiday_counts(replace(clock, dated_by=dated_by), holidays)
        levels = np.column_stack([counts.sum(axis=1).reindex(range(n + lag), fill_value=0), means])
        changes = levels[lag:] - levels[:-lag]
        changes -= changes.mean(axis=0)
        changes /= np.abs(changes).max(axis=0) + 1e-300
        columns, response = changes[:, :-1], changes[:, -1]
        rest = response - columns @ np.linalg.lstsq(columns, response, rcond=None)[0]
        price = 0.0 if dated_by == clock.dated_by else np.log(n)
        return float(n * np.log(rest @ rest + 1e-20) + price)

    return min(dict.fromkeys([clock.dated_by, START, END]), key=criterion)
