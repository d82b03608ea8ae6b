"""Moving a common change to the date that the likelihood plainly prefers.

The deviations leave out what dates a large change best: a new slope times each unit's mean is a
step in every unit. Here each side has its own slopes, on the columns and on the units' means.
"""

from collections.abc import Container
from functools import cache

import numpy as np

from ccpstats.arrays import Ints
from ccpstats.engines.absorb import regress
from ccpstats.inference.tails import TINY, date_cutoff
from ccpstats.intervals import Interval
from ccpstats.panel.rows import Noise, Panel


def redated(
    panel: Panel, noise: Noise, columns: Ints, window: Interval, date: int, allowed: Container[int]
) -> int:
    """Go downhill from `date`, and stay there if that is outside the old date's 95% interval."""
    own, count = panel.variables[columns], len(columns)
    means = panel.effects(noise).of_units(own) if count else own

    @cache
    def deviance(date: int) -> float:
        """Under Laplace noise, with a size for each side."""
        variables = np.vstack([own, own, means, panel.variables[-1]])
        variables[count:-1, : panel.edges[date]] = 0
        rest = panel.deviations(window, noise, variables)
        exog, response = rest.variables[:-1], rest.variables[-1]
        errors = np.abs(response - regress(exog, response) @ exog) / np.sqrt(1 - rest.shares**2)
        sides = np.split(errors, [rest.edges[date - window.start]])
        floor = 1e-9 * np.abs(response).mean() + TINY
        return sum(2 * len(side) * np.log(side.mean() + floor) for side in sides if len(side))

    best = date
    while (
        near := min(
            (d for d in (best, best - 1, best + 1) if d == best or d in allowed), key=deviance
        )
    ) != best:
        best = near
    return best if deviance(date) - deviance(best) > date_cutoff(0.05) else date
