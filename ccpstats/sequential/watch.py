"""One subset's sequential test.

Each row's error is that of a fit to all earlier rows. While the subset is invariant these errors
are uncorrelated and of one size, however the covariates move. They are ranked among the history's,
so that heavy tails raise no alarms, and the latest few are tested as a window.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.batches import quadratic_forms
from ccpstats.inference.tails import chi2_log_sf
from ccpstats.sequential.recursion import moments_of, predict_by, predict_in_turn

WINDOWS = np.array([4, 6, 9, 14, 20, 30, 48, 96, 192, 384])
MEMORY = int(WINDOWS[-1])
# Tuned: a window overlaps with the next row's, so each gets its length over this of a row's level.
OVERLAP = 12
# Tuned by simulation: the tests of one row are worth this many, and the slopes get this share.
TESTS_A_ROW, SLOPES_SHARE = 5.5, 0.15
# Tuned: a fall in the noise is looked for only in windows this long.
CALM_ROWS = 30
# Tuned: bounded scores make a large rise in variance rarer than the Gaussian ratio has it, and
# sharply peaked noise makes a fall commoner.
RISE_BONUS, FALL_WEIGHT = 0.9, 0.7
# Tuned: beyond this excess kurtosis least squares errs in ways that ranks magnify, so the evidence
# counts for only this much.
HEAVY, HEAVY_TRUST = 1.2, 0.8
# Tuned: a row this many deviations from the history's fit is tested, but not learnt from.
FAR = 3.5
# Where the noise clusters, its size is predicted from so many earlier rows.
RECENT = (4, 20)
SMALLEST_VARIANCE = 0.15


class Steps(NamedTuple):
    """Each row's `statistic` and `boundary`, up to the first row at which it was `crossed`."""

    statistic: Floats
    boundary: Floats
    crossed: bool


@dataclass(eq=False)
class SubsetWatch:
    """The state of the test. Its size does not grow: the `recent` rows are at most `MEMORY`."""

    alpha: float
    history_rows: int
    clusters: bool
    history: Floats  # moments
    ranked: Floats  # the history's errors, sorted
    learnt: Floats  # moments of the response, of the scores, and of their squares
    centre: Floats
    sizes: Floats
    squares: Floats  # the latest squared scores
    recent: Floats  # the columns and the standardised scores
    seen: int = 0

    @classmethod
    def after(
        cls, columns: Floats, response: Floats, shapes: Floats, clusters: bool, alpha: float
    ) -> SubsetWatch:
        """Learn from the history. The noise's size may follow the `shapes`, and its own past."""
        history, n = moments_of(columns, response), len(response)
        fitted, leverage = predict_by(history, columns)
        errors = (response - fitted) / np.sqrt(np.maximum(1 - leverage, 1e-6))
        # A row that fits itself, as the only one of its level does, says nothing of the noise.
        ranked = np.sort(errors[leverage < 0.99])
        scores, start = _scores(errors, ranked), np.ones(RECENT[-1])
        squares = np.append(start, scores**2)
        return cls(
            alpha=alpha,
            history_rows=n,
            clusters=clusters,
            history=history,
            ranked=ranked,
            learnt=history,
            centre=moments_of(np.ones((1, n)), scores),
            sizes=moments_of(_size_columns(shapes, squares, clusters), scores**2),
            squares=squares[-RECENT[-1] :],
            recent=np.zeros((len(columns) + 1, 0)),
        )

    def take(self, columns: Floats, response: Floats, shapes: Floats, usual: Bools) -> Steps:
        """Test the next rows. Those that are not `usual` have a wild covariate."""
        earlier, count = self.recent.shape[1], len(response)
        scores = self._standardised(columns, response, shapes, usual)
        rows = np.hstack([self.recent, np.vstack([columns * usual, scores])])
        stops = earlier + 1 + np.arange(count)
        log_p = _log_pvalues(rows, np.maximum(stops[:, None] - WINDOWS, 0), stops[:, None]).min(
            axis=1
        )
        # Row t gets m / t^2 of alpha, which sums to less than 1 after a history of m rows.
        spent = self.history_rows / (self.history_rows + self.seen + 1.0 + np.arange(count)) ** 2
        kurtosis = np.mean(self.ranked**4) / np.mean(self.ranked**2) ** 2 - 3
        statistic = -log_p / np.log(10) * (HEAVY_TRUST if kurtosis > HEAVY else 1)
        boundary = -np.log10(self.alpha * spent / TESTS_A_ROW)
        crossed = statistic > boundary
        count = int(crossed.argmax()) + 1 if crossed.any() else count
        self.recent, self.seen = rows[:, : earlier + count][:, -MEMORY:].copy(), self.seen + count
        return Steps(statistic[:count], boundary[:count], bool(crossed.any()))

    def rows_since_change(self) -> int:
        """The length of the window, ending now, that speaks most against the subset."""
        stop = self.recent.shape[1]
        log_p = _log_pvalues(self.recent, np.arange(stop), np.array([stop]), weighted=False)
        return stop - int(log_p.argmin())

    def _standardised(
        self, columns: Floats, response: Floats, shapes: Floats, usual: Bools
    ) -> Floats:
        fitted, leverage = predict_by(self.history, columns)
        limit = FAR * np.sqrt((1 + leverage) * np.mean(self.ranked**2))
        mean = predict_in_turn(
            self.learnt, columns, response, usual & (abs(response - fitted) <= limit)
        )
        scores = _scores((response - mean.values) / np.sqrt(mean.variances), self.ranked)
        # The history's ranks are a sample too, so the scores' mean and size are learnt as well.
        centre = predict_in_turn(self.centre, np.ones((1, len(scores))), scores, usual)
        squares = np.append(self.squares, scores**2)
        size = predict_in_turn(
            self.sizes, _size_columns(shapes, squares, self.clusters), scores**2, usual
        )
        self.learnt, self.centre, self.sizes = mean.moments, centre.moments, size.moments
        self.squares = squares[-RECENT[-1] :]
        return (
            usual * (scores - centre.values) / np.sqrt(np.maximum(size.values, SMALLEST_VARIANCE))
        )


