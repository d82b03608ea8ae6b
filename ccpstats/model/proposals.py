"""Proposing shifts, and finding their dates and lengths, under the noise of one fit.

A gradual change, a fading one and an episode each follow a path with a start and a length. A path
is a sum of steps, so its score at every row is a filter of the steps' scores. For each length, only
the row with the highest score gets its exact gain.

References
----------
Chen and Liu (1993), for adding shifts of several shapes one at a time.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache
from itertools import groupby, pairwise, product
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.inference.segmentation import best_rows
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, Spans, thin
from ccpstats.model.bounds import cost
from ccpstats.model.criterion import penalty
from ccpstats.model.fit import Fit, best
from ccpstats.model.parts import Regression
from ccpstats.model.profile import Profile
from ccpstats.model.shapes import (
    BOTH,
    COEFFICIENTS,
    EPISODE,
    FADING,
    GRADUAL,
    LEVEL,
    PATHS,
    SEASON,
    SHAPED,
    TURN,
    Shift,
    along_paths,
    lengths,
    stride,
)

# For speed: a shift on a grid of rows and lengths is taken to explain at least this share of what
# it would once refined. A rough episode may have only one of its edges right.
ROUGH_SHARE, ROUGH_EPISODE = 0.8, 0.5
# For speed: the rows at which a new season is tried first.
SEASON_ROWS = 32
# For speed: a shape other than the best is proposed only if its gain is this near to its cost.
WORTH_FITTING = 5.0
# For speed: the start and the length are moved at most so often.
MOST_MOVES = 20


class Proposal(NamedTuple):
    """A `shift`, and by how much its gain exceeds its cost."""

    margin: float
    shift: Shift


def proposals(
    fit: Fit,
    kinds: Collection[str],
    within: list[Interval],
    is_rough: bool = False,
    least: float = -np.inf,
) -> list[Proposal]:
    """The best sudden shift of these `kinds` `within` some pieces, and the best of each path.

    The best of all comes first. A search that `is_rough` leaves lengths to be refined later. Any
    other lists a path only if it might be the best, and might have a margin of at `least` so much.
    """
    if not within:
        return []
    profile = Profile(fit)
    lacking = SHAPED if fit.parts.degree else (*SHAPED, TURN, BOTH)
    each = (_best_row(profile, Shift(0, kind), within) for kind in kinds if kind not in lacking)
    sudden = max(filter(None, each), key=_margin, default=None)
    if SEASON in kinds:
        sudden = _best_season(profile, within, max(sudden.margin, 0) if sudden else 0) or sudden
    found = [sudden] if sudden else []
    for gain, shift in _best_paths(profile, kinds, within):
        lead = max([least, *map(_margin, found)])
        found += filter(None, [_finished(profile, gain, shift, within, lead, is_rough)])
    found.sort(key=_margin, reverse=True)
    return found[:1] + [other for other in found[1:] if other.margin > -WORTH_FITTING]


def _margin(proposal: Proposal) -> float:
    return proposal.margin


def free_pieces(n: int, shifts: Sequence[Shift]) -> list[Interval]:
    """The runs of rows between the `shifts`. No change starts while another builds up."""
    ramps = [Interval(shift.row, shift.stop - 1) for shift in shifts if shift.builds_up]
    edges = {edge for shift in shifts for edge in shift.edges} | {ramp.stop for ramp in ramps}
    pieces = Interval(0, n).split(*sorted(edges))
    return [p for p in pieces if not any(ramp.start <= p.start < ramp.stop for ramp in ramps)]


def redated(fit: Fit, shifts: Iterable[Shift]) -> Fit:
    """Give each of these `shifts` in turn its best row and shape between its neighbours."""
    for shift in shifts:
        if (moved := _as_one(fit, [shift], fit.data.kinds)) != fit.parts.shifts:
            fit = best(fit, fit.with_shifts(list(moved)))
    return fit


def merged(fit: Fit) -> list[tuple[Shift, ...]]:
    """The shifts with one path in place of two neighbours, so that one event is no staircase."""
    kinds = [kind for kind in fit.data.kinds if kind in PATHS]
    each = (_as_one(fit, pair, kinds) for pair in pairwise(fit.parts.shifts))
    return [shifts for shifts in each if shifts != fit.parts.shifts]


def _as_one(fit: Fit, group: Sequence[Shift], kinds: Collection[str]) -> tuple[Shift, ...]:
    """The shifts of `fit`, with the best single one in place of a `group` of neighbours."""
    others = [shift for shift in fit.parts.shifts if shift not in group]
    first, last = group[0].row, group[-1].edges[-1]
    pieces = [p for p in free_pieces(fit.data.n, others) if p.start <= last and first < p.stop]
    without = fit.with_shifts(others)
    least = without.df * np.log(without.rss / fit.rss) - sum(cost(fit.data, [s]) for s in group)
    found = proposals(without, kinds, pieces, least=least)
    return tuple(sorted([*others, found[0].shift])) if found else fit.parts.shifts


def _best_paths(
    profile: Profile, kinds: Collection[str], pieces: list[Interval]
) -> list[tuple[float, Shift]]:
    """The rough path of each kind with the best margin, and its gain. The best comes first."""
    paths = [s for kind in kinds if kind in PATHS for s in rough_paths(profile, kind, pieces)]
    gains = zip(profile.gains_of(paths) if paths else [], paths, strict=True)
    best_of: dict[str, tuple[float, Shift]] = {}
    for gain, shift in sorted(gains, key=lambda pair: cost(profile.data, pair[1:]) - pair[0]):
        best_of.setdefault(shift.kind, (gain, shift))
    return list(best_of.values())


def _finished(
    profile: Profile, gain: float, shift: Shift, pieces: list[Interval], lead: float, is_rough: bool
) -> Proposal | None:
    """Refine a rough path if it might then beat the margin in the `lead`. An outlier is no path."""
    data, kind, df = profile.data, shift.kind, profile.fit.df
    needed = cost(data, [shift])
    explained, wanted = -np.expm1(np.divide([gain, max(needed + lead, 0)], -df))
    might_lead = explained > wanted * (ROUGH_EPISODE if kind == EPISODE else ROUGH_SHARE)
    if not (might_lead or is_rough):
        return None
    # The bound counts every episode. Of the other paths it counts some lengths, so they must pass
    # before they are refined.
    if might_lead and (gain > needed / 2 if kind == EPISODE else gain > needed and not is_rough):
        (piece,) = (piece for piece in pieces if shift.row in piece.interior(1))
        gain, shift = refined(profile, shift, piece)
    if (margin := gain - cost(data, [shift])) < min(lead, -WORTH_FITTING):
        return None
    if kind != GRADUAL and margin > -gain and is_outlier(profile, shift, gain):
        return None
    return Proposal(margin, shift)


def _best_season(profile: Profile, pieces: list[Interval], least: float) -> Proposal | None:
    """The best new pattern, if its margin is above the `least`. It may build up."""
    data = profile.data
    each = (_best_row(profile, s, pieces) for s in _promising_seasons(profile, pieces, least))
    found = max(filter(None, each), key=_margin, default=None)
    if found is None or found.margin <= least:
        return None
    shift, needed = found.shift, cost(data, [found.shift])
    (piece,) = (piece for piece in pieces if shift.row in piece.interior(1))
    margin = (found.margin + needed) / _inflation(profile.fit, shift, piece) - needed
    if margin <= least:
        return None
    gain, ramp = built_up(profile, shift, piece)
    lead = gain - profile.gains_of([shift])[0] - penalty(data.n)
    return Proposal(margin + lead, ramp) if lead > 0 else Proposal(margin, shift)


def _promising_seasons(profile: Profile, pieces: list[Interval], least: float) -> Iterator[Shift]:
    """The new patterns that come near to the `least` margin on a coarse grid of rows.

    The step in the level is part of each, and is known at all rows.
    """
    data = profile.data
    for _, cycles in groupby(data.seasons, lambda cycle: cycle._replace(harmonics=0)):
        shifts = [Shift(0, SEASON, cycle=cycle) for cycle in cycles]
        margin = data.rows_beside(shifts[0])
        if not (ranges := [rows for piece in pieces if (rows := piece.interior(margin))]):
            continue
        step = max(sum(map(len, ranges)) // SEASON_ROWS, 1)
        grid = np.concatenate([thin(rows, len(rows) // step + 1) for rows in ranges])
        every = np.concatenate([np.arange(rows.start, rows.stop) for rows in ranges])
        levels = profile.gains(LEVEL, every)
        beyond = profile.nested_gains(shifts, grid) - levels[every.searchsorted(grid)]
        for shift, beyond_level in zip(shifts, beyond, strict=True):
            at_most = np.interp(every, grid, beyond_level) / ROUGH_SHARE + levels
            if at_most.max() > cost(data, [shift]) + least:
                yield shift


def _inflation(fit: Fit, shift: Shift, piece: Interval) -> float:
    """The factor by which unequal noise on its two sides raises the gain of a `shift`.

    The many columns of a season gain much from a short side that is merely noisier.
    """
    errors, width = fit.with_shifts([*fit.parts.shifts, shift]).innovations, fit.data.width(shift)
    sides = [errors[side.rows] for side in piece.split(shift.row)]
    variances = [side @ side / max(len(side) - width, 1) for side in sides]
    variance = np.average(variances, weights=[len(side) for side in sides[::-1]])
    return max(float(variance / (np.mean(errors**2) + TINY)), 1)


def _best_row(profile: Profile, shift: Shift, within: list[Interval]) -> Proposal | None:
    """Move a sudden `shift` to the row of the largest gain, less the penalty for short regimes."""
    data, kind = profile.data, shift.kind
    shortest = data.rows_beside(shift)
    if not (pieces := [piece for piece in within if piece.interior(shortest)]):
        return None
    ranges, spans = [piece.interior(shortest) for piece in pieces], Spans.of(pieces)
    least, gain, row = data.min_size, 0.0, 0

    def margins(rows: Ints, which: Ints) -> Floats:
        nonlocal gain, row
        gains = profile.gains(kind, rows, shift.cycle)
        if shortest < least:
            before, after = rows - spans.starts[which], spans.stops[which] - rows
            # A split pays for each short regime that it makes, but not for one that was there.
            made = np.sum([before < least, after < least], axis=0)
            gains -= penalty(data.n, 2) * np.where(before + after < least, made - 1, made)
        gain, row = gains.max(), int(rows[gains.argmax()])
        return gains

    if kind in (COEFFICIENTS, SEASON):
        best_rows(margins, ranges)
    else:
        which = np.repeat(np.arange(len(ranges)), [*map(len, ranges)])
        margins(np.concatenate([np.arange(rows.start, rows.stop) for rows in ranges]), which)
    return Proposal(gain - cost(data, [shift]), shift._replace(row=row))


def edges_of_steps(fit: Fit, far: Bools) -> Bools:
    """Mask the runs of `far` rows that a change in the level explains better than spikes do.

    Beside a step against a trend, the last or the first row is further out than all its neighbours.
    So are the first rows of a change that fades.
    """
    n, profile, are_edges = len(far), Profile(fit), np.zeros(len(far), dtype=bool)
    runs = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2)
    steps = profile.gains(LEVEL, runs.ravel().clip(1, n - 1)).reshape(-1, 2)
    is_inside = (runs >= fit.data.shortest) & (runs <= n - fit.data.shortest)
    gains = np.where(is_inside, steps, 0).max(axis=1)
    # For speed, a fade is tried only where a quarter of the jump is left after the run.
    before, first, after = fit.residuals[np.clip([runs[:, 0] - 1, *runs.T], 0, n - 1)]
    jump, left = first - before, after - before
    may_fade = is_inside.all(axis=1) & (4 * left * jump > jump**2)
    for number in np.flatnonzero(may_fade).tolist() if FADING in fit.data.kinds else []:
        fades = [Shift(int(runs[number, 0]), FADING, length=k) for k in lengths(FADING, n)]
        gains[number] = max(gains[number], *profile.gains_of(fades))
    # An outlier's own gain is at least the square of its limit, so most need no closer look.
    for (start, stop), gain in zip(runs.tolist(), gains.tolist(), strict=True):
        if gain > tuning.OUTLIER_LIMIT**2 / 2:
            are_edges[start:stop] = gain > profile.gain_of_spikes(np.arange(start, stop))
    return are_edges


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
    scores, variances = (by_row[first:] for by_row in profile.steps)
    filtered, scale = along_paths(kind, scores), profile.fit.parts.scale[first:]
    spread = along_paths(kind, variances) if kind == GRADUAL else None
    least = data.shortest if kind == EPISODE else 0
    most = max(map(len, pieces))
    for length in (tried for tried in lengths(kind, data.n) if least <= tried < most):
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
    allowed = piece.interior(profile.data.rows_beside(shift))
    tried = lengths(GRADUAL, profile.data.n)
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
    """The `rows` to which an `edge` of a path could move, and the path's gain at each."""
    if shift.kind == EPISODE:
        (other,) = set(shift.edges) - {edge}
        return rows, profile.episode_gains(other, rows)
    rows = rows[np.abs(rows - edge) <= 2 * shift.length + 10]
    # It may keep its length, or the row by which it is complete.
    moved = [shift._replace(row=row) for row in rows.tolist()]
    stretched = [
        path_moved._replace(length=max(shift.length + edge - path_moved.row, 1))
        for path_moved in moved
    ]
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
