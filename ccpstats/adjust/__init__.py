"""Allowing for what the data show: dynamics, curvature, noise of varying size, outliers."""

from ccpstats.adjust.choice import ADJUSTMENTS, apply_model, choose_model
from ccpstats.adjust.features import Feature
from ccpstats.adjust.model import Model
from ccpstats.adjust.working import Working

__all__ = ["ADJUSTMENTS", "Feature", "Model", "Working", "apply_model", "choose_model"]
