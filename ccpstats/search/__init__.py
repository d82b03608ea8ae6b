"""Ways to find causal change points. They see rows and tests, never a DataFrame."""

from ccpstats.search.base import Method, Problem, Segmentation
from ccpstats.search.paper import BinSeg, Loss, Prune, SeededBinSeg
from ccpstats.search.partition import Partition

METHODS: dict[str, type[Method]] = {
    "partition": Partition,
    "prune": Prune,
    "loss": Loss,
    "binseg": BinSeg,
    "seeded": SeededBinSeg,
}

__all__ = [
    "METHODS",
    "BinSeg",
    "Loss",
    "Method",
    "Partition",
    "Problem",
    "Prune",
    "SeededBinSeg",
    "Segmentation",
]
