"""One list of the shifts that the searches found, with the level shared among the searches."""

from itertools import product

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.model import Model
from ccpstats.adjust.parts import Searches
from ccpstats.adjust.shapes import BOTH, COEFFICIENTS, LEVEL, TURN, Shift
from ccpstats.formula import Design


def searched_shifts(design: Design, model: Model) -> list[Shift]:
    """The shifts of all searches, with each p-value divided by its search's share of the level.

    Where two searches find one event, the clearer gives its date.
    """
    searches, other = 1 - tuning.DATE_SHARE, tuning.SIDE_SHARE
    smallest, largest, terms = model.searches or Searches()

    def shared(shifts: tuple[Shift, ...], share: float) -> list[Shift]:
        return [shift._replace(log_p=min(shift.log_p - np.log(share), 0)) for shift in shifts]

    reference = searches * (1 - 2 * other)
    found = shared(model.shifts, reference)
    near = event_width(design)

    def same_event(shift: Shift) -> list[Shift]:
        return [known for known in found if distance(known, shift) < near]

    for shift in shared(smallest + largest, searches * other):
        same = same_event(shift)
        if not same and shift.log_p < np.log(tuning.TENTATIVE_LEVEL):
            found.append(shift)
        elif same and sum(len(known.edges) for known in same) <= len(shift.edges):
            found = [*(known for known in found if known not in same), *_joined(same, shift)]
    for step in sorted(terms, key=lambda step: step.log_p):
        if not same_event(step):
            found.append(step)
    for shift in shared((model.runner_up,) if model.runner_up else (), reference):
        if shift.log_p < 0 and not same_event(shift):
            found.append(shift)
    return sorted(found)


def distance(first: Shift, second: Shift) -> int:
    """The rows between the nearest edges of two shifts. A gradual change is one long edge."""
    spans = [
        [(edge, shift.stop - 1 if shift.builds_up else edge) for edge in shift.edges]
        for shift in (first, second)
    ]
    return min(max(a - d, c - b, 0) for (a, b), (c, d) in product(*spans))


def _joined(known: list[Shift], new: Shift) -> list[Shift]:
    """The clearer account of one event. If sudden, its kind covers what either search saw."""
    clearer = min([*known, new], key=lambda shift: shift.log_p)
    kinds = {shift.kind for shift in (*known, new) if shift.log_p < np.log(tuning.TENTATIVE_LEVEL)}
    if len(kinds) > 1 and kinds <= {LEVEL, TURN, BOTH, COEFFICIENTS}:
        return [clearer._replace(kind=COEFFICIENTS if COEFFICIENTS in kinds else BOTH)]
    return [new] if clearer is new else known


def event_width(design: Design) -> int:
    """Two searches have found one event if their dates are closer than this."""
    return max(design.nobs // 40, tuning.SHORTEST_EPISODE)
