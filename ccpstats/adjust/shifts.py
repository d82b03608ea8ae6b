"""Dating the model's own changes, with each step filtered as the data are.

For columns ``z`` that stop at a row, generalised least squares explains ``s' inv(V) s`` more,
where ``s = z' P y``, ``V = z' P z``, and ``P`` whitens and takes out the fit's other columns. Both
are running sums, so all rows are tried in linear time (de Jong and Penzer 1998).
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.bounds import cost
from ccpstats.adjust.criterion import penalty
from ccpstats.adjust.fit import Fit, best
from ccpstats.adjust.parts import BOTH, COEFFICIENTS, LEVEL, RAMP_LENGTHS, TURN, Shift
from ccpstats.adjust.precision import Precision
from ccpstats.adjust.reml import COLLINEAR
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.batches import quadratic_forms
from ccpstats.engines.sums import row_dots, running_products
from ccpstats.intervals import Interval, Spans, batches, rows_to_fit
from ccpstats.segmentation.refine import best_rows

# These bound the memory that a long series takes.
ROWS_AT_ONCE, NUMBERS_AT_ONCE = 2**17, 2**22


class Profile:
    """The profile likelihood of one more shift, over its row."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.data = fit, fit.data
        self._precision = Precision(fit.covariance)
        self._weights = self._precision.finish(fit.basis)
        self._known: dict[int, tuple[Floats, Floats]] = {}

    def gains(self, kind: str, rows: Ints) -> Floats:
        """The fall in the deviance from a shift of this `kind` at each of the `rows`."""
        if kind == COEFFICIENTS:
            explained = []
            for batch in batches(len(rows), NUMBERS_AT_ONCE // (self.fit.width + 1) ** 2):
                variances, scores = self._moments(*self._breaking, rows[batch])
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

    def best_shift(self, within: list[Interval]) -> Shift | None:
        """The shift in one of these pieces that gains most beyond its cost."""
        data, parts = self.data, self.fit.parts
        kinds = [LEVEL, *[TURN, BOTH] * bool(parts.degree)] * data.has_constant
        kinds += [COEFFICIENTS] * bool(data.shifting.any())
        found: list[tuple[float, Shift]] = []
        for kind in kinds:
            width = data.width(kind)
            margin = data.shortest if kind == LEVEL else max(data.min_size, rows_to_fit(width))
            margin *= 1 + (kind in (TURN, BOTH))  # a slope needs more rows than a level
            if pieces := [piece for piece in within if piece.interior(margin)]:
                gain, row = self._best_row(kind, pieces, margin)
                found.append((gain, Shift(row, kind)))
                if kind == LEVEL:
                    (piece,) = (piece for piece in pieces if row in piece.interior(1))
                    found += self._ramps_through(row, piece.interior(data.min_size))
        return max(found, key=lambda pair: pair[0] - cost(data, pair[1:]))[1] if found else None

    def _ramps_through(self, row: int, allowed: range) -> list[tuple[float, Shift]]:
        """For each length, the gradual change that stands out most among those that hold `row`."""
        # A ramp is the mean of the steps within it, so its score is a moving sum of theirs.
        sums, ramps = np.append(0, self._weights[-1].cumsum()).cumsum(), []
        for length in RAMP_LENGTHS:
            starts = np.arange(
                max(row - length + 1, allowed.start), min(row, allowed.stop - length) + 1
            )
            if len(starts):
                start = starts[np.abs(sums[starts + length - 1] - sums[starts - 1]).argmax()]
                ramps.append(Shift(int(start), LEVEL, length=length))
        columns = (self.data.shifted(ramp, slice(0, None))[0] for ramp in ramps)
        return list(zip(self._gains_of(columns), ramps, strict=True))

    def _best_row(self, kind: str, pieces: list[Interval], margin: int) -> tuple[float, int]:
        """The largest gain, less the penalty for short regimes, and its row."""
        ranges, spans = [piece.interior(margin) for piece in pieces], Spans.of(pieces)
        least, top = self.data.min_size, (0.0, 0)

        def margins(rows: Ints, which: Ints) -> Floats:
            nonlocal top
            before, after = rows - spans.starts[which], spans.stops[which] - rows
            short = (before < least) * 1 + (after < least) - (before + after < least)
            own = self.gains(kind, rows) - penalty(self.data.n, 2) * short
            top = own.max(), int(rows[own.argmax()])
            return own

        if kind == COEFFICIENTS:
            best_rows(margins, ranges)
        else:
            which = np.repeat(np.arange(len(ranges)), [*map(len, ranges)])
            margins(np.concatenate([np.arange(own.start, own.stop) for own in ranges]), which)
        return top

    def best_episode(self) -> list[Shift]:
        """The two edges of the run of rows whose level stands out most, roughly dated."""
        fit, n, shortest = self.fit, self.data.n, self.data.shortest
        sums, breaks = np.append(0, self._weights[-1].cumsum()), np.array([0, *fit.breaks, n])
        sums[(breaks[:, None] + np.arange(1 - shortest, shortest)).clip(0, n)] = np.nan
        runs = []
        for length in _lengths(shortest, n):
            start = int(np.fmax(np.abs(sums[length:] - sums[:-length]), 0).argmax())
            if np.isfinite(sums[start] + sums[start + length]):
                runs.append((start, start + length))
        rows = np.arange(n)
        gains = self._gains_of(1.0 * ((rows >= start) & (rows < stop)) for start, stop in runs)
        if max(gains, default=0) <= penalty(n, 2):
            return []
        return [Shift(row, LEVEL) for row in runs[int(np.argmax(gains))]]

    def _gains_of(self, columns: Iterator[Floats]) -> list[float]:
        """The fall in the deviance from each of these further `columns` alone."""
        gains: list[float] = []
        while len(block := np.array(list(islice(columns, ROWS_AT_ONCE // self.data.n + 1)))):
            whitened, cross = self.fit.covariance.whiten(block), block @ self._weights.T
            variances = row_dots(whitened, whitened) - row_dots(cross[:, :-1], cross[:, :-1])
            gains += self.fit.gain(cross[:, -1] ** 2 / (variances.clip(0) + 1e-9)).tolist()
        return gains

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

    @cached_property
    def _breaking(self) -> tuple[Floats, Floats]:
        """The columns whose coefficients may shift, as they are and whitened."""
        columns = self.data.breaking(COEFFICIENTS, 0)
        return columns, self.fit.covariance.whiten(columns)

    def _moments(self, columns: Floats, whitened: Floats, rows: Ints) -> tuple[Floats, Floats]:
        cross = running_products(columns, self._weights, np.append(0, rows))[..., 1:]
        explained = np.einsum("imk,jmk->ijk", cross[:, :-1], cross[:, :-1])
        variances = self._precision.step_moments(columns, rows, whitened) - explained
        return variances, cross[:, -1].copy()


@lru_cache
def _lengths(shortest: int, n: int) -> list[int]:
    """Those that are tried for an episode."""
    lengths = np.geomspace(shortest, max(n // 3, shortest), 2 * n.bit_length())
    return sorted({*lengths.astype(int).tolist()})


def further_shifts(fit: Fit, episodes: bool = True) -> list[list[Shift]]:
    """The best further shift, and the two edges of the best episode, roughly dated."""
    profile = Profile(fit)
    shift = profile.best_shift(Interval(0, fit.data.n).split(*fit.breaks))
    found = [[shift]] if shift else []
    if episodes and fit.data.has_constant and (edges := profile.best_episode()):
        found.append(edges)
    return found


def edges_of_steps(fit: Fit, far: Bools) -> Bools:
    """Mask the runs of `far` rows that a step at either end explains better than a spike does.

    Beside a step against a trend, the last or the first row is further out than all its neighbours.
    """
    n, profile, are_edges = len(far), Profile(fit), np.zeros(len(far), dtype=bool)
    runs = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2)
    steps = profile.gains(LEVEL, runs.ravel().clip(1, n - 1)).reshape(-1, 2)
    steps[(runs < fit.data.shortest) | (runs > n - fit.data.shortest)] = 0
    # An outlier's own gain is at least the square of its limit, so most need no closer look.
    for (start, stop), step in zip(runs.tolist(), steps.max(axis=1).tolist(), strict=True):
        if step > tuning.OUTLIER_LIMIT**2 / 2:
            spikes = fit.cleared(np.eye(stop - start, n, start))
            explained = np.linalg.lstsq(spikes.T, fit.innovations, rcond=None)[0] @ spikes
            are_edges[start:stop] = step > fit.gain(explained @ explained)
    return are_edges


def redated(fit: Fit, shifts: Iterable[Shift]) -> Fit:
    """Give each of these `shifts` in turn its best row and kind between its neighbours."""
    for shift in shifts:
        around = Interval(0, fit.data.n).around(fit.breaks)[fit.parts.shifts.index(shift)]
        others = [other for other in fit.parts.shifts if other != shift]
        moved = Profile(fit.with_shifts(others)).best_shift([around])
        if moved and moved != shift:
            fit = best(fit, fit.with_shifts([*others, moved]))
    return fit
