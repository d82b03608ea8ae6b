"""The structural breaks that `ccp` sets beside its causal change points."""

from dataclasses import replace
from typing import Any

import numpy as np

from ccpstats.adjust import Model, Transformed
from ccpstats.adjust.transform import net_design
from ccpstats.engines.glm import OffsetWeights, fit_pieces
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.progress import Progress
from ccpstats.settings import Settings
from ccpstats.structural import Dating, date_breaks
from ccpstats.structural.dating import bic


def structural_breaks(design: Design, model: Model, settings: Settings) -> Dating:
    """Bai and Perron's breaks, net of the model's calendar, polynomial trend and outliers.

    A statsmodels fit for each segment would take hours, so the default engine always does this.
    """
    # An effect's own step must not be taken out with the trend.
    design = net_design(design, model.with_steps(model.effect_breaks))
    rows = np.delete(np.arange(design.nobs), model.outlier_rows)
    clean = Transformed(design.take(rows) if len(model.outlier_rows) else design, rows)
    if family := model.glm:
        # Weighted as the GLM of the model's pieces, the sum of squares is Pearson's.
        own, breaks = clean.design, {*map(clean.renumbered, model.breaks)} - {0, len(rows)}
        glm = fit_pieces(
            family,
            own.response,
            own.exog.T,
            OffsetWeights.of(own),
            own.whole.split(*sorted(breaks)),
        )
        weighted: dict[str, Any] = {
            "response": glm.working(own.offset) * glm.roots,
            "exog": own.exog * glm.roots[:, None],
        }
        clean = Transformed(replace(own, **weighted, weights=None), rows)
    full = clean.design.weighted().full_regression()
    sample = Sample(full, progress=Progress(settings.progress))
    dating = date_breaks(sample, min(settings.min_size, len(rows) // 2), settings.exact)
    if family and (lacking := len(rows) - dating.rss[0]) > 0:
        # As in the tests, the dispersion is at least 1. Near separation it is estimated as 0.
        criterion = bic(dating.rss + lacking, len(rows), len(sample.basis(0, sample.whole)))
        dating = replace(dating, chosen=min(dating.chosen, int(criterion.argmin())))
    return replace(dating, partitions=[[*map(clean.original, p)] for p in dating.partitions])
