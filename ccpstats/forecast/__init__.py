"""What the earlier rows predict for the later ones: the basis of both effects and forecasts.

A `History` chooses and fits the model on the earlier rows alone. It gives a `Prediction` on the
model's scale, which `outlook` turns into the response's own units, with bands.
"""

from ccpstats.forecast.bands import Outlook, Scale, outlook
from ccpstats.forecast.history import History, SharedNoise

__all__ = ["History", "Outlook", "Scale", "SharedNoise", "outlook"]
