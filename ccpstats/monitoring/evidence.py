"""The evidence against each subset: Bayes factors for a change, averaged over its date and kind.

The scores are a subset's standardised prediction errors. While it is invariant they are noise, of
unknown size and with a little unknown autocorrelation. A change at a given row would add a known
path to them, times an unknown size with a normal prior. The average factor is then a martingale
with mean 1, and so ever passes 1 / alpha with probability at most alpha (Ville 1939). That is exact
only for Gaussian noise and a known model.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.outliers import SHORTEST_EPISODE
from ccpstats.arrays import Bools, Floats, Ints

# The candidate dates are the last 8 rows, every second one of the last 16, and so on up to 512.
OCTAVES, PER_OCTAVE = 7, 4
CANDIDATES, OLDEST = (OCTAVES + 1) * PER_OCTAVE, PER_OCTAVE * 2**OCTAVES
# Tuned: the prior, by what changes in the mean; without and with a change in the noise.
MEANS = ("nothing", "level", "trend", "slopes")
PRIOR = np.array([[0, 0.25], [0.5, 0.04], [0.05, 0.01], [0.09, 0.06]])
# The prior variance of the log of the ratio of the noise's variances.
NOISE_PRIOR = 1.5
# Until a subset has so many scores, nothing is known of the size of its noise.
FEWEST_SCORES = 5
# A turn's path rises by 1 in so many steps.
TURN_STEPS = 10


class Factors(NamedTuple):
    """Log Bayes factors times priors: by subset and candidate, and by kind of mean before those."""

    dates: Floats
    kinds: Floats


class Before(NamedTuple):
    """The scores before each candidate, by subset. `dispersion` is of their squares."""

    rows: Floats
    squares: Floats
    skewness: Floats
    dispersion: Floats
    recent: Floats


@dataclass(eq=False)
class Regressions:
    """For each subset and candidate, a ridge regression of the score on the last one and the paths.

    The paths are a step, a ramp and one for each slope, from the candidate's row on. The moments
    are ``U' D U``, with `upper` for ``U`` and `pivots` for ``D``. Subsets and candidates are the
    last two axes.
    """

    upper: Floats
    pivots: Floats
    before: Floats  # the fields of `Before`
    starts: Ints  # each candidate's number among the watched rows; -1 if there is none
    start_ticks: Ints
    powers: Floats  # the sums of the scores to the powers 0 to 4
    products: Floats  # the sums of the last score times itself, and times the score
    last: Floats
    recent: Floats  # a fading mean of the scores
    far: Floats  # the latest errors in deviations, or 0 if they were not far out
    run: Ints  # how many in a row were far out on one side

    @classmethod
    def blank(cls, subsets: int, paths: int) -> Regressions:
        return cls(
            upper=np.zeros((paths + 2, paths + 2, subsets, CANDIDATES)),
            pivots=np.ones((paths + 2, subsets, CANDIDATES)),
            before=np.ones((len(Before._fields), subsets, CANDIDATES)),
            starts=np.full(CANDIDATES, -1),
            start_ticks=np.zeros(CANDIDATES, dtype=int),
            powers=np.zeros((5, subsets)),
            products=np.zeros((2, subsets)),
            last=np.zeros(subsets),
            recent=np.zeros(subsets),
            far=np.zeros((SHORTEST_EPISODE, subsets)),
            run=np.zeros(subsets, dtype=int),
        )

    def keep(self, subsets: Bools) -> None:
        for name in ("upper", "pivots", "before"):
            setattr(self, name, getattr(self, name).compress(subsets, axis=-2))
        for name in ("powers", "products", "last", "recent", "far", "run"):
            setattr(self, name, getattr(self, name).compress(subsets, axis=-1))

    def variances(self, floor: float) -> Floats:
        return np.maximum(self.powers[2] / np.maximum(self.powers[0], 1), floor + 1e-24)

    def open(self, number: int, tick: int, floor: float) -> int:
        """Make this row a candidate, in the place of the one that is now thinned out."""
        octave = min((number & -number).bit_length() - 1 if number else OCTAVES, OCTAVES)
        place = PER_OCTAVE * octave + (number >> octave + (octave < OCTAVES)) % PER_OCTAVE
        self.starts[place], self.start_ticks[place] = number, tick
        count, variances = np.maximum(self.powers[0], 1), self.variances(floor)
        skewness = self.powers[3] / count / variances**1.5
        skewness *= np.maximum(1 - 12 / count / (skewness**2 + 1e-12), 0)  # less what chance gives
        dispersion = np.maximum(self.powers[4] / count / variances**2 - 1, 2) / 2
        upper, pivots = self.upper[..., place], self.pivots[..., place]
        upper[:], pivots[1:-1] = 0, self._ridges[:, None]
        pivots[0] = self.products[0] + tuning.PERSISTENCE_PRIOR * variances
        upper[0, -1] = self.products[1] / pivots[0]
        pivots[-1] = count * variances - upper[0, -1] * self.products[1]
        self.before[..., place] = count, pivots[-1], skewness, dispersion, self.recent
        return place

    def paths(self, tick: int, slopes: Floats) -> Floats:
        """What each change would add to this row, by subset, kind and candidate."""
        paths = np.ones((len(slopes), 2 + slopes.shape[1], CANDIDATES))
        paths[:, 1], paths[:, 2:] = (tick - self.start_ticks) / TURN_STEPS, slopes[..., None]
        return paths

    def add(self, counted: Bools, scores: Floats, far: Floats, paths: Floats | None) -> None:
        """Take a row's scores and filtered paths. Only the `counted` subsets have any."""
        last, self.last = self.last * counted, scores * counted
        self.powers += counted * scores ** np.arange(5)[:, None]
        self.recent += counted * (scores - self.recent) * 2 / (tuning.BASELINE_ROWS + 1)
        self.products += last * last, last * scores
        self.run = (far != 0) * (self.run * (far * self.far[-1] > 0) + 1)
        self.far[:-1], self.far[-1] = self.far[1:], far
        if paths is None:
            return
        row, weights = np.empty(self.pivots.shape), counted[:, None] * 1.0
        row[0], row[1:-1], row[-1] = last[:, None], paths.swapaxes(0, 1), scores[:, None]
        # Givens rotations without square roots (Gentleman 1973).
        for column, (own, pivots) in enumerate(zip(row, self.pivots, strict=True)):
            rest = row[column + 1 :]
            upper = self.upper[column, column + 1 :]
            weighted = weights * own
            weights = weights * pivots
            pivots += weighted * own
            weights /= pivots
            rest -= own * upper
            upper += weighted / pivots * rest

    def factors(self, number: int, floor: float, prior: Floats) -> Factors:
        """The factors after the row of this `number`."""
        before, count = Before(*self.before), self.powers[0][:, None]
        rows = np.maximum(count - before.rows, 1)
        # Each kind of change in the mean has the columns of the one before it, and more.
        explained = self.pivots[1:-1] * self.upper[1:-1, -1] ** 2
        costs = np.log(self.pivots[1:-1] / self._ridges[:, None, None])
        later = np.concatenate([explained[::-1].cumsum(axis=0)[::-1], 0 * explained[:1]])
        left = self.pivots[-1] + later[[0, 1, 2, -1]]
        costs = np.concatenate([0 * costs[:1], costs.cumsum(axis=0)[[0, 1, -1]]])
        gains = count * np.log(left[0] / left)
        skews = np.abs(before.skewness) * np.sqrt(gains / rows)
        skews[1] *= before.skewness * self.upper[1, -1] > 0  # the short tail needs no care
        # Kurtosis beyond a Poisson's lengthens both tails, as in Edgeworth's series.
        skews += np.maximum(2 * (before.dispersion - 1) - before.skewness**2, 0) * gains / rows / 4
        kinds = (gains * _bennett(skews) - costs) / 2
        noises = np.exp(np.minimum(_noise(before, left - before.squares, rows, floor), 600))
        kinds += np.log(prior[:, 0, None, None] + prior[:, 1, None, None] * noises + 1e-300)
        ages = number + 1 - self.starts
        self._add_runs(kinds, ages)
        # A candidate stands for its neighbours that were thinned out.
        spacing = np.maximum(2 ** np.ceil(np.log2(ages / (2 * PER_OCTAVE))), 1)
        top = kinds.max(axis=0)
        dates = top + np.log(np.exp(np.maximum(kinds - top, -50)).sum(axis=0) * spacing)
        is_live = (self.starts >= 0) & (rows >= SHORTEST_EPISODE) & (before.rows >= FEWEST_SCORES)
        return Factors(np.where(is_live, dates, -1e9), kinds)

    def steps(self, place: int) -> tuple[Floats, Floats]:
        """Each subset's step at a candidate, and its variance.

        The first row has the steps from the whole regime, and the second those from its last rows.
        """
        upper = self.upper[..., place] + np.eye(len(self.upper))[..., None]
        upper = upper[:, [0, 1, -1]]
        moments = np.einsum("kis,ks,kjs->ijs", upper, self.pivots[..., place], upper)
        information = np.maximum(moments[1, 1] - self._ridges[0], 1e-12)
        rest = moments - moments[1] * moments[1][:, None] / information
        variances = np.maximum(rest[2, 2], 1e-30) / np.maximum(self.powers[0] - 1, 1)
        rho = (rest[0, 2] / rest[0, 0]).clip(0, 0.95)
        step = moments[1, 2] / information
        variance = variances * (1 + rho) / (1 - rho) / information
        before = Before(*self.before[..., place])
        rows = np.maximum(self.powers[0] - before.rows, 1)
        local = step - before.recent * np.sqrt(rows / information)
        return np.array([step, local]), np.array(
            [variance, variance * (1 + rows / tuning.BASELINE_ROWS)]
        )

    @property
    def _ridges(self) -> Floats:
        slopes = len(self.pivots) - 4
        return 1 / np.array([tuning.STEP_PRIOR] * 2 + [tuning.SLOPE_PRIOR] * slopes)

    def _add_runs(self, kinds: Floats, ages: Ints) -> None:
        """Add the Bayes factor of a run of far errors to that of a step.

        Bounded scores cannot say that a step is huge. A run of far errors does.

        Each is given the tail of Student's t with 3 degrees of freedom, about 1 / x³.
        """
        for subset in np.flatnonzero(self.run >= SHORTEST_EPISODE):
            place = np.where(self.starts < 0, np.inf, abs(ages - self.run[subset])).argmin()
            rarity = 3 * SHORTEST_EPISODE * np.log(np.abs(self.far[:, subset]).min())
            own = rarity - np.log(rarity) + np.log(PRIOR[1, 0] / 2)
            kinds[1, subset, place] = np.logaddexp(kinds[1, subset, place], own)


def _noise(before: Before, squares: Floats, rows: Floats, floor: float) -> Floats:
    """The log factor for a new variance too, by Laplace's approximation.

    The `rows` since the candidate leave these `squares`, and get one more of the old size.
    """
    old, count = before.squares / before.rows, before.rows + rows
    new = np.maximum((np.maximum(squares, 0) + old) / (rows + 1), floor) / old
    ratio = count * np.log((before.rows + rows * new) / count) - rows * np.log(new)
    information = NOISE_PRIOR * before.rows * rows / count / 2 / before.dispersion
    shrink = information / (1 + information) / before.dispersion**tuning.HEAVY_TAIL_POWER
    return (ratio * shrink - np.log1p(information)) / 2


def _bennett(skew: Floats) -> Floats:
    """A Poisson tail's exponent over the normal's, for a sum's skewness times its z."""
    skew = skew + 1e-4
    return 2 * ((1 + skew) * np.log1p(skew) - skew) / skew**2
