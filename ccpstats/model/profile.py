"""The profile likelihood of one more shift: at every row, and again after each new row.

For columns ``z`` that stop at a row, generalised least squares explains ``s' inv(V) s`` more, where
``s = z' P y``, ``V = z' P z``, and ``P`` whitens and takes out the fit's other columns. Both are
running sums, so all rows are tried in linear time.

A monitor needs the same after each new row, under a noise that is held fixed. Recursive residuals
turn that into running sums, so that a block of rows costs about as much as one fit.

References
----------
de Jong and Penzer (1998), for the gain at every row.
Brown, Durbin and Evans (1975), for recursive residuals.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import linalg

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import quadratic_forms, row_dots, running_in_batches
from ccpstats.intervals import batches
from ccpstats.model.covariance import Precision
from ccpstats.model.cycles import Cycle
from ccpstats.model.fit import Fit, whitener
from ccpstats.model.reml import COLLINEAR
from ccpstats.model.shapes import COEFFICIENTS, FADING, GRADUAL, LEVEL, SEASON, TURN, Shift, path

# Tuned for speed: the sizes of a batch of rows and of a batch of paths.
NUMBERS_AT_ONCE, PATH_NUMBERS = 2**18, 2**15
# After so many half-lives, a billionth of a fading change is left.
HALF_LIVES_TO_NOTHING = 30
# The precision of a standardised column's coefficient before any row has shown it.
RIDGE = 1e-8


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
            return self.nested_gains([Shift(0, kind, cycle=cycle)], rows)[0]
        variances, scores = (part.take(rows - 1, axis=-1) for part in self._in_time(kind))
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

    def nested_gains(self, shifts: Sequence[Shift], rows: Ints) -> Floats:
        """The gains by row of several `shifts`. Each has the first few of the last's columns."""
        columns, widths = self.data.breaking(shifts[-1]), [*map(self.data.width, shifts)]
        whitened = self.fit.covariance.whiten(columns)
        explained = np.empty((len(shifts), len(rows)))
        if is_season := shifts[-1].cycle is not None:
            projected = self._projected(columns, whitened.copy())
            whole, totals = columns @ projected.T, columns @ self._weights[-1]
            splits = (rows[batch] for batch in self._batches(columns, rows))
            crosses = running_in_batches(columns, projected, splits)
        for batch, *moments in self._moments(columns, whitened, rows):
            cross = next(crosses) if is_season else None
            for by_row, width in zip(explained, widths, strict=True):
                variances, scores = moments[0][:width, :width], moments[1][:width]
                if cross is not None:
                    given = cross[:width, :width], whole[:width, :width], totals[:width]
                    variances, scores = _given_whole(variances, scores, *given)
                floor = COLLINEAR * variances.max()
                by_row[batch] = quadratic_forms(variances.T, scores.T, floor)[0]
        return self.fit.gain(explained)

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The score of a step at each row, and its variance. Both are 0 at row 0 and at row n."""
        variances, scores = self._in_time(LEVEL)
        steps = np.zeros((2, self.data.n + 1))
        steps[0, 1:-1], steps[1, 1:-1] = scores[0], np.maximum(variances[0, 0], 0)
        return steps[0], steps[1]

    def episode_gains(self, edge: int, rows: Ints) -> Floats:
        """The fall in the deviance from an episode between `edge` and each of the `rows`."""
        scores, variances = self.steps
        step = np.repeat([1.0, 0.0], [edge, self.data.n - edge])
        weighted = self._projected(step, self.fit.covariance.whiten(step))
        variance = variances[edge] + variances[rows] - 2 * weighted.cumsum()[rows - 1]
        variance = np.maximum(variance, COLLINEAR * variances.max() + 1e-300)
        return self.fit.gain((scores[rows] - scores[edge]) ** 2 / variance)

    def gains_of(self, paths: Sequence[Shift]) -> list[float]:
        """The fall in the deviance from each of these `paths` alone."""
        if paths[0].cycle:
            return [self._gain_of_columns(self.data.shifted(s, slice(0, None))) for s in paths]
        explained = [self._explained(*batch) for batch in self._neighbourhoods(paths)]
        return list(self.fit.gain(np.concatenate(explained)).tolist())

    def gain_of_spikes(self, rows: Ints) -> float:
        """The fall in the deviance if each of these `rows` has a level of its own."""
        return self._gain_of_columns((np.arange(self.data.n) == rows[:, None]).astype(float))

    def _neighbourhoods(self, paths: Sequence[Shift]) -> Iterator[tuple[Sequence[Shift], slice]]:
        """Cut the `paths` into batches, each with the rows in which their innovations move."""
        n, reach, begun, start, stop = self.data.n, self._precision.reach, 0, self.data.n, 0
        for number, shift in enumerate(paths):
            span = shift.length * (HALF_LIVES_TO_NOTHING if shift.kind == FADING else 1)
            # The first rows are unlike the others, so a batch has all of them or none.
            first = shift.row if shift.row > reach else 0
            last = min(shift.row + span + reach, n)
            size = (max(stop, last) - min(start, first)) * (number - begun + 1)
            if number > begun and size > PATH_NUMBERS:
                yield paths[begun:number], slice(start, stop)
                begun, start, stop = number, n, 0
            start, stop = min(start, first), max(stop, last)
        yield paths[begun:], slice(start, stop)

    def _explained(self, paths: Sequence[Shift], rows: slice) -> Floats:
        """The sum of squares that each of the `paths` explains, from these `rows` alone.

        Beside a constant, a rise may as well be a fall from 1 to 0. So all paths end in zeros.
        """
        d, first = self.fit.parts.wander, max(rows.start - self._precision.reach, 0)
        ages, blocks = np.arange(first, rows.stop), []
        for kind, of_kind in groupby(paths, lambda shift: shift.kind):
            starts, lengths = np.array([(shift.row, shift.length) for shift in of_kind]).T
            block = path(kind, ages - starts[:, None], lengths[:, None])
            blocks.append(1 - block if kind == GRADUAL else block)
        block, ones = np.concatenate(blocks), self._whitened_ones[: rows.start]
        # The height of each path before the `rows`.
        before = np.array([[1.0 if shift.kind == GRADUAL else 0.0] for shift in paths])
        whitened = self.fit.covariance.whiten_rows(block, rows, before * ones[len(ones) - d :])
        variances = row_dots(whitened, whitened)
        cross = block @ self._weights[:, first : rows.stop].T
        if before.any():
            variances += before[:, 0] * (ones @ ones)
            cross += before * self._weights[:, :first].sum(axis=1)
        for left, right in self._precision.dying_away(whitened.T[-d:], rows.stop):
            variances += left * right
        variances -= row_dots(cross[:, :-1], cross[:, :-1])
        return np.asarray(cross[:, -1] ** 2 / (np.maximum(variances, 0) + 1e-9))

    @cached_property
    def _whitened_ones(self) -> Floats:
        return self.fit.covariance.whiten(np.ones(self.data.n))

    def _gain_of_columns(self, columns: Floats) -> float:
        whitened, cross = self.fit.covariance.whiten(columns), columns @ self._weights.T
        variances = whitened @ whitened.T - cross[:, :-1] @ cross[:, :-1].T
        slopes = np.linalg.lstsq(variances, cross[:, -1], rcond=COLLINEAR)[0]
        return float(self.fit.gain(cross[:, -1] @ slopes))

    def _in_time(self, kind: str) -> tuple[Floats, Floats]:
        """The moments of the constant, and of time if it may turn, for each row from the second."""
        n = self.data.n
        count = 1 if kind == LEVEL and not self.fit.parts.degree else 2
        if count not in self._known:
            columns = np.array([np.ones(n), self.data.clock.line][:count])
            whitened = self.fit.covariance.whiten(columns)
            variances, scores = np.empty((count, count, n - 1)), np.empty((count, n - 1))
            for batch, *moments in self._moments(columns, whitened, np.arange(1, n)):
                variances[..., batch], scores[:, batch] = moments
            self._known[count] = variances, scores
        return self._known[count]

    def _projected(self, columns: Floats, whitened: Floats) -> Floats:
        """``P`` times the `columns`. Their `whitened` values are overwritten."""
        basis = self._weights[:-1]
        return np.asarray(self._precision.finish(whitened) - (columns @ basis.T) @ basis)

    def _batches(self, columns: Floats, rows: Ints) -> list[slice]:
        each = len(columns) * (self.fit.width + self._precision.reach + 1)
        return [*batches(len(rows), NUMBERS_AT_ONCE // each)]

    def _moments(
        self, columns: Floats, whitened: Floats, rows: Ints
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield batches of the `rows`, with ``V`` and ``s`` for the `columns` that stop there."""
        places = self._batches(columns, rows)
        splits = [rows[batch] for batch in places]
        crosses = running_in_batches(columns, self._weights, splits)
        squares = self._precision.step_moments(columns, splits, whitened)
        for batch, cross, variances in zip(places, crosses, squares, strict=True):
            variances -= np.einsum("imk,jmk->ijk", cross[:, :-1], cross[:, :-1])
            yield batch, variances, cross[:, -1]


