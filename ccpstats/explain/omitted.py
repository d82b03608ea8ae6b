"""Checking a causal change against the terms that screening left out."""

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools
from ccpstats.formula import Design
from ccpstats.inference.effects import DirectionTest
from ccpstats.intervals import Interval, rows_to_compare
from ccpstats.invariance.ranking import Gains


def omitted_cause(
    design: Design, kept: Design, mechanism: Bools, around: Interval, row: int
) -> int | None:
    """A term of `design` that explains the change at `row` away, and is not an effect.

    The search saw only the `kept` design, and describes the change by its terms `mechanism`. The
    term must leave less than ``EXPLAINS`` of their likelihood ratio.
    """
    terms = design.find_subset(kept.terms_in(mechanism))
    columns = design.columns_of(terms) & np.isin(design.column_names, kept.column_names)
    if min(map(len, around.split(row))) < rows_to_compare(columns.sum() + 1):
        return None
    gains = Gains(design, [around, *around.split(row)])
    alone, joined = gains.rss(tuple(np.flatnonzero(terms)))
    shares = _evidence(joined, around, row) / max(_evidence(alone, around, row)[0], 1e-9)
    shares[np.isin(design.terms, kept.terms)[gains.terms]] = np.inf
    optional = np.flatnonzero(design.term_of_column >= 0)
    for best in np.argsort(shares)[:3]:
        own = np.arange(columns.sum() + 1) == columns.sum()
        variables = np.vstack(
            [design.exog[:, columns].T, design.exog[:, optional[best]], design.response]
        )
        direction = DirectionTest(variables[:, around.rows], row - around.start)
        if (
            shares[best] < tuning.EXPLAINS
            and direction.factor_changes(own, np.ptp(variables[:-1], axis=1) > 0).led
        ):
            return int(gains.terms[best])
    return None


def _evidence(rss: np.ndarray, around: Interval, row: int) -> np.ndarray:
    """Likelihood ratios for a change at `row`, from sums of squares on the whole and each side."""
    rows = np.array([len(piece) for piece in (around, *around.split(row))])
    return (rows * [1, -1, -1]) @ np.log(rss / rows[:, None])