def _scores(errors: Floats, ranked: Floats) -> Floats:
    """Normal scores among the `ranked` errors; beyond them, a little more than the last."""
    levels = (np.arange(len(ranked)) + 0.5) / len(ranked)
    tails = np.interp(errors, ranked, levels, 0.4 / len(ranked), 1 - 0.4 / len(ranked))
    return special.ndtri(tails)


def _size_columns(shapes: Floats, squares: Floats, clusters: bool) -> Floats:
    """What predicts a row's squared score. `squares` has the earlier rows in front."""
    sums, places = np.append(0, squares.cumsum()), np.arange(RECENT[-1], len(squares))
    pasts = [(sums[places] - sums[places - rows]) / rows for rows in RECENT if clusters]
    return np.vstack([np.ones(len(places)), *shapes, *pasts])


def _log_pvalues(rows: Floats, starts: Ints, stops: Ints, weighted: bool = True) -> Floats:
    """Test each window for a change in level or noise, and for one in any coefficient."""

    def within(values: Floats) -> Floats:
        sums = np.concatenate([np.zeros_like(values[:1]), values]).cumsum(axis=0)
        return sums[stops] - sums[starts]

    moments, lengths = within(rows.T[:, :, None] * rows.T[:, None]), stops - starts
    floor, bonus = np.where(lengths < CALM_ROWS, 1, 1e-3), RISE_BONUS * np.minimum(lengths / 20, 1)

    def with_noise(explained: Floats, rank: Ints | int) -> Floats:
        df = np.maximum(lengths - rank, 1)
        variances = np.maximum((moments[..., -1, -1] - explained) / df, floor)
        weights = np.where(variances > 1, 1 + bonus * (1 - 1 / variances), FALL_WEIGHT)
        return explained + weights * df * (variances - 1 - np.log(variances))

    slopes, rank = quadratic_forms(moments[..., :-1, :-1], moments[..., -1, :-1], 1e-6)
    log_p = np.minimum(
        -with_noise(within(rows[-1]) ** 2 / lengths, 1) / 2 - np.log(1 - SLOPES_SHARE),
        chi2_log_sf(with_noise(slopes, rank), rank + 1) - np.log(SLOPES_SHARE),
    )
    if not weighted:
        return log_p
    return np.where(lengths < WINDOWS[0], 0, log_p - np.log(lengths / OVERLAP))
