"""Least squares for many subsets and intervals."""

from ccpstats.engines.base import Engine, Fits, StatsmodelsEngine
from ccpstats.engines.moments import MomentsEngine

ENGINES: dict[str, type[Engine]] = {"moments": MomentsEngine, "statsmodels": StatsmodelsEngine}

__all__ = ["ENGINES", "Engine", "Fits", "MomentsEngine", "StatsmodelsEngine"]
