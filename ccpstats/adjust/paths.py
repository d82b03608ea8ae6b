"""Finding the start and the length of a gradual change, of a fading one and of an episode.

A path is a sum of steps, so its score at every row is a filter of the steps' scores. For each
length, only the row with the highest score gets its exact gain.
"""

from functools import cache
from itertools import product
from operator import itemgetter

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
    """For each length, the path of this `kind` that stands out most in one of the pieces.

    That is by its squared score, over something in proportion to its variance.
    """
    data, found = profile.data, []
    if not (pieces := [rows for piece in within if (rows := piece.interior(data.shortest))]):
        return []
    # A path must run its length within its piece, and leave a regime on either side.
    first, stop = pieces[0].start, pieces[-1].stop
    room = np.zeros(stop - first, dtype=np.int32)
    for rows in pieces:
        room[rows.start - first : rows.stop - first] = np.arange(len(rows))[::-1]
    scores, variances = (own[first:] for own in profile.steps)
    filtered, scale = along_paths(kind, scores), profile.fit.parts.scale[first:]
    spread = along_paths(kind, variances) if kind == GRADUAL else None
    least, most = data.shortest * (kind == EPISODE), max(map(len, pieces))
    for length in (own for own in lengths(kind, data.n) if least <= own < most):
        starts = slice(0, len(room) - length, stride(kind, length))
        sums = filtered(length, starts)
        sizes = sums**2 / (spread(length, starts) + 1e-300) if spread else abs(sums * scale[starts])
        if len(pieces) > 1:
            sizes[room[starts] < length] = -1
        if sizes[place := int(sizes.argmax())] >= 0:
            found.append(Shift(first + place * starts.step, kind, length=length))
    return found


def refined(profile: Profile, shift: Shift, piece: Interval) -> tuple[float, Shift]:
    """Move the start and the length in turn, for as long as the gain rises. Return it too."""
    if shift.kind == EPISODE:
        return _refined_episode(profile, shift, piece)
    gain = 0.0
    for _ in range(MOST_MOVES):
        near = _neighbours(profile, shift, piece)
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
    stop = shift.stop + 1 if shift.kind in (FADING, EPISODE) else None
    pulls = np.diff(profile.steps[0][shift.row : stop])
    pulls *= np.sign(pulls if shift.kind == COEFFICIENTS else pulls.sum())
    count = min(profile.data.width(shift) + 1, len(pulls))
    return shift.row + np.argpartition(pulls, -count)[-count:]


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


def _refined_episode(profile: Profile, shift: Shift, piece: Interval) -> tuple[float, Shift]:
    """Keep one edge, and give the other its best row of all."""
    shortest, gain = profile.data.shortest, -np.inf
    rows = np.arange(piece.start + shortest, piece.stop - shortest + 1)

    @cache
    def keeping(edge: int) -> tuple[float, Shift]:
        others = rows[np.abs(rows - edge) >= shortest]
        gains = profile.episode_gains(edge, others)
        other = int(others[gains.argmax()])
        return float(gains.max()), Shift(min(edge, other), EPISODE, length=abs(edge - other))

    for _ in range(MOST_MOVES):
        if (best := max(map(keeping, shift.edges), key=itemgetter(0)))[0] < gain + 1e-6:
            break
        gain, shift = best
    return gain, shift
