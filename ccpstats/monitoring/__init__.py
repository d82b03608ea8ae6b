"""Watching rows as they arrive."""

from ccpstats.monitoring import records  # noqa: F401 (it enters them for storage)
from ccpstats.monitoring.api import monitor
from ccpstats.monitoring.result import Monitor

__all__ = ["Monitor", "monitor"]
