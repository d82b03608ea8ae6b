"""The full height of a gradual or temporary change, and a new season's at each of its places."""

from typing import NamedTuple

import numpy as np

from ccpstats.adjust import Cycle, Shift
from ccpstats.adjust.cycles import ROWS
from ccpstats.adjust.fit import Fit
from ccpstats.arrays import Floats, Ints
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


class Height(NamedTuple):
    """What a shift adds, on the model's scale, and the `rows` whose level it is set against."""

    name: str
    rows: Ints
    value: float
    std_err: float


def heights(fit: Fit, shift: Shift, late: Ints) -> list[Height]:
    """That of a path at its fullest, or those of a new season at each of its places.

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
            starts, stops = (own[rows].astype("datetime64[M]").astype(int) for own in clock.spans)
            months = zip(starts % 12, (stops - 1) % 12, strict=True)
            return np.array([f"in {MONTHS[first]} to {MONTHS[last]}" for first, last in months])
        return np.array([f"in {MONTHS[month - 1]}" for month in dates.month])
    is_weekend = np.asarray(dates.day_of_week >= 5)
    if is_weekend.any() and np.corrcoef(is_weekend, change[rows])[0, 1] ** 2 > WEEKEND_SHARE:
        return np.where(is_weekend, "on weekends", "on weekdays")
    return np.array([f"on {DAYS[day]}s" for day in dates.day_of_week])
