"""The largest inputs that are taken. Each is checked before the work that it guards.

docs/limits.md states them all.
"""

from ccpstats.errors import CCPError

MOST_TERMS = 500
MOST_VARIABLES = 250
MOST_COEFFICIENTS = 500
MOST_NUMBERS = 200_000_000
MOST_SUBSETS = 65_536
# A robust test inverts a matrix for each subset and date. This bounds the sum of their sizes cubed.
MOST_ROBUST_WORK = 200_000_000
MOST_BRACKETS = 50
MOST_EXACT_ROWS = 100_000
MOST_FILE_BYTES = 500_000_000
MOST_FILE_LINES = 20_000_000
# The range of a column's largest absolute value. Floats must hold its square, and for the
# response, which robust variances square twice, its fourth power.
TERM_SIZES, RESPONSE_SIZES = (1e-140, 1e140), (1e-45, 1e75)


def check_limit(count: int, limit: int, what: str, cure: str) -> None:
    """Refuse a `count` above its `limit`. `what` has braces where the count goes."""
    if count > limit:
        shown = f"{count:,}" if count < 10**12 else "over a trillion"
        raise CCPError(f"{what.replace('{}', shown)}, and the limit is {limit:,}. {cure}")
