"""From a formula and a frame to arrays, subsets and time labels. The only patsy code."""

from ccpstats.design.build import build_design
from ccpstats.design.design import Design
from ccpstats.design.frame import as_frame, find_column
from ccpstats.design.scope import Scope, capture_scope, scope_rows

__all__ = [
    "Design",
    "Scope",
    "as_frame",
    "build_design",
    "capture_scope",
    "find_column",
    "scope_rows",
]
