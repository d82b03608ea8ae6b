"""One model of calendar, trend, shape and noise, and its choice."""

from ccpstats.adjust.choice import choose_model
from ccpstats.adjust.features import Feature
from ccpstats.adjust.menu import ADJUSTMENTS, TIME, Menu
from ccpstats.adjust.model import Model
from ccpstats.adjust.parts import Cycle, Shift
from ccpstats.adjust.working import Working, apply_model

__all__ = [
    "ADJUSTMENTS",
    "TIME",
    "Cycle",
    "Feature",
    "Menu",
    "Model",
    "Shift",
    "Working",
    "apply_model",
    "choose_model",
]
