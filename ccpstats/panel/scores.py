"""The score test for a common change in one regression's slopes and noise, on the deviations.

Each row has a score for each slope, ``x e``, and one for the noise, ``|e|``. With ``s`` their sum
before a date, ``V`` their sum of squares and ``A`` the share of the information there, the
statistic is ``s' inv((I - A) V_before (I - A)' + A V_after A') s``. That takes rows as independent.
So each score is also checked for dependence within units and within dates.

References
----------
Andrews (1993), for the score statistic at an unknown date.
Arellano (1987), for clustering by unit.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.absorb import regress, residual_weights
from ccpstats.engines.algebra import group_sums
from ccpstats.engines.dispatch import Spread
from ccpstats.inference.tails import TINY, chi2_log_sf, maximum_log_sf, sidak
from ccpstats.model.criterion import penalty
from ccpstats.panel.rows import Deviations

# The dates in a run, and the further steps about which dates' sums may scatter.
RUN, MOST_STEPS = 3, 2
# With fewer degrees of freedom, dependence cannot be told from a change, and is taken as absent.
FEWEST_DF = 2


class Excess(NamedTuple):
    """For each score: its variance over that for independent rows, and that figure's df."""

    ratios: Floats
    df: Floats

    @classmethod
    def of(cls, sums: Floats, expected: Floats, fitted: Ints | int) -> "Excess":
        """Set groups' squared `sums` against their `expected` values, by Satterthwaite's df."""
        groups = expected.sum(axis=1) ** 2 / ((expected**2).sum(axis=1) + TINY)
        df = np.maximum(groups - fitted, 1)
        return cls((sums**2).sum(axis=1) / (expected.sum(axis=1) + TINY) * (df + fitted) / df, df)

    @property
    def pvalues(self) -> Floats:
        return np.where(self.df < FEWEST_DF, 1, special.chdtrc(self.df, self.df * self.ratios))

    def inflation(self, squares: Floats) -> Floats:
        """The divisor that turns such squared statistics from Student's into normal ones.

        A ratio that chance explains is taken as 1: estimating it would cost much of the power.
        """
        t = np.sqrt(squares / (self.ratios + TINY)).clip(0.1, 30)
        normal = special.ndtri(special.stdtr(self.df, -t).clip(TINY))
        return np.where(self.pvalues < tuning.DEPENDENCE_LEVEL, self.ratios * (t / normal) ** 2, 1)


