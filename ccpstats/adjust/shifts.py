"""Dating the model's own changes, with each step filtered as the data are.

For columns ``z`` that stop at a row, generalised least squares explains ``s' inv(V) s`` more,
where ``s = z' P y``, ``V = z' P z``, and ``P`` whitens and takes out the fit's other columns. Both
are running sums, so all rows are tried in linear time (de Jong and Penzer 1998).
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ccpstats.adjust.criterion import price
from ccpstats.adjust.fit import BOTH, COEFFICIENTS, COLLINEAR, LEVEL, TURN, Fit, Shift, best
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.batches import quadratic_forms
from ccpstats.engines.sums import running_products
from ccpstats.intervals import Interval
from ccpstats.segmentation import best_row

ROWS_AT_ONCE = 2**18


class Profile:
    """What one more shift would gain, by row."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.data = fit, fit.data
        self._weights = fit.covariance.precision(np.vstack([fit.basis, fit.innovations]))

    def gains(self, kind: str, rows: Ints) -> Floats:
        """The fall in the deviance."""
        if kind == COEFFICIENTS:
            variances, scores = self._moments(self.data.breaking(kind, 0), rows)
            return self.fit.gain(
                quadratic_forms(variances.T, scores.T, COLLINEAR * variances.max())[0]
            )
        variances, scores = (part[..., rows - 1] for part in self._line)
        now, floor = (
            self.data.clock.line[rows],
            COLLINEAR * 1e-3 * variances.max(initial=0) + 1e-300,
        )
        level, cross = variances[0, 0] + floor, variances[0, 1] - now * variances[0, 0]
        turn = np.maximum(variances[1, 1] - now * (variances[0, 1] + cross), 0) + floor
        step, ramp = scores[0], scores[1] - now * scores[0]
        if kind == BOTH:
            rest = (ramp - step * cross / level) ** 2 / np.maximum(turn - cross**2 / level, floor)
            return self.fit.gain(step**2 / level + rest)
        return self.fit.gain(step**2 / level if kind == LEVEL else ramp**2 / turn)

    def path(self, rows: Ints) -> Floats:
        """The t statistic of a shift in the level."""
        variances, scores = self._line
        unit = self.fit.rss / self.fit.df
        return scores[0, rows - 1] / np.sqrt(unit * np.maximum(variances[0, 0, rows - 1], 1e-9))

    def best_shift(self, within: list[Interval]) -> Shift | None:
        """The shift in one of these pieces that gains most beyond its price."""
        data, parts, n = self.data, self.fit.parts, self.data.n
        kinds = [LEVEL, *[TURN, BOTH] * bool(parts.degree)] * data.has_constant
        kinds += [COEFFICIENTS] * bool(len(data.covariates))
        top: tuple[float, Shift | None] = -np.inf, None
        for kind in kinds:
            width = len(data.breaking(kind, 0))
            margin = data.shortest if kind == LEVEL else max(data.min_size, width + 2)
            margin *= 1 + (kind in (TURN, BOTH))  # a slope needs more rows than a level
            for piece in within:
                if not (allowed := piece.interior(margin)):
                    continue

                def margins(rows: Ints, kind: str = kind, piece: Interval = piece) -> Floats:
                    short = (rows - piece.start < data.min_size) * 1 + (
                        piece.stop - rows < data.min_size
                    )
                    return self.gains(kind, rows) - price(n, 2) * (
                        short - (len(piece) < data.min_size)
                    )

                if kind == COEFFICIENTS:
                    row = best_row(margins, allowed)
                else:
                    row = allowed[int(margins(np.arange(allowed.start, allowed.stop)).argmax())]
                if (own := margins(np.array([row]))[0] - price(n, width + 1)) > top[0]:
                    top = own, Shift(row, kind)
        return top[1]

    def best_episode(self) -> list[Shift]:
        """The two edges of the run of rows whose level stands out most, roughly dated."""
        sums, n, top = np.append(0, self._weights[-1].cumsum()), self.data.n, (0.0, 0, 0)
        cuts, shortest = np.array([0, *self.fit.cuts, n]), self.data.shortest
        is_free = np.ones(n + 1, dtype=bool)
        is_free[(cuts[:, None] + np.arange(1 - shortest, shortest)).clip(0, n)] = False
        lengths = np.unique(
            np.geomspace(shortest, max(n // 3, shortest), 2 * n.bit_length()).astype(int)
        )
        for length in lengths.tolist():
            totals = np.abs(sums[length:] - sums[:-length]) * is_free[length:] * is_free[:-length]
            start = int(totals.argmax())
            run = self.fit.cleared((np.arange(n) >= start) * 1.0 * (np.arange(n) < start + length))
            top = max(top, (totals[start] ** 2 / (run @ run + 1e-9), start, start + length))
        is_plain = self.fit.gain(np.array(top[0])) > price(n, 2)
        return [Shift(top[1], LEVEL), Shift(top[2], LEVEL)] if is_plain else []

    @cached_property
    def _line(self) -> tuple[Floats, Floats]:
        """The moments of the constant and of time, for every row from the second."""
        columns, rows = (
            np.vstack([np.ones(self.data.n), self.data.clock.line]),
            np.arange(1, self.data.n),
        )
        blocks = np.array_split(rows, len(rows) // ROWS_AT_ONCE + 1)
        variances, scores = zip(*(self._moments(columns, block) for block in blocks), strict=True)
        return np.concatenate(variances, axis=-1), np.concatenate(scores, axis=-1)

    def _moments(self, columns: Floats, rows: Ints) -> tuple[Floats, Floats]:
        cross = running_products(columns, self._weights, np.append(0, rows))[..., 1:]
        explained = np.einsum("imk,jmk->ijk", cross[:, :-1], cross[:, :-1])
        return self.fit.covariance.step_moments(columns, rows) - explained, cross[:, -1]


def with_one_more(fit: Fit, episodes: bool = True) -> list[Fit]:
    """The fit with its best further shift, and with its best episode, whether or not they pay."""
    profile = Profile(fit)
    shift = profile.best_shift(Interval(0, fit.data.n).split(*fit.cuts))
    fits = [fit.with_shifts([*fit.parts.shifts, shift])] if shift else []
    if episodes and fit.data.has_constant and (edges := profile.best_episode()):
        both = fit.with_shifts([*fit.parts.shifts, *edges])
        if both.criterion < fit.criterion + price(fit.data.n, 2):
            fits.append(redated(both, edges))
    return fits


def redated(fit: Fit, shifts: Iterable[Shift]) -> Fit:
    """Give each of these `shifts` in turn its best row and kind between its neighbours."""
    for shift in shifts:
        around = Interval(0, fit.data.n).around(fit.cuts)[fit.parts.shifts.index(shift)]
        others = [other for other in fit.parts.shifts if other != shift]
        moved = Profile(fit.with_shifts(others)).best_shift([around])
        if moved and moved != shift:
            fit = best(fit, fit.with_shifts([*others, moved]))
    return fit


def pruned(fit: Fit) -> Fit:
    """Drop the weakest shift, or both edges of the weakest episode, for as long as that pays."""
    while shifts := list(fit.parts.shifts):
        places = [fit.places[shift] for shift in shifts]
        runs = [slice(k, k + size) for size in (1, 2) for k in range(len(shifts) - size + 1)]

        def margin(run: slice, fit: Fit = fit, places: list[slice] = places) -> float:
            own = slice(places[run][0].start, places[run][-1].stop)
            return fit.loss(own) - price(fit.data.n, own.stop - own.start + len(places[run]))

        options = [
            fit.with_shifts(shifts[: run.start] + shifts[run.stop :])
            for run in sorted(runs, key=margin)[:2]
        ]
        if (smaller := best(fit, *options)) is fit:
            break
        fit = smaller
    return fit
