"""Causal change points: when a regression changed, and whether the mechanism did."""

from ccpstats import datasets, simulation
from ccpstats.api import breakpoints, ccp, ccp_test, sctest
from ccpstats.errors import CCPError, CCPWarning, DateError, LayoutError, NumberError, ReadError
from ccpstats.groups import ccp_by
from ccpstats.invariance import Chow, Resample, Scan
from ccpstats.io import read_table
from ccpstats.monitoring import Monitor, monitor
from ccpstats.origins import ccp_each
from ccpstats.results import (
    BreakpointsResults,
    CCPResults,
    CCPTestResults,
    GroupedResults,
    OriginResults,
    SCTestResults,
)
from ccpstats.results.files import load
from ccpstats.search import BinSeg, Loss, Partition, Prune, SeededBinSeg
from ccpstats.version import __version__

__all__ = [
    "BinSeg",
    "BreakpointsResults",
    "CCPError",
    "CCPResults",
    "CCPTestResults",
    "CCPWarning",
    "Chow",
    "DateError",
    "GroupedResults",
    "LayoutError",
    "Loss",
    "Monitor",
    "NumberError",
    "OriginResults",
    "Partition",
    "Prune",
    "ReadError",
    "Resample",
    "SCTestResults",
    "Scan",
    "SeededBinSeg",
    "__version__",
    "breakpoints",
    "ccp",
    "ccp_by",
    "ccp_each",
    "ccp_test",
    "datasets",
    "load",
    "monitor",
    "read_table",
    "sctest",
    "simulation",
]
