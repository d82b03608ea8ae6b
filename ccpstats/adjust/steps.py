"""Dating a change in autocorrelated noise.

Filtering shrinks a lasting shift, but leaves a spike where it began. The fast searches cannot
use that spike; exact generalised least squares over a few rows can.
"""

import numpy as np

from ccpstats.adjust.model import Model
from ccpstats.arrays import Floats
from ccpstats.intervals import Interval, near

# Tuned for speed: how far a cut may move, and the rows on each side that judge it.
REACH, SIDE = 12, 300


def sharpened(variables: Floats, model: Model, cuts: list[int], margin: int) -> list[int]:
    """Move each cut to the likeliest row nearby. `variables` has the columns, then the response."""
    cuts, n = list(cuts), variables.shape[1]
    for place, cut in enumerate(cuts):
        around = Interval(0, n).around(cuts)[place]
        window = Interval(max(around.start, cut - SIDE), min(around.stop, cut + SIDE))
        if rows := near(cut, REACH, around.interior(margin)):
            cuts[place] = _likeliest(variables, model, window, rows)
    return cuts


def _likeliest(variables: Floats, model: Model, window: Interval, rows: range) -> int:
    used = model.usable()
    # The spike may have been taken for an outlier.
    used[rows.start : rows.stop + model.reach[-1]] = True
    used[: window.start + model.reach[-1]] = False
    weights = (used / model.scale)[window.rows]
    late = np.arange(window.start, window.stop) >= np.array(rows)[:, None]
    columns, response = variables[:-1, window.rows], variables[-1, window.rows]
    sides = np.concatenate([columns * ~late[:, None], columns * late[:, None]], axis=1)
    sides, response = model.filtered(sides) * weights, model.filtered(response) * weights
    grams = sides @ sides.transpose(0, 2, 1)
    grams += (1e-10 * grams.max(initial=0) + 1e-300) * np.eye(grams.shape[1])
    slopes = np.linalg.solve(grams, (sides @ response)[..., None])
    squares = (response - (slopes.transpose(0, 2, 1) @ sides)[:, 0]) ** 2
    costs = np.zeros(len(rows))
    for side in (late, ~late):
        count = np.maximum(side @ used[window.rows].astype(float), 1)
        costs += count * np.log((squares * side).sum(axis=1) / count + 1e-24)
    return rows[int(costs.argmin())]
