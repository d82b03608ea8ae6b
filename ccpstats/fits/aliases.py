"""What a regime's rows cannot estimate.

A column that is a combination of earlier ones there is an *alias*. A coefficient is estimable if
it has no part in any, and a prediction is if its row keeps them all.
"""

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Ints
from ccpstats.engines.basis import orthonormal
from ccpstats.formula import Design
from ccpstats.intervals import Interval

# A smaller share of an alias is rounding.
NEGLIGIBLE = 1e-7


def aliases_of(design: Design, regime: Interval, columns: Ints) -> pd.DataFrame | None:
    """A column for each alias, with its weight on each independent one; None if there are none."""
    exog, names = design.exog[regime.rows, columns], pd.Index(design.column_names)[columns]
    basis, needed = orthonormal(exog.T)
    if len(needed) == len(columns):
        return None
    gone, lengths = np.delete(np.arange(len(columns)), needed), np.linalg.norm(exog, axis=0)
    weights = np.linalg.solve(np.triu(basis @ exog[:, needed]), basis @ exog[:, gone])
    weights[np.abs(weights) * lengths[needed, None] <= NEGLIGIBLE * lengths[gone]] = 0
    return pd.DataFrame(weights, names[needed], names[gone])


def involved(aliases: pd.DataFrame) -> list[str]:
    """The columns that are aliases, or have a part in one."""
    return [*aliases.index[(aliases != 0).any(axis=1)], *aliases.columns]


def broken_aliases(exog: pd.DataFrame, aliases: pd.DataFrame) -> Bools:
    """By row and alias: whether the row's own value is not the combination's."""
    parts, own = (exog[names].to_numpy(dtype=float) for names in aliases.axes)
    weights = aliases.to_numpy()
    return np.abs(own - parts @ weights) > NEGLIGIBLE * (
        np.abs(own) + np.abs(parts) @ np.abs(weights)
    )
