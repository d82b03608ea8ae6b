"""One list of the shifts that the searches found, with the level shared among the searches."""

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.model import Model
from ccpstats.adjust.outliers import SHORTEST_EPISODE
from ccpstats.adjust.parts import BOTH, COEFFICIENTS, Searches, Shift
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
    for shift in shared(smallest + largest, searches * other):
        same = [place for place, known in enumerate(found) if abs(known.row - shift.row) < near]
        if len(same) == 1:
            found[same[0]] = _joined(found[same[0]], shift)
        elif not same and shift.log_p < np.log(tuning.TENTATIVE_LEVEL):
            found.append(shift)
    for step in sorted(terms, key=lambda step: step.log_p):
        if all(abs(known.row - step.row) >= near for known in found):
            found.append(step)
    for shift in shared((model.runner_up,) if model.runner_up else (), reference):
        if shift.log_p < 0 and all(abs(known.row - shift.row) >= near for known in found):
            found.append(shift)
    return sorted(found)


def _joined(first: Shift, second: Shift) -> Shift:
    """The clearer of two shifts, with the kind that covers what either search saw."""
    kinds = {
        shift.kind for shift in (first, second) if shift.log_p < np.log(tuning.TENTATIVE_LEVEL)
    }
    clearer = first if first.log_p <= second.log_p else second
    if len(kinds) < 2:
        return clearer
    return clearer._replace(kind=COEFFICIENTS if COEFFICIENTS in kinds else BOTH, length=1)


def event_width(design: Design) -> int:
    """Two searches have found one event if their dates are closer than this."""
    return max(design.nobs // 40, SHORTEST_EPISODE)
