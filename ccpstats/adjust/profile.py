"""The profile likelihood of one more shift, with its columns filtered as the data are.

For columns ``z`` that stop at a row, generalised least squares explains ``s' inv(V) s`` more,
where ``s = z' P y``, ``V = z' P z``, and ``P`` whitens and takes out the fit's other columns. Both
are running sums, so all rows are tried in linear time (de Jong and Penzer 1998).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ccpstats.adjust.cycles import Cycle
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.precision import Precision
from ccpstats.adjust.reml import COLLINEAR
from ccpstats.adjust.shapes import COEFFICIENTS, LEVEL, SEASON, TURN, Shift, path
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.batches import quadratic_forms
from ccpstats.engines.sums import row_dots, running_products
from ccpstats.intervals import batches

# These bound the memory that a long series takes.
ROWS_AT_ONCE, NUMBERS_AT_ONCE = 2**17, 2**22


class Profile:
    """The profile likelihood of one more shift, over its row."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.data = fit, fit.data
        self._precision = Precision(fit.covariance)
        self._weights = self._precision.finish(fit.basis)
        self._known: dict[int, tuple[Floats, Floats]] = {}

    def gains(self, kind: str, rows: Ints, cycle: Cycle | None = None) -> Floats:
        """The fall in the deviance from a sudden shift of this `kind` at each of the `rows`."""
        if kind in (COEFFICIENTS, SEASON):
            columns = self.data.breaking(Shift(0, kind, cycle=cycle))
            whitened, explained = self.fit.covariance.whiten(columns), []
            for batch in batches(len(rows), NUMBERS_AT_ONCE // (self.fit.width + 1) ** 2):
                variances, scores = self._moments(columns, whitened, rows[batch])
                if kind == SEASON:
                    variances, scores = self._given_whole(columns, rows[batch], variances, scores)
                explained += [
                    quadratic_forms(variances.T, scores.T, COLLINEAR * variances.max())[0]
                ]
            return self.fit.gain(np.concatenate(explained))
        variances, scores = (part[..., rows - 1] for part in self._in_time(kind))
        floor = COLLINEAR * 1e-3 * variances.max(initial=0) + 1e-300
        level, step = variances[0, 0] + floor, scores[0]
        if kind == LEVEL:
            return self.fit.gain(step**2 / level)
        now = self.data.clock.line[rows]
        cross, ramp = variances[0, 1] - now * variances[0, 0], scores[1] - now * step
        turn = np.maximum(variances[1, 1] - now * (variances[0, 1] + cross), 0) + floor
        if kind == TURN:
            return self.fit.gain(ramp**2 / turn)
        rest = (ramp - step * cross / level) ** 2 / np.maximum(turn - cross**2 / level, floor)
        return self.fit.gain(step**2 / level + rest)

    def path(self, rows: Ints) -> Floats:
        """The t statistic of a shift in the level."""
        variances, scores = self._in_time(LEVEL)
        unit = self.fit.rss / self.fit.df
        return scores[0, rows - 1] / np.sqrt(unit * np.maximum(variances[0, 0, rows - 1], 1e-9))

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The score of a step at each row, and its variance. Both are 0 at row 0 and at row n."""
        variances, scores = self._in_time(LEVEL)
        return np.r_[0, scores[0], 0], np.r_[0, variances[0, 0].clip(0), 0]

    def episode_gains(self, edge: int, rows: Ints) -> Floats:
        """The fall in the deviance from an episode between `edge` and each of the `rows`."""
        scores, variances = self.steps
        weighted = self._projected(np.where(np.arange(self.data.n) < edge, 1.0, 0.0))
        variance = variances[edge] + variances[rows] - 2 * weighted.cumsum()[rows - 1]
        variance = np.maximum(variance, COLLINEAR * variances.max() + 1e-300)
        return self.fit.gain((scores[rows] - scores[edge]) ** 2 / variance)

    def gains_of(self, paths: Sequence[Shift]) -> list[float]:
        """The fall in the deviance from each of these `paths` alone. All are of one kind."""
        if paths[0].cycle:
            return [self._gain_of_columns(self.data.shifted(s, slice(0, None))) for s in paths]
        gains: list[float] = []
        starts, lengths = np.array([(shift.row, shift.length) for shift in paths]).T[..., None]
        for batch in batches(len(paths), ROWS_AT_ONCE // self.data.n + 1):
            block = path(paths[0].kind, np.arange(self.data.n) - starts[batch], lengths[batch])
            whitened, cross = self.fit.covariance.whiten(block), block @ self._weights.T
            variances = row_dots(whitened, whitened) - row_dots(cross[:, :-1], cross[:, :-1])
            gains += self.fit.gain(cross[:, -1] ** 2 / (variances.clip(0) + 1e-9)).tolist()
        return gains

    def gain_of_spikes(self, rows: Ints) -> float:
        """The fall in the deviance if each of these `rows` has a level of its own."""
        return self._gain_of_columns(1.0 * (np.arange(self.data.n) == rows[:, None]))

    def _gain_of_columns(self, columns: Floats) -> float:
        whitened, cross = self.fit.covariance.whiten(columns), columns @ self._weights.T
        variances = whitened @ whitened.T - cross[:, :-1] @ cross[:, :-1].T
        slopes = np.linalg.lstsq(variances, cross[:, -1], rcond=COLLINEAR)[0]
        return float(self.fit.gain(cross[:, -1] @ slopes))

    def _in_time(self, kind: str) -> tuple[Floats, Floats]:
        """The moments of the constant, and of time if it may turn, for each row from the second."""
        n, count = self.data.n, 1 + (kind != LEVEL or self.fit.parts.degree > 0)
        if count not in self._known:
            columns = np.array([np.ones(n), self.data.clock.line][:count])
            whitened = self.fit.covariance.whiten(columns)
            blocks = (np.arange(b.start, b.stop) + 1 for b in batches(n - 1, ROWS_AT_ONCE))
            variances, scores = zip(
                *(self._moments(columns, whitened, b) for b in blocks), strict=True
            )
            self._known[count] = np.concatenate(variances, axis=-1), np.concatenate(scores, axis=-1)
        return self._known[count]

    def _given_whole(
        self, columns: Floats, rows: Ints, variances: Floats, scores: Floats
    ) -> tuple[Floats, Floats]:
        """The moments of `columns` that stop at the `rows`, once the whole columns are fitted too.

        The calendar may lack some of a season's waves, and those must not pass for a change.
        """
        cross = running_products(columns, self._projected(columns), np.r_[0, rows, self.data.n])
        whole, cross = cross[..., -1], cross[..., 1:-1]
        ridge = COLLINEAR * variances.max() * np.eye(len(whole))
        slopes = np.einsum("imk,mj->ijk", cross, np.linalg.inv(whole + ridge))
        explained = np.einsum("imk,jmk->ijk", slopes, cross)
        return variances - explained, scores - np.einsum(
            "imk,m->ik", slopes, columns @ self._weights[-1]
        )

    def _projected(self, columns: Floats) -> Floats:
        """``P`` times the `columns`."""
        basis, whitened = self._weights[:-1], self.fit.covariance.whiten(columns)
        return np.asarray(self._precision.finish(whitened) - (columns @ basis.T) @ basis)

    def _moments(self, columns: Floats, whitened: Floats, rows: Ints) -> tuple[Floats, Floats]:
        cross = running_products(columns, self._weights, np.append(0, rows))[..., 1:]
        explained = np.einsum("imk,jmk->ijk", cross[:, :-1], cross[:, :-1])
        variances = self._precision.step_moments(columns, rows, whitened) - explained
        return variances, cross[:, -1].copy()
