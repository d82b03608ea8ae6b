"""A quick look at each new row, which says when an examination is worth making.

It holds the model and the noise as they were last fitted, and tries many starts of a change.
"""

import numpy as np

from ccpstats import tuning
from ccpstats.adjust import Shift
from ccpstats.adjust.covariance import Covariance
from ccpstats.adjust.recursion import Recursion
from ccpstats.adjust.refit import variables_of
from ccpstats.adjust.shapes import COEFFICIENTS, GRADUAL, LEVEL
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.families import GAUSSIAN
from ccpstats.formula import Design
from ccpstats.monitoring.examination import NOISE, Examination

# A change may have started so many rows ago. The starts that are tried thin out with their age.
OLDEST, STARTS_PER_OCTAVE = 512, 4


class Screen:
    """Of the rows of `both` from the place `first` on. The rows have these `numbers`.

    The `settled` ones at its start are as an examination has `seen` them, without their outliers.
    """

    def __init__(
        self, seen: Examination, both: Design, numbers: Ints, settled: int, first: int
    ) -> None:
        self._seen, self._numbers, self._first, parts = seen, numbers, first, seen.fit.parts
        carried, clock = seen.carried, seen.carried.clock(both)
        variables = variables_of(both, carried.space.blank, despiked=False)[0]
        variables[:, :settled] = carried.space.variables[:, :settled]
        self.data, columns, scale = carried.observed(both, clock, variables, settled)
        self._covariance = Covariance(clock.ticks, scale, parts.ar, parts.wander, parts.ratio)
        whitened = self._covariance.whiten(columns)
        self._mean = Recursion(whitened[:-1], whitened[-1], first, seen.fit.data.floor)
        # The scale may have followed a change in the noise, which must still show in the sizes.
        known = carried.known_scale(both, clock, variables)
        self._sizes = np.abs(self._mean.errors) * scale / known
        self.kinds = [LEVEL, GRADUAL] * self.data.has_constant
        self.kinds += [COEFFICIENTS] * bool(self.data.shifting.any())
        # The dispersion of counts is free.
        self.kinds += [NOISE] * (seen.window.space.blank.family == GAUSSIAN)

    def ratios(self, kind: str, since: int, known: list[int]) -> tuple[Ints, Floats]:
        """The starts from the number `since` on, and by row their ratios; 0 where not tried.

        The dates that are `known` are not thinned out.
        """
        numbers, width = self._numbers, self.data.width(shift := Shift(0, kind))
        starts = np.arange(max(since, numbers[self._first] - OLDEST), numbers[-1] + 1)
        ages = numbers[self._first :, None] + 1 - starts
        spacing = 2 ** np.log2(np.maximum(ages // STARTS_PER_OCTAVE, width)).astype(int)
        # The first rows of a ramp or of new slopes look like an outlier.
        fewest = tuning.SHORTEST_EPISODE if kind == LEVEL else self._seen.window.shortest
        is_tried = (starts % spacing == 0) | np.isin(starts, known)
        is_tried &= (ages >= fewest) & (ages <= OLDEST)
        starts, is_tried = starts[is_tried.any(axis=0)], is_tried[:, is_tried.any(axis=0)]
        if len(starts) == 0:
            return starts, np.zeros(is_tried.shape)
        places = numbers.searchsorted(starts)
        rows = np.arange(min(places[0], self._first), len(numbers))
        rises = np.clip(rows - places[:, None] + 1, 0, None if kind == GRADUAL else 1)
        paths = rises[:, None] * self.data.breaking(shift)[:, rows]
        if kind == NOISE:
            return starts, is_tried * self._of_sizes().ratios(paths)
        whitened = self._covariance.whiten_last(paths.reshape(-1, len(rows)))
        return starts, is_tried * self._mean.ratios(whitened.reshape(paths.shape))

    def _of_sizes(self) -> Recursion:
        """The regression of the roots of the errors' sizes on a level for each regime."""
        sizes = np.minimum(self._sizes, tuning.CLIP * self._sizes[: self._first].mean())
        starts = np.array([0, *{change.row for change in self._seen.earlier}])
        levels = 1.0 * (np.arange(len(sizes)) >= starts[:, None])
        return Recursion(levels, np.sqrt(sizes), self._first, 1e-14)