class Scores:
    """For the regression of the variable `target` on `columns`. Dates count from the first."""

    def __init__(
        self, deviations: Deviations, gram: Floats, target: int, columns: Ints, noise: bool
    ) -> None:
        self.deviations = deviations
        self.errors = residual_weights(gram, target, columns) @ deviations.variables
        has_noise = self.errors @ self.errors > 1e-18 * gram[target, target]
        self.basis = _decorrelated(deviations.variables[columns])
        self.count = len(self.basis) + (1 if noise else 0) if has_noise else 0
        self._scale = np.sqrt(1 - deviations.shares**2 + 1e-9)
        if noise and has_noise and len(columns):
            self._scale *= _noise_shape(
                np.abs(self.errors) / self._scale, deviations.levels[columns], deviations.dates
            )
        self.scores = self._of(self.errors)
        # A date's mean was estimated, which ties its rows together.
        counts = np.diff(deviations.edges)[deviations.dates]
        self._spread = np.sqrt(counts / (counts - 1))

    def refitted(self, split: int) -> Floats:
        """The scores with each side's own fit, so that the change does not pass for dependence."""
        row = self.deviations.edges[split]
        sides = [
            self.errors[side]
            - regress(self.basis[:, side], self.errors[side]) @ self.basis[:, side]
            for side in (slice(row), slice(row, None))
        ]
        scores = np.split(self._of(np.concatenate(sides)), [row], axis=1)
        return np.hstack([side - side.mean(axis=1, keepdims=True) for side in scores])

    def contrasts(self, splits: Ints) -> tuple[Floats, Floats]:
        """At each of the `splits`, ``s`` and its variance."""
        deviations = self.deviations
        q = len(self.basis)
        dates = np.append(splits, len(self.deviations.edges) - 1)
        sums = deviations.running(self.scores, np.ones((1, len(deviations.rows))), splits)[..., 0]
        spread = self.scores * self._spread
        squares = deviations.running(spread, spread, dates)
        shares = (
            np.eye(self.count) * (deviations.edges[splits] / len(deviations.rows))[:, None, None]
        )
        shares[:, :q, :q] = deviations.running(self.basis, self.basis, splits)
        others = np.eye(self.count) - shares
        variances = others @ squares[:-1] @ others + shares @ (squares[-1] - squares[:-1]) @ shares
        if self.count > q:  # sizes are skewed, so a calm short side understates its own variance
            pooled = squares[-1, q, q] * shares[:, q, q] * others[:, q, q]
            variances[:, q, q] = np.maximum(variances[:, q, q], pooled)
        return sums, variances

    def within_units(self, split: int, scores: Floats) -> Excess:
        """Compare the variance of refitted `scores`, clustered by unit (Arellano 1987)."""
        if (units := self.deviations.units) is None:
            return Excess(np.zeros(self.count), np.ones(self.count))
        row, n = self.deviations.edges[split], len(units)
        terms = scores * np.where(np.arange(n) < row, 1 - row / n, -row / n)
        return Excess.of(group_sums(units, terms), group_sums(units, terms**2), 1)

    def within_dates(self, split: int, scores: Floats) -> list[Excess]:
        """Compare how their sums by date scatter about their steps: alone, and in runs of three."""
        dates, counts = self.deviations.dates, np.diff(self.deviations.edges)
        terms, fitted = scores.copy(), np.zeros(self.count, dtype=int)
        for number, score in enumerate(terms):
            sums = np.bincount(dates, score, len(counts)) / (score.std() + TINY)
            regimes = np.searchsorted(_steps(sums, counts, split), dates, "right")
            score -= (np.bincount(regimes, score) / np.bincount(regimes).clip(1))[regimes]
            fitted[number] = 2 * regimes[-1]
        squares = (terms * self._spread) ** 2
        return [
            Excess.of(group_sums(runs, terms), group_sums(runs, squares), fitted)
            for runs in (dates, dates // RUN)
        ]

    def jump(self, date: int | None) -> float:
        """The log p-value of a burst of noise at `date`, or at any, as when units jump apart."""
        if self.deviations.units is None:
            return 0.0
        counts, usual = np.diff(self.deviations.edges), np.mean(np.abs(self.errors) / self._scale)
        shapes = np.maximum(counts - 1, 1) * usual**2 / (self.scores[-1].var() + TINY)  # a Gamma's
        ratios = 1 + np.nan_to_num(self.by_date(-1)) / usual
        log_p = chi2_log_sf(2 * shapes * ratios, 2 * shapes)
        return float(sidak(log_p.min(), len(counts)) if date is None else log_p[date])

    def _of(self, errors: Floats) -> Floats:
        """The scores. That of the noise allows for each date's mean having been estimated.

        Where most errors have one sign, the error in that mean moves all of a date's sizes alike,
        and would pass for a shock. Its term adds nothing to a date's sum, only to the variance.
        """
        sizes = np.abs(errors) / self._scale
        largest = tuning.CLIP * sizes.mean()
        imbalance = np.mean(np.where(sizes < largest, np.sign(errors) / self._scale, 0))
        sizes = np.minimum(sizes, largest) - imbalance * errors
        return np.vstack([self.basis * errors, sizes - sizes.mean()])[: self.count]

    def by_date(self, score: int) -> Floats:
        """Each date's mean score; NaN where it has no rows."""
        counts = np.diff(self.deviations.edges)
        sums = np.bincount(self.deviations.dates, self.scores[score], len(counts))
        return sums / np.where(counts, counts, np.nan)


class Statistics:
    """The statistic at each of the `splits`, with the dependence that shows about the best."""

    def __init__(self, scores: Scores, splits: Ints) -> None:
        self.scores, self.splits = scores, splits
        self.sums, self.variances = scores.contrasts(splits)
        diagonal = np.einsum("sii->si", self.variances)
        self._sizes = np.sqrt(diagonal + 1e-9 * diagonal.max(axis=0) + TINY)
        self.singles = (self.sums / self._sizes) ** 2
        self.plain = self.joint(np.ones(scores.count))
        self._best = int(self.plain.argmax())

    @cached_property
    def _refitted(self) -> tuple[int, Floats]:
        return self.splits[self._best], self.scores.refitted(self.splits[self._best])

    @cached_property
    def by_unit(self) -> Floats:
        return self.scores.within_units(*self._refitted).inflation(self.singles[self._best])

    @cached_property
    def within_dates(self) -> list[Excess]:
        return self.scores.within_dates(*self._refitted)

    @cached_property
    def inflation(self) -> Floats:
        """Each score's larger one, of those within units and within dates."""
        return np.maximum(self.by_unit, self.within_dates[0].inflation(self.singles[self._best]))

    @property
    def shared(self) -> Bools:
        """The scores that plainly have a shock on each date."""
        return np.min([excess.pvalues for excess in self.within_dates], axis=0) < tuning.CLEAR_LEVEL

    @cached_property
    def values(self) -> Floats:
        return self.joint(self.inflation)

    def joint(self, inflation: Floats) -> Floats:
        """The statistic of all scores together. One whose `inflation` is infinite is left out."""
        used = np.flatnonzero(np.isfinite(inflation))
        sizes = self._sizes[:, used]
        sums = self.sums[:, used] / sizes / np.sqrt(inflation[used])
        correlations = self.variances[:, used][..., used] / sizes[:, None] / sizes[..., None]
        solved = np.linalg.solve(correlations + 1e-7 * np.eye(len(used)), sums[..., None])
        return np.einsum("si,si->s", sums, solved[..., 0])

    def best_test(self, inflation: Floats) -> tuple[float, Floats]:
        """Test the scores together, and the largest alone, since often just one slope changes.

        Return the log p-value, and the `inflation` with all but the deciding scores left out.
        """
        count = int(np.isfinite(inflation).sum())
        together = self.log_pvalue(self.joint(inflation), count)
        if count == 1:
            return together, inflation
        largest = int((self.singles / inflation).max(axis=0).argmax())
        only = np.where(np.arange(len(inflation)) == largest, inflation, np.inf)
        alone = float(sidak(self.log_pvalue(self.joint(only), 1), count))
        return float(sidak(min(together, alone), 2)), only if alone < together else inflation

    def log_pvalue(self, values: Floats, df: int) -> float:
        """The log p-value of the largest of the `values`, which is the lower of two bounds."""
        deviations = self.scores.deviations
        shares = deviations.edges[self.splits[[0, -1]]] / len(deviations.rows)
        bounds = (
            maximum_log_sf(values.max(), df, np.ptp(special.logit(shares))),
            chi2_log_sf(values.max(), df) + np.log(len(values)),
        )
        return float(min(*bounds, 0))


def _noise_shape(sizes: Floats, levels: Floats, dates: Ints) -> Floats | float:
    """The part of the noise's size that is log-linear in a column, as rows of one date show it.

    Otherwise a common shift in that column would pass for a change in the noise.
    """
    counts = np.bincount(dates)[dates]

    def excess(scale: Floats | float) -> Floats:
        ratios = sizes / scale
        return (
            np.minimum(ratios * counts / (group_sums(dates, ratios)[dates] + TINY), tuning.CLIP) - 1
        )

    centred, errors = levels - group_sums(dates, levels)[:, dates] / counts, excess(1.0)
    scores, variances = centred @ errors, centred**2 @ errors**2
    used = scores**2 > penalty(len(sizes), among=len(levels)) * variances
    if not used.any():
        return 1.0
    shape = Spread(np.flatnonzero(used), levels[used], np.zeros(used.sum()))
    for _ in range(3):
        shape.slopes[:] += regress(centred[used], excess(shape.scale()))
    return shape.scale()


def _steps(sums: Floats, counts: Ints, split: int) -> list[int]:
    """The `split`, and the dates of further clear steps in the mean of standardised rows."""
    totals, rows = (np.append(0, by_date.cumsum()) for by_date in (sums, counts))
    breaks, dates = [split], np.arange(1, len(counts))
    for _ in range(min(MOST_STEPS, len(counts) // 6)):
        edges = np.array([0, *breaks, len(counts)])
        starts, stops = (edges[np.searchsorted(edges, dates) - k] for k in (1, 0))
        left, right = rows[dates] - rows[starts], rows[stops] - rows[dates]
        gaps = (totals[dates] - totals[starts]) * right - (totals[stops] - totals[dates]) * left
        gains = gaps**2 / np.maximum(1.0 * left * right * (left + right), 1)
        if gains.max() < special.chdtri(1, tuning.DEPENDENCE_LEVEL / len(dates)):
            break
        breaks = sorted([*breaks, int(dates[gains.argmax()])])
    return breaks


def _decorrelated(columns: Floats) -> Floats:
    """The orthonormal rows nearest to the `columns`, whatever their order and units."""
    columns = columns[columns.any(axis=1)]
    columns = columns / np.linalg.norm(columns, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(columns @ columns.T)
    if (used := values > 1e-10).all():
        return (vectors / np.sqrt(values)) @ vectors.T @ columns
    return (vectors[:, used] / np.sqrt(values[used])).T @ columns
