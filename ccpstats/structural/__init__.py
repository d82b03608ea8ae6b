"""Structural change in the full regression: Bai-Perron dating, its intervals, classical tests."""

from ccpstats.structural.dating import Dating, Regression, date_breaks
from ccpstats.structural.stability import TEST_TYPES, Outcome, Path, run_test

__all__ = ["TEST_TYPES", "Dating", "Outcome", "Path", "Regression", "date_breaks", "run_test"]
