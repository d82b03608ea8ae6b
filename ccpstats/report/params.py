"""The regimes' coefficients side by side, as statsmodels' ``summary_col`` sets them out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.report.summary import Table

REGIMES_ACROSS = 4
PARAMS_KEY = (
    "The coefficients are those of the formula alone, fitted in each regime, with the dates taken "
    "as known. Standard errors are in parentheses."
)
UNADJUSTED = " Unlike those of explain(), they leave out what the tests allowed for."


class Estimates(NamedTuple):
    """The coefficients and their standard errors, a row for each regime; and any R-squared."""

    params: pd.DataFrame
    std_errs: pd.DataFrame
    r_squared: Sequence[float]


def params_tables(design: Design, regimes: Sequence[Interval], found: Estimates) -> list[Table]:
    """A column for each regime, in as many tables as that takes. What is unknown stays blank."""
    params = found.params.dropna(axis=1, how="all")
    stubs = ["From", "To", *(stub for name in params for stub in (name, "")), "No. Observations"]
    has_r_squared = not np.isnan(found.r_squared).all()
    columns = []
    for number, regime in enumerate(regimes):
        cells = [design.date(regime.start), design.date(regime.stop - 1)]
        for name, value in params.iloc[number].items():
            std_err = _number(found.std_errs[name].iloc[number])
            cells += [_number(value), f"({std_err})" if std_err and _number(value) else ""]
        cells.append(f"{len(regime):,}")
        columns.append(
            [*cells, _number(round(found.r_squared[number], 4) + 0.0)] if has_r_squared else cells
        )
    if has_r_squared:
        stubs.append("R-squared")
    tables = []
    for first in range(0, len(regimes), REGIMES_ACROSS):
        shown = columns[first : first + REGIMES_ACROSS]
        header = ["Coefficients", *(f"Regime {first + k}" for k in range(len(shown)))]
        body = list(zip(stubs, *shown, strict=True))
        tables.append(Table("", header, body, "l" + "r" * len(shown)))
    return tables


def _number(value: float) -> str:
    if not np.isfinite(value):
        return ""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.3e}"
