"""Passing a subset's rejection on to smaller ones, where the term left out did not move.

If a subset is stable and it breaks once a term is added, that term must have changed given the
subset. So where the term shows no change, the smaller subset shares the larger one's rejection.
Leaving out a cause whose slope changes moves only the noise, and a little; without this rule, that
subset would pass.

Beside an effect of the response, a cause seems to change when its slope does. So in a test
`of_slopes`, a term also counts as steady if it is so without one of the subset's terms.
"""

from collections.abc import Callable

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.inference.tails import sidak

# Of two subsets with the same p-value, this puts first the one that was itself tested.
TIE = 1e-9


def shared_rejections(
    subsets: Bools, log_p: Floats, moved: Callable[[int, int, int], float], of_slopes: bool = False
) -> tuple[Floats, Ints]:
    """Return each subset's log p-value, and the subset whose own test it comes from.

    `subsets` come smallest first. ``moved(subset, term, source)`` is the log p-value of no change
    in `term` given `subset`, where `source` breaks. Any evidence of one weakens the rejection.
    """
    numbers = {subset.tobytes(): number for number, subset in enumerate(subsets)}
    log_p, sources, level = log_p.copy(), np.arange(len(subsets)), np.log(tuning.MOVED_LEVEL)

    def neighbours(number: int, terms: Bools) -> list[tuple[int, int]]:
        """Each of the `terms` with the subset that differs in just that one."""
        others = subsets[number] ^ np.eye(len(terms), dtype=bool)
        keys = ((term, others[term].tobytes()) for term in np.flatnonzero(terms).tolist())
        return [(term, numbers[key]) for term, key in keys if key in numbers]

    for number in reversed(range(len(subsets))):
        for term, larger in neighbours(number, ~subsets[number]):
            if log_p[larger] >= (least := min(log_p[number], np.log(tuning.SHARING_LEVEL))):
                continue
            source = int(sources[larger])
            own = moved(number, term, source)
            shared = log_p[larger] + max(np.log(tuning.SHARING_LEVEL) - own, 0) - TIE
            smaller = neighbours(number, subsets[number] & of_slopes)
            if shared < least and (
                own > level or any(moved(s, term, source) > level for _, s in smaller)
            ):
                log_p[number], sources[number] = shared, source
    return log_p, sources


def any_column(owners: Ints, term: int, test: Callable[[int], float]) -> float:
    """Combine a `test` of each of the term's columns. A term with none counts as moved."""
    each = [*map(test, np.flatnonzero(owners == term).tolist())]
    return float(sidak(min(each), len(each))) if each else -np.inf
