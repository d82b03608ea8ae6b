"""Score statistics that allow for heteroskedastic (HC) and autocorrelated (HAC) noise.

Variances are sums of squared residuals of the fit without a change, which keeps short sides
from raising false alarms. For HAC, an autoregression turns the residuals into innovations
and the weights are filtered backwards to match. That autoregression is estimated around the
changes that the data show: otherwise a large change would pass for autocorrelation.

References
----------
White (1980), for the sandwich.
Andrews (1993), for the score statistic at an unknown date.
"""

from functools import cache

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import quadratic_forms, row_dots, running_stacks
from ccpstats.inference.dependence import Dependence
from ccpstats.inference.likelihood import Likelihood
from ccpstats.inference.sample import Sample
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, rows_to_compare, rows_to_trust

# Tuned, as is the shortest piece: a fiftieth of the sample.
MOST_BREAKS = 8
# Tuned for speed: more subsets than this share the breaks of the smallest and the largest.
FEW_SUBSETS = 8
NEGLIGIBLE_VARIANCE = 1e-10


class NoiseModel:
    """The dependence in each subset's residuals, as the sample's `cov_type` sees it."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._likelihood = Likelihood(sample, noise=True)
        self._known: dict[tuple[int, Interval], tuple[Dependence, Dependence]] = {}

    def dependence(self, subset: int, interval: Interval) -> tuple[Dependence, Dependence]:
        """Return the dependence of the residuals, and that of their sizes."""
        return self.dependences(np.array([subset]), interval)[0]

    def dependences(self, subsets: Ints, interval: Interval) -> list[tuple[Dependence, Dependence]]:
        if self.sample.cov_type != "HAC":
            return [(Dependence(), Dependence())] * len(subsets)
        new = [s for s in subsets.tolist() if (s, interval) not in self._known]
        all_ = self.sample.subsets
        if len(all_) <= FEW_SUBSETS:
            for subset in new:
                self._learn([subset], interval, self._breaks(subset))
        elif new:
            self._learn(new, interval, self._shared_breaks())
        return [self._known[subset, interval] for subset in subsets.tolist()]

    def statistics(
        self, interval: Interval, subsets: Ints, splits: Ints, residuals: Floats
    ) -> tuple[Floats, Ints]:
        """Chi-squared statistics and df for a change in the coefficients, by subset and split."""
        sample, shape = self.sample, (len(subsets), len(splits))
        dependences = [pair[0] for pair in self.dependences(subsets, interval)]
        statistics, df = np.zeros(shape), np.zeros(shape, dtype=int)
        widths = sample.masks[subsets].sum(axis=1)
        for width in set(widths.tolist()) - {0}:
            rows = np.flatnonzero(widths == width)
            statistics[rows], df[rows] = split_statistics(
                sample.bases(subsets[rows], interval),
                residuals[rows],
                splits - interval.start,
                [dependences[row] for row in rows],
                sample.least_variance,
            )
        return statistics, df

    def _learn(self, subsets: list[int], interval: Interval, breaks: list[int]) -> None:
        inside = interval.interior(rows_to_compare(self.sample.most_columns))
        pieces = interval.split(*(row for row in breaks if row in inside))
        residuals, _ = self._standardised(subsets, pieces)
        fits = Dependence.fit_rows(np.vstack([residuals, np.minimum(np.abs(residuals), 3)]))
        for row, subset in enumerate(subsets):
            self._known[subset, interval] = fits[row], fits[row + len(subsets)]

    def _standardised(self, subsets: list[int], pieces: list[Interval]) -> tuple[Floats, Floats]:
        """Residuals from a fit to each piece, scaled; and the sums of their log variances."""
        parts = [self.sample.engine.residuals(self.sample.masks[subsets], p) for p in pieces]
        lengths = [len(piece) for piece in pieces]
        variances = np.column_stack([row_dots(part, part) for part in parts]) / lengths
        variances = np.maximum(variances, self.sample.least_variance or TINY)
        scales = np.repeat(np.sqrt(variances), lengths, axis=1)
        return np.hstack(parts) / scales, np.log(variances) @ lengths

    def _breaks(self, subset: int) -> list[int]:
        if subset not in self.sample.breaks:
            self.sample.breaks[subset] = self._find_breaks(subset)
        return self.sample.breaks[subset]

    def _shared_breaks(self) -> list[int]:
        breaks, margin = self._breaks(0), rows_to_trust(self.sample.most_columns)
        others = self._breaks(len(self.sample.subsets) - 1)
        return sorted(
            [*breaks, *(c for c in others if all(abs(c - known) >= margin for known in breaks))]
        )

    def _find_breaks(self, subset: int) -> list[int]:
        """Split greedily, and keep the breaks that BIC wants beside an autoregression."""
        whole, subsets = self.sample.whole, np.array([subset])
        margin = max(len(whole) // 50, rows_to_trust(self.sample.most_columns))
        penalty = (self.sample.masks[subset].sum() + 3) * np.log(len(whole))

        @cache
        def best_break(piece: Interval) -> tuple[float, int]:
            row = self._likelihood.best_row(subsets, piece, piece.interior(margin))
            return float(self._likelihood.total(subsets, piece, np.array([row]))[0]), row

        def bic(breaks: list[int]) -> float:
            (residuals,), (log_variances,) = self._standardised([subset], whole.split(*breaks))
            dependence, n = Dependence.fit(residuals), len(whole)
            left_over = max(float(np.mean(dependence.innovations(residuals) ** 2)), TINY)
            penalties = penalty * len(breaks) + len(dependence.coefficients) * np.log(n)
            return log_variances + n * np.log(left_over) + penalties

        path: list[list[int]] = [[]]
        while len(path) <= MOST_BREAKS:
            pieces = [piece for piece in whole.split(*path[-1]) if piece.interior(margin)]
            ratio, row = max(map(best_break, pieces), default=(0.0, 0))
            if ratio < penalty / 2:
                break
            path.append(sorted([*path[-1], row]))
        return min(path, key=bic) if len(path) > 1 else []


def split_statistics(
    bases: Floats,
    series: Floats,
    offsets: Ints,
    dependences: list[Dependence],
    least_variance: float = 0.0,
    breaking: int | None = None,
) -> tuple[Floats, Ints]:
    """Score statistics for each of the `series` on its orthonormal `bases`, at the `offsets`.

    With ``x`` a row of the basis and ``e`` of the series, let ``s``, ``A`` and ``M`` be the sums of
    ``x e``, ``x x'`` and ``x x' e ** 2`` before the split, and ``N`` the last of these over all
    rows. The statistic is ``s' inv(M - A M - M A + A N A) s``. Only the coefficients of the first
    `breaking` rows may change; by default, all.

    With a `least_variance`, as a family of distributions gives, the statistic is no larger than it
    would be for noise of one size. On a few rare events, either alone raises false alarms.
    """
    n = series.shape[1]
    edges = np.concatenate([[0], offsets, [n]])
    units = np.sqrt(np.maximum(row_dots(series, series) / n, least_variance or TINY))
    series = series / units[:, None]
    sums = running_stacks(bases, np.concatenate([bases, series[:, None]], axis=1), edges)[:, 1:-1]
    left, scores = sums[..., :-1], sums[..., -1]
    weights, innovations = bases, series
    if any(len(dependence.coefficients) for dependence in dependences):
        weights = np.array(
            [dependence.ahead(b) for dependence, b in zip(dependences, bases, strict=True)]
        )
        innovations = np.array([d.innovations(s) for d, s in zip(dependences, series, strict=True)])

    def against(terms: Floats) -> tuple[Floats, Ints]:
        meat = running_stacks(terms, terms, edges)
        early, mixed = meat[:, 1:-1], left @ meat[:, 1:-1]
        variances = early - mixed - mixed.swapaxes(-1, -2) + left @ meat[:, -1:] @ left
        changing = slice(breaking)
        return quadratic_forms(
            variances[..., changing, changing], scores[..., changing], NEGLIGIBLE_VARIANCE
        )

    statistics, df = against(weights * innovations[:, None])
    if not least_variance:
        return statistics, df
    usual = np.sqrt(row_dots(innovations, innovations) / np.maximum(row_dots(series, series), TINY))
    if weights is bases:
        plain, df = quadratic_forms(left - left @ left, scores, NEGLIGIBLE_VARIANCE)
    else:
        plain, df = against(weights * usual[:, None, None])
    return np.minimum(statistics, plain), df