def _given_whole(
    variances: Floats, scores: Floats, cross: Floats, whole: Floats, totals: Floats
) -> tuple[Floats, Floats]:
    """The moments of columns that stop at some rows, once the whole columns are fitted too.

    `cross` has their running products with the whole ones, whose own moments are `whole` and
    `totals`. The calendar may lack some of a season's waves, which must not pass for a change.
    """
    by_row = cross.transpose(2, 0, 1).copy()
    slopes = by_row @ np.linalg.inv(whole + COLLINEAR * variances.max() * np.eye(len(whole)))
    explained = slopes @ by_row.transpose(0, 2, 1)
    return variances - explained.transpose(1, 2, 0), scores - (slopes @ totals).T


class Recursion:
    """A `response` regressed on `columns`, both whitened, and carried on from the row `first`."""

    def __init__(self, columns: Floats, response: Floats, first: int, floor: float) -> None:
        earlier, later = slice(first), slice(first, None)
        gram = columns[:, earlier] @ columns[:, earlier].T
        ridge = RIDGE * np.trace(gram) / max(len(gram), 1) * np.eye(len(gram))
        self._basis, self._first = whitener(gram + ridge)[0] @ columns, first
        # The root of the covariance of the later rows' prediction errors.
        stacked = np.vstack([np.eye(len(response) - first), self._basis[:, later]])
        self._root = np.linalg.qr(stacked, mode="r")
        self.errors = response - (self._basis[:, earlier] @ response[earlier]) @ self._basis
        self.errors[later] = self._recursive(self.errors[later])
        counts = np.arange(first, len(response))[:, None] + 1
        self._rss = np.cumsum(self.errors**2)[later, None] + counts * floor
        self._least, self._df = counts * floor, np.maximum(counts - len(columns), 1)

    def ratios(self, paths: Floats) -> Floats:
        """By later row and by change, the likelihood ratio for the change's `paths`.

        They come by change, by column and by row, and are zero before the rows that they cover.
        """
        skipped, first = len(self.errors) - paths.shape[-1], self._first
        earlier, later = np.split(paths, [first - skipped], axis=-1)
        slopes = earlier @ self._basis[:, skipped:first].T
        later = self._recursive(later - slopes @ self._basis[:, first:])
        scores = np.cumsum(later * self.errors[first:], axis=-1)
        scores += earlier @ self.errors[skipped:first, None]
        variances = np.cumsum(later[:, :, None] * later[:, None], axis=-1)
        variances += (earlier @ earlier.swapaxes(1, 2) - slopes @ slopes.swapaxes(1, 2))[..., None]
        by_row = np.moveaxis(variances, -1, 0), np.moveaxis(scores, -1, 0)
        left = self._rss - quadratic_forms(*by_row, floor=1e-6)[0]
        return self._df * np.log(self._rss / np.maximum(left, self._least + 1e-13 * self._rss))

    def _recursive(self, values: Floats) -> Floats:
        flat = linalg.solve_triangular(self._root, values.reshape(-1, len(self._root)).T, "T")
        return np.asarray(flat.T.reshape(values.shape))
