"""Finding out what the data need."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ccpstats.adjust.family import choose_family
from ccpstats.adjust.features import Catalogue
from ccpstats.adjust.glm import glm_model
from ccpstats.adjust.model import Model
from ccpstats.adjust.outliers import tame
from ccpstats.adjust.pilot import Pilot
from ccpstats.adjust.reference import references
from ccpstats.adjust.working import Working, working_design
from ccpstats.arrays import Bools, Ints
from ccpstats.design import Design
from ccpstats.engines.families import GAUSSIAN, POISSON, Family
from ccpstats.inference.ties import tie_share, variance_floor

ADJUSTMENTS = ("dynamics", "curvature", "spread", "outliers", "family")
# Tuned: the rows that a piece needs beyond one for each coefficient.
SPARE_ROWS = 5
# Tuned: the log of counts this large is close to Gaussian, and its dynamics can be filtered out.
# That keeps far more power on a short regime than a GLM with HAC does.
LARGE_COUNT = 20


def choose_model(
    design: Design, allowed: Collection[str], min_size: int, family: str | None = None
) -> Model:
    """Choose among the `allowed` adjustments, for the user's `family` if one was given."""
    name = family or (choose_family(design) if "family" in allowed else GAUSSIAN)
    is_large = name == POISSON.name and np.quantile(design.response, 0.02) >= LARGE_COUNT
    kind: dict[str, Any] = {"family": name, "on_logs": bool(is_large and "dynamics" in allowed)}
    blank = replace(Model.blank(np.zeros(design.nobs, dtype=bool)), **kind)
    model = _choose(blank.tested(design), set(allowed) - {"family"}, min_size, blank.glm)
    return replace(model, family_was_chosen=not family and name != GAUSSIAN, **kind)


def apply_model(design: Design, model: Model) -> Working:
    """Turn the user's regression into one whose noise is independent and of one size."""
    if set(model.names) <= {"family"}:
        return Working.literal(model.tested(design))
    return working_design(model.tested(design), catalogue_of(design, model), model)


def catalogue_of(design: Design, model: Model) -> Catalogue:
    """The catalogue from which `model` was chosen."""
    return _catalogue(model.tested(design), bool(model.outliers.any()), model.glm)[0]


def _choose(design: Design, allowed: set[str], min_size: int, family: Family | None) -> Model:
    """Too few rows to choose by give the literal model."""
    margin = max(min(min_size, design.nobs // 20), design.ncoef + SPARE_ROWS)
    if not allowed or design.nobs < 2 * margin:
        return Model.blank(np.zeros(design.nobs, dtype=bool))
    catalogue, wild = _catalogue(design, "outliers" in allowed, family)
    ties = tie_share(design.response)

    if family is None:
        model = _linear(
            design, catalogue, lambda c: Pilot(catalogue, c, wild, allowed, margin, ties)
        )
    else:
        model = glm_model(
            design, catalogue, wild, allowed & {"dynamics", "curvature"}, margin, family
        )
    width = design.most_columns + len(model.added) + bool(model.echoes)
    return model if model.usable().sum() >= 2 * (width + 2) else Model.blank(wild)


def _linear(design: Design, catalogue: Catalogue, pilot: Callable[[Ints], Pilot]) -> Model:
    models = [pilot(np.arange(design.ncoef)).fit()]
    if models[0].cuts:
        curves = catalogue.evaluate([feature for feature in models[0].added if not feature.lag])
        floor = variance_floor(tie_share(design.response))
        for columns in references(design, catalogue.variables, curves, floor):
            models.append(pilot(columns).fit())
            if not models[-1].cuts:
                break
    # A term left out wrongly shows in cuts that it would have saved.
    return min(models, key=lambda model: len(model.cuts))


def _catalogue(design: Design, tamed: bool, family: Family | None) -> tuple[Catalogue, Bools]:
    variables, wild = np.vstack([design.exog.T, design.response]), np.zeros(design.nobs, dtype=bool)
    if tamed:
        variables, wild = tame(variables)
    if family:  # the response's lags enter on the scale of the link
        variables[-1] = family.link(family.start(variables[-1])) - design.offset
    return Catalogue(design, variables), wild
