"""Proposing shifts, and dating them, under the noise of one fit."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.bounds import cost
from ccpstats.adjust.criterion import penalty
from ccpstats.adjust.cycles import Cycle
from ccpstats.adjust.fit import Fit, best
from ccpstats.adjust.paths import built_up, is_outlier, refined, rough_paths
from ccpstats.adjust.profile import Profile
from ccpstats.adjust.shapes import (
    BOTH,
    COEFFICIENTS,
    EPISODE,
    LEVEL,
    PATHS,
    SEASON,
    SHAPED,
    TURN,
    Shift,
)
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval, Spans, rows_to_fit
from ccpstats.segmentation.refine import best_rows


class Proposal(NamedTuple):
    """A `shift`, and by how much its gain exceeds its cost."""

    margin: float
    shift: Shift


def proposals(fit: Fit, kinds: Collection[str], within: list[Interval]) -> list[Proposal]:
    """The best sudden shift of these `kinds` `within` some pieces, and the best of each path.

    The best of all comes first.
    """
    if not within:
        return []
    profile = Profile(fit)
    paths = [_best_path(profile, kind, within) for kind in kinds if kind in PATHS]
    lacking = SHAPED if fit.parts.degree else (*SHAPED, TURN, BOTH)
    sudden = [_best_row(profile, Shift(0, kind), within) for kind in kinds if kind not in lacking]
    if SEASON in kinds:
        sudden += [_best_season(profile, cycle, within) for cycle in fit.data.seasons]
    found = [max(filter(None, sudden), key=_margin, default=None), *paths]
    return sorted(filter(None, found), key=_margin, reverse=True)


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
    return [_as_one(fit, pair, kinds) for pair in pairwise(fit.parts.shifts)]


def _as_one(fit: Fit, group: Sequence[Shift], kinds: Collection[str]) -> tuple[Shift, ...]:
    """The shifts of `fit`, with the best single one in place of a `group` of neighbours."""
    others = [shift for shift in fit.parts.shifts if shift not in group]
    first, last = group[0].row, group[-1].edges[-1]
    pieces = [p for p in free_pieces(fit.data.n, others) if p.start <= last and first < p.stop]
    found = proposals(fit.with_shifts(others), kinds, pieces)
    return tuple(sorted([*others, found[0].shift])) if found else fit.parts.shifts


def _best_path(profile: Profile, kind: str, pieces: list[Interval]) -> Proposal | None:
    if not (paths := rough_paths(profile, kind, pieces)):
        return None
    data, gains = profile.data, profile.gains_of(paths)
    gain, shift = max(
        zip(gains, paths, strict=True), key=lambda pair: pair[0] - cost(data, pair[1:])
    )
    # The bound counts every episode, and a rough one may have only one of its edges right. Of the
    # other paths it counts some lengths, so they must pass before they are refined.
    if gain > cost(data, [shift]) / (2 if kind == EPISODE else 1):
        (piece,) = (piece for piece in pieces if shift.row in piece.interior(1))
        gain, shift = refined(profile, shift, piece)
    margin = gain - cost(data, [shift])
    return None if margin > -gain and is_outlier(profile, shift, gain) else Proposal(margin, shift)


def _best_season(profile: Profile, cycle: Cycle, pieces: list[Interval]) -> Proposal | None:
    """A new pattern that passes as a sudden one may build up, if that is worth its length."""
    found, data = _best_row(profile, Shift(0, SEASON, cycle=cycle), pieces), profile.data
    if found is None or found.margin < 0:
        return found
    shift, needed = found.shift, cost(data, [found.shift])
    (piece,) = (piece for piece in pieces if shift.row in piece.interior(1))
    gain, ramp = built_up(profile, shift, piece)
    gain, shift = max((found.margin + needed, shift), (gain - penalty(data.n), ramp))
    return Proposal(gain / _inflation(profile.fit, shift, piece) - needed, shift)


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
    shortest = (
        data.shortest if kind == LEVEL else max(data.min_size, rows_to_fit(data.width(shift)))
    )
    if kind in (TURN, BOTH):  # a slope needs more rows than a level
        shortest *= 2
    elif shift.cycle:  # a pattern is one only if it repeats
        shortest = max(shortest, round(2 * shift.cycle.steps(data.clock)))
    if not (pieces := [piece for piece in within if piece.interior(shortest)]):
        return None
    ranges, spans = [piece.interior(shortest) for piece in pieces], Spans.of(pieces)
    least, gain, row = data.min_size, 0.0, 0

    def margins(rows: Ints, which: Ints) -> Floats:
        nonlocal gain, row
        before, after = rows - spans.starts[which], spans.stops[which] - rows
        short = (before < least) * 1 + (after < least) - (before + after < least)
        gains = profile.gains(kind, rows, shift.cycle) - penalty(data.n, 2) * short
        gain, row = gains.max(), int(rows[gains.argmax()])
        return gains

    if kind in (COEFFICIENTS, SEASON):
        best_rows(margins, ranges)
    else:
        which = np.repeat(np.arange(len(ranges)), [*map(len, ranges)])
        margins(np.concatenate([np.arange(rows.start, rows.stop) for rows in ranges]), which)
    return Proposal(gain - cost(data, [shift]), shift._replace(row=row))


def edges_of_steps(fit: Fit, far: Bools) -> Bools:
    """Mask the runs of `far` rows that a step at either end explains better than a spike does.

    Beside a step against a trend, the last or the first row is further out than all its neighbours.
    """
    n, profile, are_edges = len(far), Profile(fit), np.zeros(len(far), dtype=bool)
    runs = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2)
    steps = profile.gains(LEVEL, runs.ravel().clip(1, n - 1)).reshape(-1, 2)
    steps[(runs < fit.data.shortest) | (runs > n - fit.data.shortest)] = 0
    # An outlier's own gain is at least the square of its limit, so most need no closer look.
    for (start, stop), step in zip(runs.tolist(), steps.max(axis=1).tolist(), strict=True):
        if step > tuning.OUTLIER_LIMIT**2 / 2:
            spikes = fit.cleared(np.eye(stop - start, n, start))
            explained = np.linalg.lstsq(spikes.T, fit.innovations, rcond=None)[0] @ spikes
            are_edges[start:stop] = step > fit.gain(explained @ explained)
    return are_edges
