"""The old names of modules that released pickles name: format 1's results, summaries and fits.

These are named too, and have not moved; list one here if it does: ``Interval``, ``Dating``,
``DateSet``, ``Curve``, ``Evidence``, ``Segmentation``, methods, tests and results.
"""

import sys
from importlib import import_module

MOVED = {
    "analysis.formula_fits": "fits.formula_models",
    "design": "formula",
    "design.design": "formula.design",
    "design.recipe": "formula.recipe",
    "results.changes": "explain.changes",
    "results.settings": "settings",
    "results.summary": "report.summary",
}


def register_old_names() -> None:
    """Let `pickle` find each module under its old name too."""
    for old, new in MOVED.items():
        sys.modules[f"ccpstats.{old}"] = import_module(f"ccpstats.{new}")
