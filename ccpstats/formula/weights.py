"""Precision weights, and the trials that successes are counted out of."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Floats
from ccpstats.errors import CCPError, counted
from ccpstats.formula.design import Design
from ccpstats.formula.factors import Factor
from ccpstats.time.labels import label_text


def weightless_rows(factors: dict[str, Factor], names: Collection[str], labels: pd.Index) -> Bools:
    """Mask the rows where one of the factors with these `names` is 0, and refuse worse."""
    none = np.zeros(len(labels), dtype=bool)
    complete = ~np.any([none, *(f.missing for n, f in factors.items() if n not in names)], axis=0)
    for name in names:
        if not factors[name].is_numeric:
            raise CCPError(f"{name} must hold numbers.")
        values = np.asarray(factors[name].values)[:, 0]
        for fault, rows in {"negative": values < 0, "missing": np.isnan(values) & complete}.items():
            if rows.any():
                raise CCPError(
                    f"{name} is {fault} in {counted(int(rows.sum()), 'row')}, first at "
                    f"{label_text(labels[rows][:1])[0]}. Correct it, or set it to 0 to drop a row."
                )
        if not values[complete].any() and complete.any():
            raise CCPError(f"{name} is 0 in every row.")
        none = none | (values == 0)
    return none


def with_weights(design: Design, given: Mapping[str, Floats]) -> Design:
    """Add any "weights" and "trials". Successes become shares, as in statsmodels' GLM."""
    if not given:
        return design
    design = replace(design, weights=np.prod(list(given.values()), axis=0))
    if (trials := given.get("trials")) is None:
        return design
    assert design.recipe is not None
    name, successes = design.response_name, design.response
    if len(wrong := np.flatnonzero((successes < 0) | (successes > trials))):
        raise CCPError(
            f"{name} must count successes, from 0 up to trials={design.recipe.trials!r}, but is "
            f"{successes[wrong[0]]:g} of {trials[wrong[0]]:g} at {design.date(wrong[0])}."
        )
    name = f"{name} / {design.recipe.trials}"
    return replace(design, response=successes / trials, response_name=name)
