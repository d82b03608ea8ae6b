"""What the causal and the structural tests share: samples, tails, likelihoods, robust variances."""

from ccpstats.inference.sample import Sample

__all__ = ["Sample"]
