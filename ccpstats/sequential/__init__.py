"""Tests that take rows as they arrive, and keep their level however long they run."""

from ccpstats.sequential.cusum import CusumWatch
from ccpstats.sequential.watch import Steps, SubsetWatch

__all__ = ["CusumWatch", "Steps", "SubsetWatch"]
