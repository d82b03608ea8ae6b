"""The model of calendar, trend, shape and noise: its choice, its tests and its forecasts.

`choose_model` picks the calendar, the features and the outliers by one criterion (criterion.py).
The noise is not picked: its components' variances are fitted under each hypothesis (noise.py),
which gives the likelihood ratio of each shift. `apply_model` then transforms the design so that its
noise is independent, and the scan runs on that. docs/methods.md gives the steps in order.
"""

from ccpstats.model.choice import choose_model
from ccpstats.model.chosen import Model
from ccpstats.model.cycles import Cycle
from ccpstats.model.features import Feature
from ccpstats.model.parts import Searches
from ccpstats.model.shapes import Shift
from ccpstats.model.space import ADJUSTMENTS, TIME, ModelOptions
from ccpstats.model.transform import Transformed, apply_model

__all__ = [
    "ADJUSTMENTS",
    "TIME",
    "Cycle",
    "Feature",
    "Model",
    "ModelOptions",
    "Searches",
    "Shift",
    "Transformed",
    "apply_model",
    "choose_model",
]
