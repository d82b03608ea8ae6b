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
from ccpstats.inference.segments import Partitions, best_cuts, cut_price, first_grid
from ccpstats.inference.ties import tie_share
from ccpstats.intervals import Spans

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

    A causal change shows in every regression. So a term goes if it changes near a cut, given the
    others and the response, and that cut goes with it.
    """
    inside, n = np.ones(len(design.terms), dtype=bool), design.nobs
    cuts, reach = cuts_of(np.arange(design.ncoef)), max(NEAR * n, margin)
    if not (cuts and inside.any()):
        return np.arange(design.ncoef)
    optional = np.flatnonzero(design.term_of_column >= 0)
    own = [_own_cuts(design, column, margin) for column in optional.tolist()]
    for place in np.argsort([-found.gains[0] for found in own]):
        term = design.term_of_column[optional[place]]
        near = [cut for cut in cuts if any(abs(cut - row) < reach for row in own[place].cuts[0])]
        if near and inside[term]:
            inside[term] = False
            others = cuts_of(np.flatnonzero(design.columns_of(inside)))
            has_gone = any(all(abs(cut - other) > margin for other in others) for cut in near)
            if has_gone and len(others) <= len(cuts):
                cuts = others
            else:
                inside[term] = True
    return np.flatnonzero(design.columns_of(inside))


def _own_cuts(design: Design, column: int, margin: int) -> Partitions:
    """Where the column's coefficients on the others and the response change."""
    others = np.column_stack([np.delete(design.exog, column, axis=1), design.response])
    engine = MomentsEngine(design.exog[:, column], others, design.ncoef)
    masks = np.ones((1, design.ncoef), dtype=bool)
    variance = engine.fit(masks, Spans.of([design.whole])).rss[0, 0] / design.nobs + 1e-300

    def cost(spans: Spans) -> Floats:
        rss, rank = engine.fit(masks, spans)
        return rss / variance + rank

    price = cut_price(np.array([design.ncoef]))
    return best_cuts(cost, price, first_grid(design.nobs, margin), margin)
