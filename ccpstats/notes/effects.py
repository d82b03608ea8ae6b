"""Notes on an effect: the terms that it leaves out, and where its band stops telling."""

import re

import numpy as np

from ccpstats.arrays import Floats
from ccpstats.errors import listed
from ccpstats.forecast import Outlook
from ccpstats.formula import Design

# A band has grown wide once it is this many times as wide as in the first row.
WIDE = 3


def left_out_notes(response: str, effects: list[str], past: list[str]) -> list[str]:
    """Name the `effects` of the response, and the terms that hold its own `past`."""
    notes = []
    if effects:
        verb = "behaves as an effect" if len(effects) == 1 else "behave as effects"
        notes.append(
            f"What is expected leaves out {listed(effects)}, which {verb} of {response} and would "
            "absorb the change. Put any that is a cause in keep=."
        )
    if past:
        notes.append(
            f"What is expected leaves out {listed(past)}, which would bring in the later values of "
            f"{response}. The model's own dynamics take their place."
        )
    return notes


def telling_rows(observed: Floats, outlook: Outlook) -> int:
    """The rows before the band has for good grown wide, and wider than the mean effect so far."""
    sizes = np.abs(np.cumsum(observed - outlook.expected)) / np.arange(1, len(observed) + 1)
    is_wide = (outlook.widening > WIDE) & (outlook.upper - outlook.lower > 2 * sizes)
    return int(np.flatnonzero(~is_wide)[-1]) + 1


def wide_band_notes(design: Design, row: int) -> list[str]:
    """Say that the band says little from this `row` on, if the design goes so far."""
    if row == design.nobs:
        return []
    return [
        f"From {design.date(row)} on, the band says little: the earlier rows cannot tell where "
        f"{design.response_name} would have gone so far ahead, and it has grown wider than the "
        f"effect. For a total that says more, pass until={design.date(row - 1)!r}."
    ]


def wandering_notes(has_wandering_change: bool) -> list[str]:
    """What the size of a causal change does not tell where the level wanders."""
    note = (
        "The level wanders, so a size is that at the change. Further on, the band of what would "
        "have happened grows wide, until it says little. See effect()."
    )
    return [note] if has_wandering_change else []


def effect_notes(design: Design, first: int) -> list[str]:
    """What else a reader of the effect from the row `first` on should know."""
    is_still = np.ptp(design.exog[:first], axis=0) == 0
    moves = np.ptp(design.exog, axis=0) > 0
    notes = []
    if unseen := [design.column_names[column] for column in np.flatnonzero(is_still & moves)]:
        notes.append(
            f"Before {design.date(first)}, {listed(unseen)} did not vary, so what that does counts "
            "as part of the effect."
        )
    if logged := re.fullmatch(r"(?:np\.|numpy\.)?log\(([^()]*)\)", design.response_name):
        notes.append(
            f"The effect is in logs, as the response is. For one in the units of {logged[1]}, make "
            "that the response: its log is still taken where that fits better."
        )
    return notes
