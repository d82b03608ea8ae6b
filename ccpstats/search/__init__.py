"""Ways to find causal change points. They see rows and tests, never a DataFrame."""

from ccpstats.search.base import Method, Problem, Segmentation
from ccpstats.search.binseg import BinSeg
from ccpstats.search.loss import Loss
from ccpstats.search.partition import Partition
from ccpstats.search.prune import Prune
from ccpstats.search.seeded import SeededBinSeg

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
