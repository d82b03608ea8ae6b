"""When a change began, its shape, and what changed by how much."""

from typing import Any, NamedTuple

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.glm import GAUSSIAN
from ccpstats.explain.components import NAMES
from ccpstats.explain.contrasts import account, effects_among
from ccpstats.explain.series import SeriesContrasts
from ccpstats.model import Shift
from ccpstats.model.choice import described
from ccpstats.model.criterion import AKAIKE, penalty
from ccpstats.model.fit import Fit
from ccpstats.model.profile import Profile
from ccpstats.model.shapes import COEFFICIENTS, GRADUAL, LEVEL, TURN, lengths
from ccpstats.model.transform import net_design
from ccpstats.monitoring.examination import NOISE, UNFINISHED, Examination
from ccpstats.quantities import Quantity, ratio_of


class Size(NamedTuple):
    """A `quantity` as in `CCPResults.explain`. The standard error is of the difference."""

    quantity: str
    before: float
    after: float
    std_err: float
    ratio: float = np.nan

    @classmethod
    def of(cls, found: Quantity) -> "Size":
        numbers = found.before, found.after, found.std_err, found.ratio
        return cls(found.name, *map(float, numbers))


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


def likeliest(examination: Examination, suspected: Shift, first: int) -> Shift:
    """The best shift by BIC near the `suspected` one, from the row of the number `first` on."""
    data, numbers = examination.fit.data, examination.window.numbers
    row = examination.window.inside(suspected).row
    reach, watched = max(data.n - row, 4 * data.min_size), int(numbers.searchsorted(first))
    rows = np.arange(max(row - reach, min(watched, row), 1), data.n - 1)
    without, gains = _without_the_change(examination, int(rows[0])), {}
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
        """A ramp that is complete has its length as a parameter, and any ramp pays AIC's price."""
        parameters = data.width(shift) + (1 if 1 < shift.length < UNFINISHED else 0)
        return gains[shift] - penalty(data.n, parameters) - (AKAIKE if shift.kind == GRADUAL else 0)

    rows = rows[rows <= data.n - examination.window.shortest]  # fewer rows cannot show a new noise
    if examination.window.space.blank.family == GAUSSIAN and len(rows):
        by_row = _noise_gains(without, max(gains, key=margin, default=None), rows)
        gains[Shift(int(rows[by_row.argmax()]), NOISE)] = by_row.max()
    best = max(gains, key=margin)
    step = next(iter(gains))
    if best.kind == GRADUAL and gains[best] - gains[step] < penalty(data.n, 2):
        best = Shift(step.row, GRADUAL)  # a faint ramp is dated and measured as a step
    return best._replace(row=int(numbers[best.row]))


def _without_the_change(examination: Examination, row: int) -> Fit:
    """From this `row` on, outliers or a larger scale may be the change itself, and are undone."""
    fit, space = examination.carried.fit, examination.window.space
    if space.blank.glm:
        return fit
    response = np.append(fit.parts.response[:row], examination.carried.selection.response[row:])
    scale = examination.carried.noise_scale(space.design, fit.data.clock, space.variables, row)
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


def size_and_shape(examination: Examination, shift: Shift) -> tuple[Size, str]:
    """The shape of a `shift` in an examination's regression, and the quantity that tells it."""
    shift, data = examination.window.inside(shift), examination.fit.data
    if shift.length == UNFINISHED:
        turn = Shift(shift.row, TURN)
        is_turn = examination.fit.parts.has_trend and data.n - shift.row >= data.rows_beside(turn)
        shift = turn if is_turn else shift._replace(length=data.n - shift.row)
    contrasts, given = contrasts_at(examination, shift), examination.carried.selection.columns
    effects = effects_among(contrasts, given, is_glm=bool(contrasts.model.glm))
    given = given[~np.isin(contrasts.owners[given], list(effects))]
    level, *others = account(contrasts, given).quantities
    by_name = {quantity.name: quantity for quantity in others}
    if shift.kind == NOISE:
        noise = by_name["noise"]
        return Size.of(noise._replace(ratio=ratio_of(noise.before, noise.after))), NOISE
    if shift.kind != COEFFICIENTS:
        return Size.of(by_name["trend"] if shift.kind == TURN else level), NAMES[shift.kind]
    slopes = [quantity for quantity in others if quantity.name not in ("Intercept", "noise")]
    clearest = min([level, *slopes], key=lambda quantity: quantity.pvalue)
    return Size.of(clearest), NAMES[LEVEL] if clearest is level else "slopes"


def contrasts_at(examination: Examination, shift: Shift) -> SeriesContrasts:
    """The rows since the last alarm as a series, under the model that was chosen with the `shift`.

    From the shift on, an outlier may be the change itself, and so it stays.
    """
    space, row = examination.window.space, shift.row
    earlier = [old for old in examination.earlier if old.kind == COEFFICIENTS and old.row < row]
    in_mean = Shift(row, LEVEL) if shift.kind == NOISE else shift
    model = described(
        space, examination.carried.selection, examination.fit.with_shifts([*earlier, in_mean])
    )
    model.outliers[row:] = False
    points, design = [old.row for old in earlier], space.design
    rows = np.setdiff1d(np.arange(max(points, default=0), design.nobs), model.outlier_rows)
    return SeriesContrasts(design, net_design(design, model), model, rows, row, points)
