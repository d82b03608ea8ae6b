"""Structural change in the full regression: Bai-Perron dating, its intervals, classical tests."""

from ccpstats.structural.confidence import break_interval
from ccpstats.structural.dating import Dating, date_breaks
from ccpstats.structural.stability import TEST_TYPES, Outcome, run_test

__all__ = ["TEST_TYPES", "Dating", "Outcome", "break_interval", "date_breaks", "run_test"]
