"""The joint regression of all regimes, which fixed coefficients need."""

from dataclasses import replace

import numpy as np

from ccpstats.arrays import Bools, Ints
from ccpstats.formula import Design
from ccpstats.intervals import Interval


def joint_design(
    design: Design, regimes: list[Interval], own: Interval, columns: Ints, is_fixed: Bools
) -> tuple[Design, Ints]:
    """Give each regime but the `own` further columns for its coefficients that change.

    Return that design, and the numbers of the `columns` and the further ones in it.
    """
    breaking, exog, names = columns[~is_fixed[columns]], [design.exog.copy()], []
    for number, other in enumerate(regimes):
        if other != own:
            exog.append(np.zeros((design.nobs, len(breaking))))
            exog[-1][other.rows] = design.exog[other.rows, breaking]
            exog[0][other.rows, breaking] = 0
            names += [f"{design.column_names[c]} in regime {number}" for c in breaking]
    joint = replace(
        design,
        exog=np.hstack(exog),
        column_names=(*design.column_names, *names),
        kept_terms=(*design.kept_terms, *names),
    )
    return joint, np.append(columns, design.ncoef + np.arange(len(names)))
