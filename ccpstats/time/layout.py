"""Rows that share a date, and the units of a panel."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.arrays import Ints
from ccpstats.errors import CCPError
from ccpstats.frames import find_column, plain

# Columns are tried as units on this many rows first, which rules most of them out.
FIRST_ROWS = 5000


class Layout(NamedTuple):
    """The number of each row's date, and of its unit among the `names`."""

    dates: Ints
    units: Ints | None = None
    names: pd.Index | None = None


def date_numbers(clock: pd.Index) -> Ints:
    """Count the distinct times of a sorted `clock`, from 0."""
    return np.append(0, np.cumsum(clock[1:] != clock[:-1]))


def unit_numbers(frame: pd.DataFrame, unit: Hashable, rows: Ints) -> tuple[Ints, pd.Index]:
    """Number the units of `rows` in the order of their names; -1 where there is none."""
    column = plain(find_column(frame, unit, "unit"), rows)
    try:
        numbers, names = pd.factorize(column, sort=True)
    except TypeError:
        raise CCPError(f"unit={unit!r} must hold names or numbers, one for each row.") from None
    return numbers, pd.Index(names.tolist(), name=unit, tupleize_cols=False)


def likely_unit(frame: pd.DataFrame, rows: Ints, dates: Ints) -> Hashable | None:
    """A column or index level whose values recur from date to date, and never within one."""
    for name in (*filter(None, frame.index.names), *frame.columns):
        try:
            if all(
                are_units(unit_numbers(frame, name, rows[:most])[0], dates[:most], most is None)
                for most in (FIRST_ROWS, None)
            ):
                return name
        except CCPError:
            continue
    return None


def are_units(numbers: Ints, dates: Ints, must_recur: bool = True) -> bool:
    """Whether no number comes twice on a date, and on average each comes on two dates."""
    pairs = pd.Index(dates * (numbers.max() + 2) + numbers)
    return pairs.is_unique and (not must_recur or 2 * len(np.unique(numbers)) <= len(numbers))
