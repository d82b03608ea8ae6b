"""Finding out what the data need."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ccpstats.adjust.family import blocks, choose_family
from ccpstats.adjust.features import Catalogue
from ccpstats.adjust.model import Model
from ccpstats.adjust.outliers import tame
from ccpstats.adjust.pilot import Pilot
from ccpstats.adjust.reference import references
from ccpstats.adjust.working import Working, working_design
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.design import Design
from ccpstats.engines.families import FAMILIES, GAUSSIAN, Family
from ccpstats.engines.glm import fit_pieces
from ccpstats.inference.ties import tie_share, variance_floor

ADJUSTMENTS = ("dynamics", "curvature", "spread", "outliers", "family")
# Tuned: the rows that a piece needs beyond one for each coefficient.
SPARE_ROWS = 5


def choose_model(
    design: Design, allowed: Collection[str], min_size: int, family: str | None = None
) -> Model:
    """Choose among the `allowed` adjustments, for the user's `family` if one was given."""
    name = family or (choose_family(design) if "family" in allowed else GAUSSIAN)
    model = _choose(design, set(allowed) - {"family"}, min_size, FAMILIES[name])
    model.family, model.family_was_chosen = name, not family and name != GAUSSIAN
    return model


def apply_model(design: Design, model: Model) -> Working:
    """Turn the user's regression into one whose noise is independent and of one size."""
    if set(model.names) <= {"family"}:
        return Working.literal(design)
    return working_design(design, catalogue_of(design, model), model)


def catalogue_of(design: Design, model: Model) -> Catalogue:
    """The catalogue from which `model` was chosen."""
    return _catalogue(design, bool(model.outliers.any()), FAMILIES[model.family])[0]


def _choose(design: Design, allowed: set[str], min_size: int, family: Family | None) -> Model:
    """Too few rows to choose by give the literal model."""
    margin = max(min(min_size, design.nobs // 20), design.ncoef + SPARE_ROWS)
    if not allowed or design.nobs < 2 * margin:
        return Model.blank(np.zeros(design.nobs, dtype=bool))
    catalogue, wild = _catalogue(design, "outliers" in allowed, family)
    ties = tie_share(design.response)

    def fit(columns: Ints) -> Model:
        if family is None:
            return Pilot(catalogue, columns, wild, allowed, margin, ties).fit()
        working = _linearised(design, catalogue.variables[columns], wild, family)
        only = allowed & {"dynamics", "curvature"}
        model = Pilot(catalogue, columns, wild, only, margin, ties, working).fit()
        return replace(model, scale=np.ones(design.nobs))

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


def _catalogue(design: Design, tamed: bool, family: Family | None) -> tuple[Catalogue, Bools]:
    variables, wild = np.vstack([design.exog.T, design.response]), np.zeros(design.nobs, dtype=bool)
    if tamed:
        variables, wild = tame(variables)
    if family:  # the response's lags enter on the scale of the link
        variables[-1] = family.link(family.start(variables[-1])) - design.offset
    return Catalogue(design, variables), wild


def _linearised(
    design: Design, columns: Floats, wild: Bools, family: Family
) -> tuple[Floats, Floats]:
    """A response and a scale for which least squares mimics the GLM."""
    y = np.where(wild, np.median(design.response), design.response)
    glm = fit_pieces(family, y, columns, design.offset, blocks(design.nobs, len(columns)))
    # Rows that a separated fit all but ignores would otherwise have responses without bound.
    roots = np.maximum(glm.roots, 0.05 * np.sqrt(np.mean(glm.roots**2)))
    return glm._replace(roots=roots).working(design.offset), np.mean(roots) / roots
