"""New data, coded as a design's own rows were; and the terms for which that cannot be done.

A monitor refuses a term whose value in a row depends on more than the last few rows. Such a term
would make the answer depend on how the rows were batched. Code can spell one in too many ways to be
read for it, so each term is tried: on a few rows alone, and among the others.
"""

from collections.abc import Collection, Iterator
from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats
from ccpstats.errors import CCPError
from ccpstats.formula.coder import Coder
from ccpstats.formula.evaluator import depends_on_all_rows
from ccpstats.formula.factors import Factor
from ccpstats.formula.recipe import Recipe
from ccpstats.formula.scope import Scope
from ccpstats.time.timeline import Timeline

ROWS_TRIED, PLACES_TRIED = 400, 5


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


def require_local_terms(coder: Coder, ordered: pd.DataFrame) -> int:
    """Return how many rows back the terms look. `ordered` is the history, in time order."""
    factors = coder.sample.factors
    reach = max(
        int(factor.missing.argmin()) if factor.looks_back else 0 for factor in factors.values()
    )
    frame = ordered.iloc[-(ROWS_TRIED + 2 * reach) :].reset_index(drop=True)
    labels = coder.sample.timeline.labels[-len(frame) :]

    def values(name: str, rows_of: pd.DataFrame, start: int = 0) -> Factor:
        timeline = Timeline(np.arange(len(rows_of)), labels[start : start + len(rows_of)])
        return coder.rows(rows_of, [name], timeline).factors[name]

    def is_local(name: str) -> bool:
        for trial, places in _trials(frame, reach):
            # Values that were made up may lie outside a log's or a spline's range.
            with nullcontext() if trial is frame else suppress(CCPError):
                whole = values(name, trial)
                for place in places:
                    alone = values(name, trial.iloc[place - reach : place + 1], place - reach)
                    if not _agree(whole, place, alone):
                        return False
        return True

    for name in factors.keys() - {*frame.columns}:
        with suppress(CCPError):
            if is_local(name):
                continue
        raise depends_on_all_rows(name)
    return reach


def _trials(frame: pd.DataFrame, reach: int) -> Iterator[tuple[pd.DataFrame, list[int]]]:
    """The rows as they are; and with values missing or extreme, which the history may lack."""
    numbers, middle = frame.select_dtypes("number", "timedelta"), (len(frame) + reach) // 2
    values = numbers.iloc[reach:].to_numpy(dtype=float, na_value=np.nan)
    ends = [np.nan_to_num(sign * values, nan=-np.inf).argmax(axis=0) + reach for sign in (1, -1)]
    spread = np.linspace(reach, len(frame) - 1, PLACES_TRIED).astype(int)
    yield frame, sorted({*spread.tolist(), *np.concatenate(ends)[: 4 * PLACES_TRIED].tolist()})
    is_inside = (np.arange(len(frame)) >= middle - reach) & (np.arange(len(frame)) <= middle)
    gappy = {name: column.mask(is_inside) for name, column in frame.items()}
    yield pd.DataFrame(gappy), [middle]
    for power in (1, -1):
        for factor in (1000.0**power, -(1000.0**power)):
            edited = frame.copy()
            for name, column in numbers.astype(float).items():
                edited[name] = column.mask(column.index == middle, factor * column.abs().max())
            yield edited, [middle]


def _agree(whole: Factor, place: int, alone: Factor) -> bool:
    among, last = whole.take(slice(place, place + 1)), alone.take(slice(-1, None))
    return among.missing[0] == last.missing[0] and among.agrees(last, whole.size)
