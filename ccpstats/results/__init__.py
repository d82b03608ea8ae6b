"""Result objects, their summaries and their plots."""

from ccpstats.results.causal import CCPResults
from ccpstats.results.grouped import GroupedResults
from ccpstats.results.settings import Settings
from ccpstats.results.structural import BreakpointsResults
from ccpstats.results.tests import CCPTestResults, SCTestResults

__all__ = [
    "BreakpointsResults",
    "CCPResults",
    "CCPTestResults",
    "GroupedResults",
    "SCTestResults",
    "Settings",
]
