"""From a formula and a frame to arrays, subsets and time labels. The only patsy code."""

from ccpstats.design.build import build_design, with_lags
from ccpstats.design.design import Design
from ccpstats.design.frame import as_frame, as_rows, find_column
from ccpstats.design.predict import code_frame
from ccpstats.design.recipe import Recipe
from ccpstats.design.scope import Scope, capture_scope, scope_rows

__all__ = [
    "Design",
    "Recipe",
    "Scope",
    "as_frame",
    "as_rows",
    "build_design",
    "capture_scope",
    "code_frame",
    "find_column",
    "scope_rows",
    "with_lags",
]
