"""The search for many breaks, and the refinement of a date. They see only a cost or a score."""

from ccpstats.segmentation.penalised import Penalised
from ccpstats.segmentation.refine import best_row

__all__ = ["Penalised", "best_row"]
