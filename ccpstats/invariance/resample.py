"""The resampling test of Pfister, Bühlmann and Peters (2019).

References
----------
Pfister, Bühlmann and Peters (2019), for the test.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral, Real

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.errors import CCPError, check_count
from ccpstats.inference import Sample
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, rows_to_fit
from ccpstats.invariance.base import InvarianceTest, LogPvalues


@dataclass(frozen=True)
class Resample(InvarianceTest):
    """Compare every run of blocks with the other rows; exact under Gaussian noise.

    Parameters
    ----------
    grid : int or sequence of float
        The number of equal blocks, or the fractions of the interval at which to cut it.
        Blocks too short to fit are joined. A known date replaces the grid.
    draws : int
        Draws from the null distribution. The smallest p-value is ``2 / (draws + 1)``.
    seed : int

    Examples
    --------
    >>> from ccpstats import ccp_test, datasets
    >>> round(ccp_test("volume ~ 1", datasets.load_nile(), test=Resample(draws=199)).pvalue, 3)
    0.01
    """

    grid: int | Sequence[float] = 5
    draws: int = 999
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", check_count(self.draws, "draws", least=1))
        object.__setattr__(self, "seed", check_count(self.seed, "seed", least=0))
        if isinstance(self.grid, Integral):
            object.__setattr__(self, "grid", check_count(self.grid, "grid", least=2))
        elif not (
            np.ndim(self.grid) == 1
            and np.size(self.grid)
            and all(
                isinstance(split, Real) and 0 < float(split) < 1 for split in np.ravel(self.grid)
            )
        ):
            raise CCPError(
                f"grid must be a number of blocks or fractions between 0 and 1, not {self.grid!r}."
            )

    @property
    def title(self) -> str:
        return "resample"

    def bind(self, sample: Sample) -> LogPvalues:
        if sample.is_robust:
            raise CCPError(
                f"test='resample' draws independent Gaussian noise, so it cannot honour "
                f"cov_type={sample.cov_type!r}. Use test='scan' or 'chow'."
            )

        def log_pvalues(interval: Interval, subsets: Ints, at: int | None) -> Floats:
            splits = self._splits(len(interval), rows_to_fit(sample.most_columns))
            blocks = Interval(0, len(interval)).split(
                *(splits if at is None else [at - interval.start])
            )
            pairs = ((sample.basis(s, interval), sample.residuals(s, interval)) for s in subsets)
            return np.log([self._pvalue(basis, residuals, blocks) for basis, residuals in pairs])

        return log_pvalues

    def _splits(self, n: int, shortest: int) -> list[int]:
        grid = np.asarray(self.grid)
        splits = [0]
        for fraction in np.sort(grid) if grid.ndim else np.linspace(0, 1, int(grid) + 1):
            if splits[-1] + shortest <= (split := round(fraction * n)) <= n - shortest:
                splits.append(split)
        return splits[1:] or ([n // 2] if n >= 2 * shortest else [])

    def _pvalue(self, basis: Floats, residuals: Floats, blocks: list[Interval]) -> float:
        if len(blocks) < 2 or not residuals.any():
            return 1.0
        grams, crosses, squares = self._block_sums(basis, residuals, blocks)
        runs = [run for run in combinations(range(len(blocks) + 1), 2) if run != (0, len(blocks))]
        inside = np.array([[a <= block < b for block in range(len(blocks))] for a, b in runs])
        sides = np.vstack([inside, ~inside]).astype(float)

        gram, cross = np.tensordot(sides, grams, 1), np.tensordot(sides, crosses, 1)
        spreads, axes = np.linalg.eigh(gram)
        fitted = spreads > 1e-10
        inverse = (axes / np.where(fitted, spreads, np.inf)[:, None]) @ axes.transpose(0, 2, 1)
        slopes = inverse @ cross
        rss = sides @ squares - np.einsum("rcd,rcd->rd", slopes, cross)
        df = sides @ [len(block) for block in blocks] - fitted.sum(axis=1)
        variances = np.maximum(rss, 1e-12) / df[:, None]

        count = len(runs)
        distance = ((slopes[:count] - slopes[count:]) ** 2).sum(axis=(0, 1))
        imbalance = np.abs(variances[:count] / variances[count:] - 1).sum(axis=0)
        as_large = min((statistic >= statistic[0]).sum() for statistic in (distance, imbalance))
        return min(2 * as_large / (1 + self.draws), 1.0)

    def _block_sums(
        self, basis: Floats, residuals: Floats, blocks: list[Interval]
    ) -> tuple[Floats, Floats, Floats]:
        """Each block's ``X'X``, ``X'r`` and ``r'r`` for unit ``r``: the data's, then the draws'.

        A block's sums are drawn directly, which costs nothing per row: the noise has standard
        normal coordinates along the columns, and a chi-squared length off them.
        """
        rng = np.random.default_rng(self.seed)
        size = len(basis)
        grams = np.array([basis[:, b.rows] @ basis[:, b.rows].T for b in blocks])
        spreads, axes = np.linalg.eigh(grams)
        roots = (axes * np.sqrt(np.maximum(spreads, 0))[:, None]) @ axes.transpose(0, 2, 1)
        along = rng.standard_normal((len(blocks), size, self.draws))
        off = rng.chisquare([[len(b) - size] for b in blocks], (len(blocks), self.draws))
        seen_cross = [basis[:, b.rows] @ residuals[b.rows] for b in blocks]
        seen_square = [residuals[b.rows] @ residuals[b.rows] for b in blocks]
        crosses = np.dstack([seen_cross, roots @ along])
        squares = np.column_stack([seen_square, (along**2).sum(axis=1) + off])

        pooled = crosses.sum(axis=0)
        projected = grams @ pooled
        squares += (pooled * (projected - 2 * crosses)).sum(axis=1)
        total = np.maximum(squares.sum(axis=0), TINY)
        return grams, (crosses - projected) / np.sqrt(total), squares / total
