"""Confidence sets for causal change points, and the rival dates that fit as well.

A subset's set holds the rows whose likelihood ratio is within ``-2 log(1 - sqrt(1 - alpha))`` of
its largest. Under a robust covariance that cutoff is inflated.

References
----------
Siegmund (1988), for the set of plausible dates.
"""

from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import condition
from ccpstats.inference.robust import NoiseModel
from ccpstats.inference.tails import TINY, date_cutoff
from ccpstats.intervals import Interval, near, rows_to_trust, thin
from ccpstats.search.base import Problem
from ccpstats.search.locate import candidates, exact_row

# Every row of a set is checked, up to this many; beyond that, a grid and then the ends.
CHECKED_ROWS = 4000


class DateSet(NamedTuple):
    """The first and last plausible row, and the best rows of other explanations."""

    lower: int
    upper: int
    rivals: list[int]


def date_set(problem: Problem, interval: Interval, point: int, alpha: float) -> DateSet:
    """Join the likelihood-ratio sets of the subsets that could be the mechanism.

    A subset could be if it is stable on both sides of `point`, or of a date of its own.
    """
    if not interval.interior(problem.min_size):
        return DateSet(point, point, [])
    tester = problem.tester
    cutoff = date_cutoff(alpha)
    stable = problem.stable_across(interval, point)
    dating_subsets = problem.dating_subsets(interval, point)
    lower, upper = _joined_sets(problem, interval, point, dating_subsets, cutoff)
    lower, upper = min(lower, point), max(upper, point)

    rivals, bounds = [], [lower, upper]
    for candidate in candidates(problem, interval):
        if lower <= candidate.row <= upper:
            continue
        row = exact_row(problem, interval, candidate)
        sides = interval.split(row)
        if lower <= row <= upper or not all(map(tester.sample.can_test, sides)):
            continue
        # A rival must be stable at alpha, shared between its two sides.
        if len(others := np.setdiff1d(tester.accepted(sides, problem.alpha / 2), stable)):
            bounds += _joined_sets(problem, interval, row, others, cutoff)
            rivals.append(row)
    return DateSet(min(bounds + rivals), max(bounds + rivals), rivals)


def _joined_sets(
    problem: Problem, interval: Interval, row: int, subsets: Ints, cutoff: float
) -> tuple[int, int]:
    """The hull of the sets of those `subsets` that change most at `row`.

    The mechanism's change shows in all of them, so the faint ones would only blur it.
    """
    likelihood = problem.tester.likelihood
    at_row = likelihood.ratios(subsets, interval, np.array([row]))[:, 0]
    subsets = subsets[at_row >= at_row.max() - abs(at_row.max()) * tuning.FAINTER]
    cutoffs = np.array([cutoff * _inflation(problem, interval, row, s) for s in subsets])

    # The true date may lie nearer to an end than the search was allowed to look.
    allowed = interval.interior(
        min(problem.min_size, rows_to_trust(problem.tester.sample.most_columns))
    )
    grid = np.union1d(thin(allowed, CHECKED_ROWS), [row])
    bounds = [row, row]
    for _ in range(2):
        ratios = likelihood.ratios(subsets, interval, grid)
        # A GLM's ratios are only scores, so their peak is no better a date than `row`.
        tops = ratios[:, grid == row][:, 0] if problem.tester.sample.family else ratios.max(axis=1)
        plausible = grid[(ratios >= (tops - cutoffs)[:, None]).any(axis=0)]
        bounds = [int(plausible[0]), int(plausible[-1])]
        if len(allowed) <= CHECKED_ROWS:
            break
        reach = 2 * len(allowed) // CHECKED_ROWS + 200
        ends = np.concatenate([np.array(near(end, reach, allowed)) for end in [*bounds, row]])
        grid = np.union1d(plausible, ends)
    return bounds[0], bounds[1]


def _inflation(problem: Problem, interval: Interval, row: int, subset: int) -> float:
    """How much noisier the log likelihood ratio is than for independent Gaussian noise."""
    sample = problem.tester.sample
    if not sample.is_robust:
        return 1.0
    variables = np.vstack([sample.columns(subset, interval), sample.response(subset, interval)])
    sides = Interval(0, len(interval)).split(row - interval.start)
    errors = [_errors_of_fit(variables, side) for side in sides]
    variances = [np.mean(e[side.rows] ** 2) for e, side in zip(errors, sides, strict=True)]
    if min(variances) == 0:
        return 1.0
    if not problem.tester.likelihood.noise:
        variances = [np.mean(variances)] * 2
    noise, factors = NoiseModel(sample), [1.0]
    for this, side in enumerate(interval.split(row)):
        mine, theirs = (errors[fit][sides[this].rows] for fit in (this, 1 - this))
        spread = np.sqrt(np.mean(mine**2))
        # The ratio's steps are a linear and a quadratic term in the standardised noise.
        linear = (theirs - mine) * spread / variances[1 - this]
        square = np.full(len(mine), spread**2 * (1 / variances[1 - this] - 1 / variances[this]) / 2)
        of_levels, of_sizes = noise.dependence(subset, side)
        steps = of_levels.contributions(linear, mine / spread)
        steps += of_sizes.contributions(square, (mine / spread) ** 2 - 1)
        factors.append(float(steps @ steps / max(linear @ linear + 2 * square @ square, TINY)))
    return max(factors)


def _errors_of_fit(variables: Floats, side: Interval) -> Floats:
    """The errors on all rows of the regression fitted on `side`."""
    basis = condition(variables, len(variables) - 1, side.rows)
    return basis.variables[-1] * basis.response_scale
