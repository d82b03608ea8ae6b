"""The public results. They hold findings, and turn rows into the caller's labels."""

import importlib
from typing import Any

from ccpstats.results.causal import CCPResults
from ccpstats.results.grouped import GroupedResults
from ccpstats.results.origins import OriginResults
from ccpstats.results.structural import BreakpointsResults
from ccpstats.results.tests import CCPTestResults, SCTestResults

__all__ = [
    "BreakpointsResults",
    "CCPResults",
    "CCPTestResults",
    "GroupedResults",
    "OriginResults",
    "SCTestResults",
]


def __getattr__(name: str) -> Any:
    """`Monitor` was released from here."""
    if name == "Monitor":
        return importlib.import_module("ccpstats.monitoring").Monitor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
