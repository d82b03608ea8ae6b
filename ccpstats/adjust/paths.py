"""Finding the start and the length of a gradual change, of a fading one and of an episode.

A path is a sum of steps, so its score at every row is a filter of the steps' scores. For each
length, only the row with the highest score gets its exact gain.
"""

from itertools import product

import numpy as np

from ccpstats.adjust.criterion import penalty
from ccpstats.adjust.parts import Regression
from ccpstats.adjust.profile import Profile
from ccpstats.adjust.shapes import (
    COEFFICIENTS,
    EPISODE,
    FADING,
    GRADUAL,
    Shift,
    along_paths,
    lengths,
    stride,
)
from ccpstats.arrays import Floats, Ints
from ccpstats.intervals import Interval

# For speed: the start and the length are moved at most so often.
MOST_MOVES = 20


def rough_paths(profile: Profile, kind: str, within: list[Interval]) -> list[Shift]:
    """For each length, the path of this `kind` that stands out most in one of the pieces."""
    data, found = profile.data, []
    # A path must run its length within its piece, and leave a regime on either side.
    room = np.zeros(data.n, dtype=int)
    for rows in filter(None, (piece.interior(data.shortest) for piece in within)):
        room[rows.start : rows.stop] = np.arange(len(rows))[::-1]
    for length in lengths(kind, data.n):
        starts = np.flatnonzero(room >= length)[:: stride(kind, length)]
        if len(starts) and (kind != EPISODE or length >= data.shortest):
            row = starts[_rough_statistics(profile, kind, length, starts).argmax()]
            found.append(Shift(int(row), kind, length=length))
    return found


def refined(profile: Profile, shift: Shift, piece: Interval) -> tuple[float, Shift]:
    """Move the start and the length in turn, for as long as the gain rises. Return it too."""
    gain = 0.0
    for _ in range(MOST_MOVES):
        near = (_other_episodes if shift.kind == EPISODE else _neighbours)(profile, shift, piece)
        gains = profile.gains_of([shift, *near])
        gain, place = max(gains), int(np.argmax(np.round(gains, 6)))
        if place == 0:
            break
        shift = near[place - 1]
    return gain, shift


def built_up(profile: Profile, shift: Shift, piece: Interval) -> tuple[float, Shift]:
    """The best gradual form of a new season that was dated as a sudden one, and its gain."""
    allowed, tried = (
        piece.interior(profile.data.rows_beside(shift)),
        lengths(GRADUAL, profile.data.n),
    )
    ramps = [shift._replace(row=shift.row - length // 2, length=length) for length in tried]
    ramps = [shift, *(ramp for ramp in ramps if ramp.row in allowed and ramp.stop in allowed)]
    return refined(profile, ramps[int(np.argmax(profile.gains_of(ramps)))], piece)


def is_outlier(profile: Profile, shift: Shift, gain: float) -> bool:
    """Whether the farthest rows of a temporary or a late change explain it as well, by BIC.

    The change has one more parameter than they have, which is its length.
    """
    return profile.gain_of_spikes(farthest_rows(profile, shift)) + penalty(profile.data.n) >= gain


def farthest_rows(profile: Profile, shift: Shift) -> Ints:
    """The rows of a `shift` that pull hardest in its direction: two, if it is in the level alone.

    Its k coefficients can fit any k rows, so there is one row more than it has coefficients.
    """
    stop = shift.stop if shift.kind in (FADING, EPISODE) else None
    pulls = np.diff(profile.steps[0])[shift.row : stop]
    pulls *= np.sign(pulls if shift.kind == COEFFICIENTS else pulls.sum())
    return shift.row + np.argsort(pulls)[-1 - profile.data.width(shift) :]


def chance_gain(data: Regression, shift: Shift) -> float:
    """About how far the `farthest_rows` of a `shift` that lasts lower the deviance by chance alone.

    The farthest of k rows lowers it by about 2 log k, and each of the next few by a little less.
    """
    chosen, rows = data.width(shift) + 1, data.n - shift.row
    return float(chosen * 2 * np.log(rows / (chosen + 1)))


def gains_by_edge(profile: Profile, shift: Shift, edge: int, rows: Ints) -> tuple[Ints, Floats]:
    """Those of the `rows` to which an `edge` of a path could move, and the path's gain there."""
    if shift.kind == EPISODE:
        (other,) = set(shift.edges) - {edge}
        return rows, profile.episode_gains(other, rows)
    rows = rows[np.abs(rows - edge) <= 2 * shift.length + 10]
    # It may keep its length, or the row by which it is complete.
    moved = [shift._replace(row=row) for row in rows.tolist()]
    stretched = [own._replace(length=max(shift.length + edge - own.row, 1)) for own in moved]
    return rows, np.maximum(profile.gains_of(moved), profile.gains_of(stretched))


def _rough_statistics(profile: Profile, kind: str, length: int, starts: Ints) -> Floats:
    """The squared score at each of the `starts`, over something in proportion to its variance."""
    scores, variances = profile.steps
    sums = along_paths(kind, length, scores)[starts]
    if kind == GRADUAL:
        return np.asarray(sums**2 / (along_paths(kind, length, variances)[starts] + 1e-300))
    return np.asarray((sums * profile.fit.parts.scale[starts]) ** 2)


def _neighbours(profile: Profile, shift: Shift, piece: Interval) -> list[Shift]:
    margin = profile.data.rows_beside(shift)
    longest = max(lengths(GRADUAL, profile.data.n))
    far = max(shift.length // 6, 1)
    moves = sorted({-far, -1, 0, 1, far})
    return [
        shift._replace(row=row, length=length)
        for row, length in product(
            [shift.row + m for m in moves], [shift.length + m for m in moves]
        )
        if 2 <= length <= longest and piece.start + margin <= row <= piece.stop - margin - length
    ]


def _other_episodes(profile: Profile, shift: Shift, piece: Interval) -> list[Shift]:
    """For each edge, the best episode that keeps it."""
    data, found = profile.data, []
    rows = np.array(piece.interior(data.shortest))
    for edge in shift.edges:
        others = rows[np.abs(rows - edge) >= data.shortest]
        other = int(others[profile.episode_gains(edge, others).argmax()])
        found.append(Shift(min(edge, other), EPISODE, length=abs(edge - other)))
    return found
