"""The size of a change in a series' response, beside the calendar and the trend.

The calendar, the trend and the other changes are fitted to all rows and taken out. The two sides
are then compared, and the answer is given in the response's own units. A gradual or temporary
change is measured at its full height, and a new season at each place in its cycle.

References
----------
Duan (1983), for the mean of a response that was fitted in logs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import orthonormal
from ccpstats.engines.dispatch import Spread
from ccpstats.engines.glm import FAMILIES, GAUSSIAN, OffsetWeights
from ccpstats.explain.components import shifts_at
from ccpstats.explain.sides import Contrast, GLMContrast
from ccpstats.formula import Design
from ccpstats.inference.tails import TINY
from ccpstats.intervals import rows_to_compare, rows_to_trust
from ccpstats.model import Cycle, Model, Shift
from ccpstats.model.cycles import ROWS
from ccpstats.model.features import RESPONSE
from ccpstats.model.fit import Fit
from ccpstats.model.noise import with_own_noise
from ccpstats.model.refit import catalogue_of, refitted, refitted_at, wide_columns
from ccpstats.model.shapes import BOTH, COEFFICIENTS, LEVEL, SHAPED, TURN
from ccpstats.quantities import Quantity, at_least, level_from_logs, ratio_of, with_ratios
from ccpstats.time.clock import Clock

# The names are fixed, since those of the standard library follow the locale.
DAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]
# A cycle of the rows is told in at most so many parts.
MOST_PLACES = 12
# A week is told as weekdays and weekends if those account for this share of its change.
WEEKEND_SHARE = 0.6
# These kinds of shift are not constant within a regime.
VARYING = (TURN, BOTH, *SHAPED)


class Height(NamedTuple):
    """What a shift adds, on the model's scale, and the `rows` whose level it is set against."""

    name: str
    rows: Ints
    value: float
    std_err: float


def heights(fit: Fit, shift: Shift, late: Ints) -> list[Height]:
    """The height of a path at its fullest, or the heights of a new season at each of its places.

    The `late` rows are those from the change until the next.
    """
    columns, places = fit.data.breaking(shift), dict[str, Ints]()
    if shift.length > 1:
        places["level"] = late[late < max(shift.stop, late[0] + 1)]
    if shift.cycle:
        change = fit.coefficients[fit.places[shift]] @ columns
        names = _places(fit.data.clock, shift.cycle, change, late)
        places |= {f"level {name}": late[names == name] for name in dict.fromkeys(names)}

    def height(name: str, rows: Ints) -> Height:
        weights = np.zeros(fit.width)
        weights[fit.places[shift]] = columns[:, late if name == "level" else rows].mean(axis=1)
        return Height(name, rows, float(weights @ fit.coefficients), np.sqrt(fit.variance(weights)))

    return [height(name, rows) for name, rows in places.items()]


