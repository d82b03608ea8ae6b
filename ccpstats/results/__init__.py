"""The public results. They hold findings, and turn rows into the caller's labels."""

from ccpstats.results.causal import CCPResults
from ccpstats.results.grouped import GroupedResults
from ccpstats.results.monitor import Monitor
from ccpstats.results.structural import BreakpointsResults
from ccpstats.results.tests import CCPTestResults, SCTestResults

__all__ = [
    "BreakpointsResults",
    "CCPResults",
    "CCPTestResults",
    "GroupedResults",
    "Monitor",
    "SCTestResults",
]
