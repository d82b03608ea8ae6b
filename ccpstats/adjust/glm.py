"""Choosing lags and curves for a GLM: the same pilot, on the linearised regression."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccpstats.adjust.family import blocks
from ccpstats.adjust.features import Catalogue
from ccpstats.adjust.model import Model
from ccpstats.adjust.pilot import Pilot
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.design import Design
from ccpstats.engines import MomentsEngine
from ccpstats.engines.families import Family
from ccpstats.engines.glm import GLMEngine, fit_pieces
from ccpstats.inference.segments import cut_price
from ccpstats.inference.tails import TINY
from ccpstats.inference.ties import tie_share
from ccpstats.intervals import GRID_POINTS, thin

# Tuned: the share of the sample within which a cut may stand for a term's own change.
NEAR = 0.15


def glm_model(
    design: Design,
    catalogue: Catalogue,
    wild: Bools,
    allowed: set[str],
    margin: int,
    family: Family,
) -> Model:
    """Fit the pilot on the terms that do not look like effects."""
    y = np.where(wild, np.median(design.response), design.response)
    engine = GLMEngine(y, catalogue.variables[:-1].T, 0, family, design.offset)

    def pilot(columns: Ints) -> Pilot:
        working = _linearised(y, catalogue.variables[columns], design.offset, family)
        return Pilot(catalogue, columns, wild, allowed, margin, tie_share(y), working)

    def dated(cuts: list[int], columns: Ints) -> list[int]:
        cuts, mask = list(cuts), np.isin(np.arange(design.ncoef), columns)[None]
        for place, cut in enumerate(cuts):
            around = design.whole.around(cuts)[place]
            cuts[place] = engine.likeliest(mask, around, around.interior(margin), cut)
        return cuts

    columns = _reference(design, lambda own: dated(pilot(own).plain_cuts(), own), margin)
    model = pilot(columns).fit()
    return replace(model, cuts=dated(model.cuts, columns), scale=np.ones(design.nobs))


def _linearised(
    y: Floats, columns: Floats, offset: Floats, family: Family
) -> tuple[Floats, Floats]:
    """A response and a scale for which least squares mimics the GLM."""
    glm = fit_pieces(family, y, columns, offset, blocks(len(y), len(columns)))
    # Rows that a separated fit all but ignores would otherwise have responses without bound.
    roots = np.maximum(glm.roots, 0.05 * np.sqrt(np.mean(glm.roots**2)))
    return glm._replace(roots=roots).working(offset), np.mean(roots) / roots


def _reference(design: Design, cuts_of: Callable[[Ints], list[int]], margin: int) -> Ints:
    """The columns without the likely effects.

    Leaving out a cause that shifts draws a cut towards its date. So a term that changes, given the
    others and the response, goes if that does not happen.
    """
    inside = np.ones(len(design.terms), dtype=bool)
    cuts, optional = cuts_of(np.arange(design.ncoef)), np.flatnonzero(design.term_of_column >= 0)
    own = [(*_own_change(design, column, margin), column) for column in optional.tolist() if cuts]
    for place, (gain, row, column) in enumerate(sorted(own, reverse=True)):
        term, distance = design.term_of_column[column], _distance(cuts, row)
        if gain > 0 and inside[term] and (place == 0 or distance < NEAR * design.nobs):
            inside[term] = False
            others = cuts_of(np.flatnonzero(design.columns_of(inside)))
            if len(others) <= len(cuts) and _distance(others, row) > max(distance - margin, margin):
                cuts = others
            else:
                inside[term] = True
    return np.flatnonzero(design.columns_of(inside))


def _distance(cuts: list[int], row: int) -> float:
    return min((abs(cut - row) for cut in cuts), default=np.inf)


def _own_change(design: Design, column: int, margin: int) -> tuple[float, int]:
    """The gain beyond its price, and the row, of the column's clearest change given all else."""
    others = np.column_stack([np.delete(design.exog, column, axis=1), design.response])
    engine = MomentsEngine(design.exog[:, column], others, design.ncoef)
    masks, splits = (
        np.ones((1, design.ncoef), dtype=bool),
        thin(design.whole.interior(margin), GRID_POINTS),
    )
    whole, left, right = engine.fit_sides(masks, design.whole, splits)
    gains = design.nobs * np.log((whole.rss + TINY) / (left.rss + right.rss + TINY))[0]
    return float(gains.max() - design.ncoef - cut_price(design.ncoef)), int(splits[gains.argmax()])
