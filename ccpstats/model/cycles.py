"""A cycle of the calendar or of the rows, and its waves.

At the phase ``p`` of a cycle, harmonic ``j`` adds ``cos(2 pi j p)`` and ``sin(2 pi j p)``.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats
from ccpstats.time.clock import CYCLE_DAYS, Clock

# The name of a cycle that is counted in rows.
ROWS = "rows"
# A period up to a day of hours is sought even if it recurs only three times, and in the noise too.
SHORT_PERIOD = 24


class Cycle(NamedTuple):
    """The first `harmonics` of a cycle, times the Legendre polynomial in time of degree `drift`."""

    name: str
    harmonics: int
    drift: int = 0
    period: float = 0  # in rows, where the dates do not give it

    def steps(self, clock: Clock) -> float:
        """The steps of time in one round."""
        return self.period or CYCLE_DAYS[self.name] / clock.days

    def waves(self, clock: Clock) -> Floats:
        """As rows: the cosine and the sine of each harmonic in turn."""
        if self.name != ROWS:
            places, rows = clock.places(self.name)
            waves = _waves(places, self.harmonics).take(rows, axis=1)
        elif self.period % 1 or self.period > len(clock.ticks):
            waves = _waves(clock.ticks / self.period % 1, self.harmonics)
        else:
            waves = _waves(np.arange(self.period) / self.period, self.harmonics)
            waves = waves.take(clock.ticks % int(self.period), axis=1)
        if self.name == "weekend hour":
            waves *= clock.phase("weekday") >= 5 / 7
        if self.drift:
            waves *= special.eval_legendre(self.drift, clock.line)
        return waves


def _waves(phases: Floats, harmonics: int) -> Floats:
    """Each harmonic turns the last by the first, which is far cheaper than a sine."""
    waves = np.empty((harmonics, 2, len(phases)))
    first = wave = np.exp(2j * np.pi * phases)
    for cosine, sine in waves:
        cosine[:], sine[:] = wave.real, wave.imag
        wave = wave * first
    waves[np.abs(waves) < 1e-9] = 0
    return waves.reshape(-1, len(phases))
