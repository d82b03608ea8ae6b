"""A run of rows as a length of time, in words."""

from ccpstats.time.clock import DAYS_IN_YEAR, Clock

# The days in each unit, from the largest down.
UNITS = {
    "year": DAYS_IN_YEAR,
    "month": DAYS_IN_YEAR / 12,
    "week": 7.0,
    "day": 1.0,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86400,
}
NUMBERS = [
    "no",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
]
# A unit serves if the length is within this share of a whole number of them; or is exact.
ROUNDING, EXACT = 0.15, 1e-4


def duration(clock: Clock, first: int, last: int) -> str:
    """The time that the rows from `first` to `last` cover, such as "about two weeks".

    It is told in the largest unit of which it is nearly two or more, unless a smaller one gives
    a small whole number.
    """
    steps = int(clock.ticks[last] - clock.ticks[first]) + 1
    if clock.dates is None or clock.measure == "working days":
        units = {"rows": "row", "working days": "working day"}
        return _counted(steps, units.get(clock.measure, "period"))
    counts = {unit: steps * clock.days / days for unit, days in UNITS.items()}
    errors = {unit: abs(round(count) / count - 1) for unit, count in counts.items()}
    small = [u for u in UNITS if errors[u] < EXACT and counts[u] < len(NUMBERS) - 0.5]
    near = [u for u in UNITS if errors[u] <= ROUNDING and round(counts[u]) >= 2]
    if not (unit := next(iter(small + near), None)):
        return _counted(steps, "period")
    return "about " * (errors[unit] >= EXACT) + _counted(round(counts[unit]), unit)


def _counted(count: int, unit: str) -> str:
    number = NUMBERS[count] if count < len(NUMBERS) else f"{count:,}"
    return f"{number} {unit}" + "s" * (count != 1)
