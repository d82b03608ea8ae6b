"""The design that the tests and the dating work on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ccpstats.adjust.features import RESPONSE, Catalogue, Feature
from ccpstats.adjust.model import Model
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.design import Design
from ccpstats.engines.weighted import Spread
from ccpstats.inference import Sample
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, Spans

# Tuned: the level at which a subset is given a lag of its own, and the blocks that decide it.
OWN_LAG_LEVEL, BLOCKS = 1e-4, 4


@dataclass(frozen=True, eq=False)
class Working:
    """A design with the user's subsets, on those of the user's `rows` that can be used."""

    design: Design
    rows: Ints
    spread: Spread | None = None

    @classmethod
    def literal(cls, design: Design) -> Working:
        return cls(design, np.arange(design.nobs))

    def inner(self, row: int) -> int:
        """The first working row from the user's `row` on."""
        return int(np.searchsorted(self.rows, row))

    def inner_interval(self, interval: Interval) -> Interval:
        return Interval(self.inner(interval.start), self.inner(interval.stop))

    def outer(self, point: int) -> int:
        """The user's row at which a regime starts: the next after the old regime's last."""
        return int(self.rows[point - 1]) + 1


def working_design(design: Design, catalogue: Catalogue, model: Model) -> Working:
    """Add the features, filter out the echoes, divide by the scale, and leave out the outliers."""
    added, rows = model.added, np.flatnonzero(model.usable())
    variables = np.vstack([design.exog.T, catalogue.evaluate(added), design.response])
    spread, common = None, model.scale
    if model.spread:
        columns = np.array([feature.column for feature in model.spread])
        shapes = catalogue.evaluate(list(model.spread))
        spread = Spread(columns, shapes, np.array(list(model.spread.values())))
        spread, common = spread._replace(shapes=shapes[:, rows]), common / spread.scale()
    is_gaussian = model.glm is None
    variables = (model.filtered(variables) / common if is_gaussian else variables)[:, rows]
    masks = design.masks
    base = replace(design.take(rows), response=variables[-1], exog=variables[: design.ncoef].T)
    # A lag is in every subset; a curve enters with its terms.
    enters = [np.asarray(masks[:, [] if f.lag else [*f.columns]].all(axis=1)) for f in added]
    working = Working(
        _with_columns(base, added, variables[design.ncoef : -1], enters), rows, spread
    )
    if not (is_gaussian and (echoes := model.echoes)):
        return working
    lag = Feature("lag", RESPONSE, max(echoes, key=lambda lag: abs(echoes[lag])))
    values = (catalogue.evaluate([lag]) / common)[:, rows]
    everywhere = _with_columns(working.design, [lag], values, [np.ones(len(masks), dtype=bool)])
    wanted = _wants_own_lag(working, everywhere, [*map(working.inner, model.cuts)])
    if not wanted.any():
        return working
    return replace(working, design=_with_columns(working.design, [lag], values, [wanted]))


def _with_columns(
    design: Design, features: list[Feature], values: Floats, enters: list[Bools]
) -> Design:
    if not features:
        return design
    return replace(
        design,
        exog=np.vstack([design.exog.T, values]).T,
        column_names=(*design.column_names, *map(repr, features)),
        term_of_column=np.append(design.term_of_column, [-1] * len(features)),
        own_masks=np.column_stack([design.masks, *enters]),
    )


def _wants_own_lag(working: Working, including: Design, cuts: list[int]) -> Bools:
    """Which subsets a lag of the response improves, with its own slope in each of some blocks.

    The filter suits one regression. It can make another look calmer than it is, and it hides a
    change in the persistence itself; the lag undoes both.
    """
    without = working.design
    n, margin = without.nobs, including.most_columns + 5
    edges = [0, n]
    for row in [*cuts, *(n * np.arange(1, BLOCKS) // BLOCKS).tolist()]:
        if min(abs(row - edge) for edge in edges) >= margin:
            edges.append(row)
    spans = Spans.of(without.whole.split(*sorted(edges)[1:-1]))
    subsets = np.arange(len(without.subsets))

    def log_rss(design: Design) -> Floats:
        sample, rss = Sample(design, spread=working.spread), np.empty((len(subsets), len(spans)))
        for block in sample.blocks(subsets, len(spans)):
            rss[block] = sample.engine.fit(sample.masks[block], spans).rss
        return np.log(rss + TINY)

    df = spans.stops - spans.starts - including.masks.sum(axis=1, keepdims=True)
    gains = (df * (log_rss(without) - log_rss(including))).sum(axis=1)
    return gains > special.chdtri(len(spans), OWN_LAG_LEVEL)
