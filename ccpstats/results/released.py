"""Opening what released versions pickled: the old names of modules, and the results of format 1.

A pickle of a fit, of a summary, of a method or test, or of a result in format 1 names its class by
its module. If such a module moves, list it in ``MOVED``. tests/results/test_storage.py has the
names.
"""

import sys
from importlib import import_module
from typing import Any

from ccpstats import analysis
from ccpstats.analysis.regimes import Regimes
from ccpstats.structural import Outcome

MOVED = {
    "analysis.formula_fits": "analysis.formula_models",
    "design": "formula",
    "design.design": "formula.design",
    "design.recipe": "formula.recipe",
    "fits": "analysis",
    "fits.formula_models": "analysis.formula_models",
    "results.changes": "explain.changes",
    "results.settings": "settings",
    "results.summary": "report.summary",
    "search.binseg": "search.paper",
    "search.loss": "search.paper",
    "search.prune": "search.paper",
    "search.seeded": "search.paper",
}


def register_old_names() -> None:
    """Let `pickle` find each module under its old name too."""
    for old, new in MOVED.items():
        sys.modules[f"ccpstats.{old}"] = import_module(f"ccpstats.{new}")


def migrate(name: str, old: dict[str, Any]) -> dict[str, Any]:
    """Gather the attributes of a result of the class `name` into findings, and keep the rest."""
    findings = {
        "CCPResults": _causal,
        "CCPTestResults": _invariance,
        "BreakpointsResults": _breaks,
        "SCTestResults": _stability,
        "GroupedResults": _groups,
    }[name](old)
    return old | {"_findings": findings}


def _causal(old: dict[str, Any]) -> analysis.CausalFindings:
    findings = analysis.CausalFindings(old.pop("_design"), old.pop("_settings"))
    del old["_points"], old["_cov_type"]
    _carry(old, findings, "_found _doubts pvalue _dating _changes _date_sets _fits")
    return findings


def _breaks(old: dict[str, Any]) -> analysis.BreakFindings:
    findings = analysis.BreakFindings(*_take(old, "_design _dating _min_size _cov_type _by_bic"))
    del old["_points"]
    _carry(old, findings, "_fits")
    return findings


def _invariance(old: dict[str, Any]) -> analysis.InvarianceFindings:
    old["pvalues"] = old["pvalues"].to_numpy()
    del old["pvalue"], old["invariant_sets"]
    names = "_design _at _alpha _title _cov_type _max_terms pvalues _ranking _doubts"
    return analysis.InvarianceFindings(*_take(old, names))


def _stability(old: dict[str, Any]) -> analysis.StabilityFindings:
    old["outcome"] = Outcome(*_take(old, "statistic pvalue _row"))
    return analysis.StabilityFindings(*_take(old, "_design _kind _cov_type outcome"))


def _groups(old: dict[str, Any]) -> analysis.GroupFindings:
    by, results, errors = _take(old, "_by _results errors")
    return analysis.GroupFindings(by, {g: vars(r)["_findings"] for g, r in results.items()}, errors)


def _take(old: dict[str, Any], names: str) -> list[Any]:
    return [old.pop(name) for name in names.split()]


def _carry(old: dict[str, Any], findings: Regimes, names: str) -> None:
    """Keep what had been worked out, so that the stored answer stands."""
    vars(findings).update({n.lstrip("_"): old.pop(n) for n in names.split() if n in old})
