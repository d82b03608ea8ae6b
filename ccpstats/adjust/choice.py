"""Finding out what the data need."""

from collections.abc import Collection

import numpy as np

from ccpstats.adjust.features import Catalogue
from ccpstats.adjust.model import Model
from ccpstats.adjust.outliers import tame
from ccpstats.adjust.pilot import Pilot
from ccpstats.adjust.reference import references
from ccpstats.adjust.working import Working, working_design
from ccpstats.arrays import Bools, Ints
from ccpstats.design import Design
from ccpstats.inference.ties import tie_share, variance_floor

ADJUSTMENTS = ("dynamics", "curvature", "spread", "outliers")
# Tuned: the rows that a piece needs beyond one for each coefficient.
SPARE_ROWS = 5


def choose_model(design: Design, allowed: Collection[str], min_size: int) -> Model:
    """Choose among the `allowed` adjustments. Too few rows to choose by give the literal model."""
    literal = Model.blank(np.zeros(design.nobs, dtype=bool))
    margin = max(min(min_size, design.nobs // 20), design.ncoef + SPARE_ROWS)
    if not allowed or design.nobs < 2 * margin:
        return literal
    (catalogue, wild), ties = _catalogue(design, "outliers" in allowed), tie_share(design.response)

    def fit(columns: Ints) -> Model:
        return Pilot(catalogue, columns, wild, allowed, margin, ties).fit()

    models = [fit(np.arange(design.ncoef))]
    if models[0].cuts:
        curves = catalogue.evaluate([feature for feature in models[0].added if not feature.lag])
        for columns in references(design, catalogue.variables, curves, variance_floor(ties)):
            models.append(fit(columns))
            if not models[-1].cuts:
                break
    # A term left out wrongly shows in cuts that it would have saved.
    model = min(models, key=lambda model: len(model.cuts))
    width = design.most_columns + len(model.added) + bool(model.echoes)
    return model if model.usable().sum() >= 2 * (width + 2) else Model.blank(wild)


def apply_model(design: Design, model: Model) -> Working:
    """Turn the user's regression into one whose noise is independent and of one size."""
    if not model.names:
        return Working.literal(design)
    return working_design(design, catalogue_of(design, model), model)


def catalogue_of(design: Design, model: Model) -> Catalogue:
    """The catalogue from which `model` was chosen."""
    return _catalogue(design, bool(model.outliers.any()))[0]


def _catalogue(design: Design, tamed: bool) -> tuple[Catalogue, Bools]:
    variables, wild = np.vstack([design.exog.T, design.response]), np.zeros(design.nobs, dtype=bool)
    if tamed:
        variables, wild = tame(variables)
    return Catalogue(design, variables), wild