def _places(clock: Clock, cycle: Cycle, change: Floats, rows: Ints) -> np.ndarray:
    """Words for the place of each of the `rows` in the `cycle`, such as "in May"."""
    if cycle.name == ROWS or clock.dates is None:
        width = -(-cycle.period // MOST_PLACES)
        firsts = (clock.ticks[rows] % cycle.period // width * width + 1).astype(int)
        return np.array([f"at row {first} of {cycle.period:.4g}" for first in firsts])
    dates = clock.dates[rows]
    if cycle.name == "hour":
        return np.array([f"at {hour:02}:00" for hour in dates.hour])
    if cycle.name != "weekday":
        if clock.days > 80:  # by their months, since a fiscal year numbers its quarters otherwise
            starts, stops = (ends[rows].astype("datetime64[M]").astype(int) for ends in clock.spans)
            months = zip(starts % 12, (stops - 1) % 12, strict=True)
            return np.array([f"in {MONTHS[first]} to {MONTHS[last]}" for first, last in months])
        return np.array([f"in {MONTHS[month - 1]}" for month in dates.month])
    is_weekend = np.asarray(dates.day_of_week >= 5)
    if is_weekend.any() and np.corrcoef(is_weekend, change[rows])[0, 1] ** 2 > WEEKEND_SHARE:
        return np.where(is_weekend, "on weekends", "on weekdays")
    return np.array([f"on {DAYS[day]}s" for day in dates.day_of_week])


class Extrapolation(NamedTuple):
    """By row: the `old` course of time, and what the change's `shape` adds beyond its own mean.

    `std_err` is that of the new regime's mean gap. `slopes` has the trend's for one step of time,
    before and after a turn, and the standard error of their difference. `walk` is the part of `old`
    that a random walk has added since the change.
    """

    old: Floats
    shape: Floats
    std_err: float = 0.0
    slopes: tuple[float, float, float] | None = None
    heights: tuple[Height, ...] = ()
    walk: Floats | None = None


def extrapolate(
    design: Design, model: Model, columns: Ints, rows: Ints, row: int, points: Sequence[int]
) -> Extrapolation:
    """Fit the model on all rows, with changes at `row` and the `points`, and return its `rows`."""
    shifts, nothing = shifts_at(model, [*points, row]), np.zeros(len(rows))
    if not (model.has_time or any(shift.kind in VARYING for shift in shifts)):
        return Extrapolation(nothing, nothing)
    (found,) = (shift for shift in shifts if row in shift.edges)
    others, turn = [shift for shift in shifts if shift != found], Shift(row, TURN)
    if found.row != row:  # the end of an episode, told by itself, is a step from its level
        others, found = [*others, Shift(found.row, LEVEL)], Shift(row, LEVEL)
    parts = [found]
    if found.kind not in SHAPED:
        parts = [Shift(row, COEFFICIENTS)]
        if found.kind in (TURN, BOTH):
            parts.append(turn)
    fit = refitted(design, model, columns, [*parts, *others])
    # Where the level wanders, a change's size rests on the noise, of which terms are now a part.
    if model.wander and not model.glm and set(columns.tolist()) < set(model.reference):
        fit = with_own_noise(fit, model.allowed, model.scale)
    bends = sum((fit.part(s) for s in others if s.kind in VARYING), np.zeros(design.nobs))
    # Centred so that the intercept is the level at the change, over a whole round of the calendar.
    level, calendar = fit.covariance.level(fit.residuals), fit.part("calendar")
    course = fit.part("trend") + level + bends
    old = course - course[row] + fit.part("given") + calendar - calendar.mean()
    late, weights = rows[rows >= row], np.zeros(fit.width)
    for shift in parts:
        weights[fit.places[shift]] = fit.layout.group(shift)[:, late].mean(axis=1)
    shape = fit.part(parts[-1]) if found.kind in VARYING else np.zeros(design.nobs)
    turns = sum(fit.part(shift) for shift in others if shift.kind in (TURN, BOTH))
    return Extrapolation(
        old[rows],
        np.where(rows >= row, shape[rows] - shape[late].mean(), 0),
        np.sqrt(fit.variance(weights)),
        _slopes(fit, fit.part("trend") + turns, int(rows[0]), turn) if turn in parts else None,
        tuple(heights(fit, found, late)),
        np.where(rows >= row, level[rows] - level[row], 0) if model.wander == 1 else None,
    )


def _slopes(fit: Fit, trend: Floats, first: int, turn: Shift) -> tuple[float, float, float]:
    """The `trend`'s from the row `first` up to the `turn`, that after it, and the turn's s.e."""
    ticks, weights = fit.data.clock.ticks, np.zeros(fit.width)
    weights[fit.places[turn]] = 2 / ticks[-1]
    before = (trend[turn.row] - trend[first]) / (ticks[turn.row] - ticks[first])
    return before, before + weights @ fit.coefficients, np.sqrt(fit.variance(weights))


def explain_response(
    design: Design,
    model: Model,
    cov_type: str,
    columns: Ints,
    rows: Ints,
    row: int,
    points: Sequence[int],
) -> list[Quantity]:
    """Compare the response's regression on `columns` before and from `row`, on `rows`.

    The calendar and the trend are fitted to all rows, with changes at the `points`.
    """
    split = int(np.searchsorted(rows, row))
    time, wide = extrapolate(design, model, columns, rows, row, points), wide_columns(design)
    if wide[columns].any() and min(split, len(rows) - split) < rows_to_compare(len(columns)):
        # A side is too short for a term of so many columns, which then keeps its coefficients.
        fit = refitted_at(design, model, shifts_at(model, [*points, row]), columns)
        time, columns = time._replace(old=time.old + fit.wide_part[rows]), columns[~wide[columns]]
    exog = np.vstack(
        [design.exog.T[np.ix_(columns, rows)], _extras(design, model, columns, rows, split)]
    )
    names, variable = [design.column_names[column] for column in columns], design.response_name
    y = design.response[rows]
    dependent = cov_type == "HAC" or "dynamics" in model.names or model.clusters
    if family := FAMILIES[model.family]:
        known = OffsetWeights.of(design).on(rows).plus(time.old + time.shape)
        glm = GLMContrast(family, y, exog, known, split, dependent=dependent)
        found = [("level", glm.level()), *((n, glm.coefficient(c)) for c, n in enumerate(names))]
        quantities = [Quantity(variable, name, *estimate) for name, estimate in found if estimate]
        old = (
            family.mean(family.link(glm.expected) - time.shape)
            if time.shape.any()
            else glm.expected
        )
        slope = float(np.mean(family.variance(glm.expected[split:]))) * np.sqrt(quantities[0].ratio)
        quantities = _with_time(quantities, time, slope)
        return _measured(quantities, old, rows, split, time, model)
    tested = model.tested(design).response[rows]
    robust = cov_type != "nonrobust" or "spread" in model.names
    contrast = Contrast(
        tested - time.old - time.shape,
        exog,
        split,
        robust=robust,
        dependent=dependent,
        scale=design.scale[rows],
    )
    level, *others = contrast.quantities(variable, names, _scale(design, model, rows))
    extrapolated, old = time.old[split:].mean(), contrast.old_equation() + time.old
    level = level._replace(before=level.before + extrapolated, after=level.after + extrapolated)
    quantities = _with_time([level, *others], time, 1.0)
    if (added := model.log_offset) is not None:
        # The mean of an exponential is that of the fit's times that of the errors' (Duan 1983).
        old = np.exp(old) * np.exp(contrast.residuals[:split]).mean() - added
        level = level_from_logs(quantities[0], old[split:].mean(), y[split:].mean(), added)
        quantities = with_ratios([level, *quantities[1:]])
    return _measured(quantities, old, rows, split, time, model)


def _measured(
    quantities: list[Quantity],
    old: Floats,
    rows: Ints,
    split: int,
    time: Extrapolation,
    model: Model,
) -> list[Quantity]:
    """Measure the level of a path at its full height, and that of a new season at each place.

    `old` is the fit on the `rows` without the change.
    Where a random walk went after the change is part neither of it nor of what was to be expected.
    So that is taken out of the level on both sides.
    """
    family, offset = FAMILIES[model.family], model.log_offset

    def raised(values: Floats, by: Floats | float) -> Floats:
        if family:
            return family.mean(family.bounded(family.link(values) + by))
        if offset is None:
            return values + by
        return (values + offset) * np.exp(np.minimum(by, 700)) - offset

    (level, *others), without = quantities, old
    if time.walk is not None:
        without = raised(old, -time.walk)
        before, after = raised(np.array([level.before, level.after]), -time.walk[split:].mean())
        stretch = (after - before) / (level.after - level.before) if after != before else 1
        level = level._replace(before=before, after=after, std_err=level.std_err * stretch)

    def quantity(height: Height) -> Quantity:
        expected = without[np.isin(rows, height.rows)]
        # Under a link, the slope of the chord keeps the change as many standard errors from zero.
        before, after = (float(raised(expected, by).mean()) for by in (0, height.value))
        std_err = height.std_err * abs((after - before) / height.value if height.value else 1)
        pvalue = float(2 * special.ndtr(-abs(height.value) / (height.std_err + TINY)))
        ratio = np.nan if offset is None else ratio_of(before, after)
        ratio = np.exp(min(height.value, 700)) if family else ratio
        return Quantity(level.variable, height.name, before, after, std_err, pvalue, ratio)

    by_name = {q.name: q for q in [level, *others, *map(quantity, time.heights)]}
    return list(by_name.values()) if time.heights else [level, *others]


def _with_time(quantities: list[Quantity], time: Extrapolation, slope: float) -> list[Quantity]:
    """Allow for the trend's error, and add any turn.

    The level rises by `slope` for a unit of the link.
    """
    level, *others = quantities
    others = [at_least(q, time.std_err) if q.name == "Intercept" else q for q in others]
    if time.slopes:
        before, after, std_err = time.slopes
        ratio = np.nan if np.isnan(level.ratio) else np.exp(after - before)
        turn = Quantity(level.variable, "trend", before, after, 0, 0, ratio)
        others.insert(0, at_least(turn, std_err))
    return [at_least(level, time.std_err * slope), *others]


def _extras(design: Design, model: Model, columns: Ints, rows: Ints, split: int) -> Floats:
    """The model's curves and lags of the `columns`, less what those explain of them.

    With them the earlier fit is right where the covariates have moved, and each coefficient
    is still a slope, averaged over the rows of both sides.
    """
    features = [f for f in model.added if set(f.columns) <= set(columns.tolist())]
    lags = [
        f.lag for f in model.added if f.lag and f.column == RESPONSE and model.family == GAUSSIAN
    ]
    extras: Floats = np.zeros((0, len(rows)))
    if features or lags:
        passed_on = _after_effects(model.tested(design), columns, lags, rows[:split])
        extras = np.vstack([catalogue_of(design, model).evaluate(features), passed_on])[:, rows]
    if min(split, len(rows) - split) < 2 * rows_to_trust(len(columns) + len(extras)):
        return extras[:0]
    basis, needed = orthonormal(np.vstack([design.exog[rows][:, columns].T, extras]))
    return basis[needed >= len(columns)]


def _after_effects(design: Design, columns: Ints, lags: list[int], rows: Ints) -> Floats:
    """How the terms' past reaches the response through its own `lags`, as fitted on `rows`.

    The lags themselves would absorb the change, as any effect of the response does.
    """
    from scipy.signal import lfilter

    exog = design.exog[:, columns][:, np.ptp(design.exog[:, columns], axis=0) > 0].T
    rows = rows[rows >= max(lags, default=0)]
    if not lags or len(rows) < 2 * rows_to_trust(len(columns) + len(lags)):
        return exog[:0]
    both = np.vstack([design.response[rows - np.array(lags)[:, None]], exog[:, rows]])
    taps = np.zeros(max(lags) + 1)
    both -= both.mean(axis=1, keepdims=True)
    taps[lags] = np.linalg.lstsq(both.T, design.response[rows], rcond=None)[0][: len(lags)]
    taps /= max(np.abs(taps).sum(), 1)
    return lfilter(taps, np.append(1, -taps[1:]), exog - exog[:, :1])


def _scale(design: Design, model: Model, rows: Ints) -> Floats | float:
    """The part of the noise's size that follows the covariates, with a mean square of 1."""
    if not model.spread:
        return 1.0
    shapes = catalogue_of(design, model).evaluate(list(model.spread))[:, rows]
    scale = Spread(np.arange(len(shapes)), shapes, np.array(list(model.spread.values()))).scale()
    return scale / np.sqrt(np.mean(scale**2))
