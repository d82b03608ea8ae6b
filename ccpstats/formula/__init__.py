"""From a formula and a frame to arrays, terms and subsets. The only patsy code."""

from ccpstats.formula.build import build_design, with_lags
from ccpstats.formula.design import Design
from ccpstats.formula.predict import code_frame
from ccpstats.formula.recipe import DataOptions, Recipe
from ccpstats.formula.scope import Scope, capture_scope, scope_rows

__all__ = [
    "DataOptions",
    "Design",
    "Recipe",
    "Scope",
    "build_design",
    "capture_scope",
    "code_frame",
    "scope_rows",
    "with_lags",
]
