"""Tests of "this subset is stable on this interval"."""

from ccpstats.invariance.base import InvarianceTest, Tester
from ccpstats.invariance.chow import Chow
from ccpstats.invariance.custom import CustomTest
from ccpstats.invariance.resample import Resample
from ccpstats.invariance.scan import Scan

TESTS: dict[str, type[InvarianceTest]] = {"scan": Scan, "chow": Chow, "resample": Resample}

__all__ = [
    "TESTS",
    "Chow",
    "CustomTest",
    "InvarianceTest",
    "Resample",
    "Scan",
    "Tester",
]
