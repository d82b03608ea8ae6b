"""When a change began, its shape, and what changed by how much."""

from typing import Any, NamedTuple

import numpy as np

from ccpstats.adjust import Shift
from ccpstats.adjust.criterion import AKAIKE, penalty
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.profile import Profile
from ccpstats.adjust.refit import linearised_about, trend_part
from ccpstats.adjust.shapes import COEFFICIENTS, GRADUAL, LEVEL, TURN, lengths
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.families import GAUSSIAN
from ccpstats.explain.shapes import NAMES
from ccpstats.monitoring.examination import NOISE, UNFINISHED, Examination


class Size(NamedTuple):
    """A `quantity` as in `CCPResults.explain`. The standard error is of the difference."""

    quantity: str
    before: float
    after: float
    std_err: float
    ratio: float = np.nan


class Alarm(NamedTuple):
    """The labels of the row that rang and of the change.

    Format 2 stored no `size`, and format 3 no `shape`.
    """

    label: Any
    date: Any
    size: Size | None
    shape: str = "unknown"


class Description(NamedTuple):
    """A change that began so many `rows` ago."""

    rows: int
    size: Size
    shape: str


def likeliest(seen: Examination, suspected: Shift, first: int) -> Shift:
    """The best shift by BIC near the `suspected` one, from the row of the number `first` on."""
    data, numbers, row = seen.fit.data, seen.window.numbers, seen.window.inside(suspected).row
    reach, watched = max(data.n - row, 4 * data.min_size), int(numbers.searchsorted(first))
    rows = np.arange(max(row - reach, min(watched, row), 1), data.n - 1)
    without, gains = _without_the_change(seen, int(rows[0])), {}
    profile = Profile(without)
    for kind in (kind for kind in (LEVEL, COEFFICIENTS) if kind in data.kinds):
        by_row = profile.gains(kind, rows)
        gains[Shift(int(rows[by_row.argmax()]), kind)] = by_row.max()
    ramps = [
        Shift(start, GRADUAL, length=length)
        for start in rows[:: len(rows) // 48 + 1].tolist()
        for length in (*(k for k in lengths(GRADUAL, data.n) if start + k < data.n), UNFINISHED)
    ]
    gains |= zip(ramps, profile.gains_of(ramps) if data.has_constant else [], strict=False)

    def margin(shift: Shift) -> float:
        parameters = data.width(shift) + (1 < shift.length < UNFINISHED)
        return gains[shift] - penalty(data.n, parameters) - AKAIKE * (shift.kind == GRADUAL)

    if seen.window.space.blank.family == GAUSSIAN:
        by_row = _noise_gains(without, max(gains, key=margin, default=None), rows)
        gains[Shift(int(rows[by_row.argmax()]), NOISE)] = by_row.max()
    best = max(gains, key=margin)
    step = next(iter(gains))
    if best.kind == GRADUAL and gains[best] - gains[step] < penalty(data.n, 2):
        best = Shift(step.row, GRADUAL)  # a faint ramp is dated and measured as a step
    return best._replace(row=int(numbers[best.row]))


def _without_the_change(seen: Examination, row: int) -> Fit:
    """From this `row` on, outliers or a larger scale may be the change itself, and are undone."""
    fit, space = seen.carried.fit, seen.window.space
    if space.blank.glm:
        return fit
    response = np.append(fit.parts.response[:row], seen.carried.selection.response[row:])
    scale = seen.carried.noise_scale(space.design, fit.data.clock, space.variables, row)
    return fit.with_parts(response=response, scale=scale)


def _noise_gains(without: Fit, rival: Shift | None, rows: Ints) -> Floats:
    """The fall in the deviance from a new variance at each of the `rows`."""
    errors, n = without.innovations, without.data.n
    if rival:  # it keeps the later rows out of the coefficients
        fit = without.with_shifts([*without.parts.shifts, rival])
        errors = fit.covariance.whiten(fit.residuals + fit.part(rival))
    sums = np.cumsum(errors**2 + without.data.floor)
    early, late = sums[rows - 1] / rows, (sums[-1] - sums[rows - 1]) / (n - rows) + 1e-300
    deviances = rows * np.log(early) + (n - rows) * np.log(late)
    return np.asarray((n * np.log(without.rss / n) - deviances) * without.df / n)


class Measure:
    """Of a `shift` in an examination's regression. The regime before it has the `start`."""

    def __init__(self, seen: Examination, shift: Shift) -> None:
        self.seen, self.space, self.unit = seen, seen.window.space, seen.carried.selection.unit
        self.shift = seen.window.inside(shift)
        self.start = max((old.row for old in seen.earlier if old.row < self.shift.row), default=0)

    def size_and_shape(self) -> tuple[Size, str]:
        """The quantity that changed most clearly, and the name of the shape."""
        shift, data, turn = self.shift, self.seen.fit.data, Shift(self.shift.row, TURN)
        if shift.kind == NOISE:
            return self._noise(shift.row), NOISE
        is_long = shift.length == UNFINISHED and data.n - shift.row >= data.rows_beside(turn)
        if is_long and self.seen.fit.parts.has_trend:
            return self._turn(turn), NAMES[TURN]
        fit = self._fit(shift)
        sizes = [self._level(fit, shift)]
        if shift.kind == COEFFICIENTS and data.n - shift.row > data.width(shift):
            sizes += self._slopes(fit, shift)
        size = max(sizes, key=lambda size: abs(size.after - size.before) / (size.std_err + 1e-300))
        return size, NAMES.get(shift.kind, NAMES[LEVEL] if size is sizes[0] else "slopes")

    def _fit(self, shift: Shift) -> Fit:
        fit = self.seen.fit.with_shifts([*self.seen.earlier, shift])
        if not (family := self.space.blank.glm):
            return fit
        return linearised_about(fit, self.space.design, family, self.space.counts, self.unit)

    def _noise(self, row: int) -> Size:
        fit = _without_the_change(self.seen, row)
        squares = (self.unit * fit.innovations * fit.parts.scale) ** 2 * fit.data.n / fit.df
        sides = squares[self.start : row], squares[row:]
        before, after = (float(np.sqrt(side.mean())) for side in sides)
        std_err = np.sqrt(before**2 / len(sides[0]) / 2 + after**2 / len(sides[1]) / 2)
        return Size(NOISE, before, after, float(std_err), after / max(before, 1e-100))

    def _turn(self, shift: Shift) -> Size:
        fit, ends = self._fit(shift), [self.start, shift.row]
        ramps = (fit.part(earlier) for earlier in self.seen.earlier if earlier.kind == GRADUAL)
        ticks, course = fit.data.clock.ticks, trend_part(fit) + sum(ramps)
        before = np.diff(course[ends])[0] / np.diff(ticks[ends])[0]
        is_ramp = np.arange(fit.width) == fit.places[shift].start
        return self._size("trend", before, fit, is_ramp * 2 / ticks[-1])

    def _slopes(self, fit: Fit, shift: Shift) -> list[Size]:
        """Each slope before and after the change, in the user's units.

        The fit's covariates are standardised, and come last in each group of its columns.
        """
        space, columns = self.space, self.seen.carried.selection.columns
        columns = columns[space.catalogue.varies[columns] & ~space.wide[columns]]
        shifting, sizes = np.flatnonzero(fit.data.shifting), []
        earlier = (fit.places[s] for s in self.seen.earlier if s.kind == COEFFICIENTS)
        befores = fit.coefficients[fit.places["covariates"]][shifting]
        befores += sum(fit.coefficients[places][-len(columns) :] for places in earlier)
        for place, column in enumerate(columns, -len(columns)):
            unit = np.ptp(space.variables[column]) / np.ptp(fit.data.covariates[shifting[place]])
            weights = (np.arange(fit.width) == fit.places[shift].stop + place) / unit
            name = space.design.column_names[column]
            sizes.append(self._size(name, befores[place] / unit, fit, weights))
        return sizes

    def _size(self, name: str, before: float, fit: Fit, weights: Floats) -> Size:
        """That of a quantity which changed by ``weights @ coefficients``."""
        blank, change = self.space.blank, float(self.unit * weights @ fit.coefficients)
        has_ratios = blank.family != GAUSSIAN or blank.log_offset is not None
        before, std_err = float(self.unit * before), float(self.unit * fit.variance(weights) ** 0.5)
        ratio = float(np.exp(min(change, 700))) if has_ratios else np.nan
        return Size(name, before, before + change, std_err, ratio)

    def _level(self, fit: Fit, shift: Shift) -> Size:
        """The later rows' mean, against the old equation's. Of a ramp, the second half counts."""
        blank, design, weights = self.space.blank, self.space.design, np.zeros(fit.width)
        late = slice(min(shift.stop - 1, (shift.row + design.nobs) // 2), None)
        weights[fit.places[shift]] = fit.columns[fit.places[shift], late].mean(axis=1)
        gap, after = self._size("level", 0.0, fit, weights), float(design.response[late].mean())
        if np.isnan(gap.ratio):
            return gap._replace(before=after - gap.after, after=after)
        old = fit.coefficients @ fit.columns - fit.part(shift) + fit.covariance.level(fit.residuals)
        old = (self.unit * old + design.offset * (blank.family != GAUSSIAN))[late]
        if family := blank.glm:
            means, rows = family.mean(family.bounded(old)), len(old)
            shares = np.mean(family.variance(means)) / (shift.row - self.start)
            shares += (
                family.variance(np.array(after)) ** 2 * np.mean(fit.parts.scale[late] ** 2) / rows
            )
            # Where the later rows are all alike, one event more or less is the doubt.
            std_err = max(self.unit * np.sqrt(shares * fit.rss / fit.df), 1 / rows)
            return Size("level", float(means.mean()), after, float(std_err), gap.ratio)
        added = 0.5 if blank.on_logs else blank.log_offset or 0.0
        before = float(np.mean(np.exp(old)) - added)
        std_err = gap.std_err * (np.sqrt(abs(before * after)) + added)
        return Size("level", before, after, float(std_err), after / before)
