"""A subset cannot escape a change by leaving out a term that did not move.

If a subset is stable and it breaks once a term is added, that term must have changed given the
subset. So where the term shows no change, the smaller subset shares the larger one's rejection.
Leaving out a cause whose slope changes moves only the noise, and a little; without this rule, that
subset would pass.
"""

from collections.abc import Callable

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.inference.tails import sidak

# A larger p-value is no evidence: not worth passing on, nor holding against a term.
WORTH_SHARING = np.log(0.2)


def shared_rejections(
    subsets: Bools, log_p: Floats, moved: Callable[[int, int, int], float]
) -> tuple[Floats, Ints]:
    """Return each subset's log p-value, and the subset whose own test it comes from.

    `subsets` come smallest first. ``moved(subset, term, source)`` is the log p-value of no change
    in `term` given `subset`, where `source` breaks. Faint evidence of one weakens the rejection.
    """
    numbers = {subset.tobytes(): number for number, subset in enumerate(subsets)}
    log_p, sources = log_p.copy(), np.arange(len(subsets))
    for number in reversed(range(len(subsets))):
        for term in np.flatnonzero(~subsets[number]).tolist():
            larger = numbers.get(
                (subsets[number] | (np.arange(subsets.shape[1]) == term)).tobytes()
            )
            if larger is None or log_p[larger] >= min(log_p[number], WORTH_SHARING):
                continue
            own = moved(number, term, int(sources[larger]))
            shared = log_p[larger] + max(WORTH_SHARING - own, 0)
            if own > np.log(tuning.MOVED_LEVEL) and shared < log_p[number]:
                log_p[number], sources[number] = shared, sources[larger]
    return log_p, sources


def any_column(owners: Ints, term: int, test: Callable[[int], float]) -> float:
    """Combine a `test` of each of the term's columns. A term with none counts as moved."""
    each = [*map(test, np.flatnonzero(owners == term).tolist())]
    return float(sidak(min(each), len(each))) if each else -np.inf
