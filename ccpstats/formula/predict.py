"""New data, coded as a design's own rows were."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats
from ccpstats.errors import CCPError
from ccpstats.formula.coder import Coder
from ccpstats.formula.recipe import Recipe
from ccpstats.formula.scope import Scope


class Coded(NamedTuple):
    """On the frame's own index, with NaN in the rows that lack an input."""

    exog: pd.DataFrame
    exposure: Floats | None


def code_frame(
    recipe: Recipe | None,
    frame: pd.DataFrame,
    columns: Collection[str],
    fallback: Scope,
    *,
    exposed: bool = True,
) -> Coded:
    """Compute the named `columns`, and if `exposed` the exposure. The frame needs nothing else."""
    if recipe is None:
        raise CCPError(
            "This result was stored by ccpstats 0.1, which did not keep the formula's transforms "
            "and levels, so it cannot code new data. Run the analysis again."
        )
    coder = Coder.of(recipe, fallback)
    # Any others are those of other regimes in a joint fit, and are 0 in this one.
    known = [name for name in columns if name in coder.column_names]
    places = [coder.column_names.index(name) for name in known]
    factors = [name for place in places for name in coder.terms.get(coder.owners[place] or "", ())]
    exposure = coder.exposure if exposed else None
    values = np.full((len(frame), len(places) + 1), np.nan)
    if len(frame):
        rows = coder.rows(frame, [*factors, *filter(None, [exposure])])
        coder.require_same_meaning(frame, rows)
        used = rows.complete
        sizes = rows.numbers(exposure, used) if exposure else np.ones(used.sum())
        values[rows.timeline.rows[used]] = np.column_stack(
            [coder.code(rows, used)[:, places], sizes]
        )
    exog = pd.DataFrame(values[:, :-1], frame.index, known).reindex(
        columns=list(columns), fill_value=0.0
    )
    return Coded(exog, values[:, -1] if exposure else None)
