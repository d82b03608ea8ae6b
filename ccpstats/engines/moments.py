"""The default engine: least squares from running cross-products.

One Gaussian elimination serves many subsets and intervals. Subsets that agree on the first columns
share the work on them: at each column, every branch of a tree forks into the subsets that skip it
and those that eliminate it. Arrays are laid out as (branch, entry, interval), so that the inner
loops are long; the entries are the upper triangle of the cross-products, row by row.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil, comb
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.algebra import (
    Basis,
    condition,
    running_moments,
    running_products,
    running_sums,
)
from ccpstats.engines.base import Engine, Fits
from ccpstats.engines.blocks import Block
from ccpstats.intervals import Interval, Spans, batches

# Numbers per block of intervals: small enough to stay in the processor's cache.
CACHE_BLOCK = 2**16
FEWEST_SPANS = 128
REMEMBERED_NUMBERS = 2**21
# A pivot below this has lost too many digits to trust. Columns have unit length.
SMALL_PIVOT = 1e-7


class MomentsEngine(Engine):
    """Gets each interval's cross-products as the difference of two running sums.

    Differences lose digits on trending, collinear or exactly fitted stretches. Small pivots
    betray that, and those intervals are fitted again in a basis made for their own rows.

    A `block` of further columns is in every subset. It does not serve `prediction_errors`.
    """

    def __init__(
        self, response: Floats, exog: Floats, kept: int, block: Block | None = None
    ) -> None:
        super().__init__(response, exog, kept)
        variables, self._block = self.variables, block

        @lru_cache(maxsize=min(max(REMEMBERED_NUMBERS // variables.size, 1), 16))
        def shared_basis(focus: Interval, reach: Interval) -> Basis:
            return _conditioned(variables[:, reach.rows], kept, block, focus, reach)

        self._shared_basis = shared_basis

    def fit(self, subsets: Bools, spans: Spans, responses: Floats | None = None) -> Fits:
        rss, rank = self._fit(subsets, spans, responses, None, alone=False)
        return Fits(rss[0], rank)

    def prediction_errors(self, subsets: Bools, spans: Spans, targets: Spans) -> Floats:
        return self._fit(subsets, spans, None, targets, alone=False).rss

    def residuals(
        self, subsets: Bools, interval: Interval, responses: Floats | None = None
    ) -> Floats:
        basis = self._shared_basis(interval, interval)
        variables, inside = basis.variables, subsets[:, basis.survivors]
        if self._block and responses is not None:
            responses = self._block.on(interval).residuals(responses)
        moments = basis.moments.copy()
        if basis.fits_perfectly:
            moments[-1, -1] = 1
        with_response = np.column_stack([inside, np.ones(len(inside), dtype=bool)])
        identity = np.eye(len(moments))
        masked = np.where(with_response[:, :, None] & with_response[:, None], moments, identity)
        doubtful = np.zeros(len(masked), dtype=bool)
        if np.linalg.eigvalsh(moments)[0] < SMALL_PIVOT:
            doubtful = np.linalg.eigvalsh(masked)[:, 0] < SMALL_PIVOT
            masked[doubtful] = identity

        columns = variables[:-1]
        slopes: np.ndarray
        residuals: Floats
        if responses is None:
            slopes = np.linalg.solve(masked[:, :-1, :-1], masked[:, :-1, -1:])[..., 0]
            weights = np.column_stack([-slopes, np.ones(len(masked))])
            residuals = (weights * basis.response_scale) @ variables
        else:
            cross = np.where(inside, responses @ columns.T, 0)
            slopes = np.linalg.solve(masked[:, :-1, :-1], cross[..., None])[..., 0]
            residuals = responses - slopes @ columns
        for row in np.flatnonzero(doubtful):
            direct = self._own_basis(subsets[row], interval, interval)
            if responses is None:
                residuals[row] = direct.variables[-1] * direct.response_scale
            else:
                columns = direct.variables[:-1]
                residuals[row] = responses[row] - (columns @ responses[row]) @ columns
        return residuals

    def _fit(
        self,
        subsets: Bools,
        spans: Spans,
        responses: Floats | None,
        targets: Spans | None,
        alone: bool,
    ) -> Fits:
        """Stack the sums of squares over `spans` and any `targets`; `alone` is for one subset."""
        focus = spans.cover()
        reach = focus if targets is None else targets.cover()
        basis = (
            self._own_basis(subsets[0], focus, reach) if alone else self._shared_basis(focus, reach)
        )
        fits, doubtful = _sweep_spans(basis, reach, subsets, spans, responses, targets, self._block)
        if alone:  # no basis is better for the very interval that this one was made for
            doubtful &= spans.stops - spans.starts < len(focus)
        if not doubtful.any():
            return fits
        for interval, rows, columns in _nested_groups(spans, doubtful):
            # A narrower interval is often cure enough. If not, give each subset its own basis.
            separately = alone or interval == focus
            local = interval.rows_in(focus)
            for group in rows[:, None] if separately else [rows]:
                across, down = np.ix_(group, columns)
                fits.rss[:, across, down], fits.rank[across, down] = self._fit(
                    subsets[group],
                    spans.pick(columns),
                    None if responses is None else responses[group, local],
                    None if targets is None else targets.pick(columns),
                    separately,
                )
        return fits

    def _own_basis(self, subset: Bools, focus: Interval, reach: Interval) -> Basis:
        columns = np.flatnonzero(subset)
        variables = self.variables[np.append(columns, -1), reach.rows]
        basis = _conditioned(variables, len(columns), self._block, focus, reach, twice=True)
        basis.survivors = columns[basis.survivors]
        return basis


def _conditioned(
    variables: Floats,
    leading: int,
    block: Block | None,
    focus: Interval,
    reach: Interval,
    twice: bool = False,
) -> Basis:
    rows, lengths = focus.rows_in(reach), None
    if block:
        lengths = np.linalg.norm(variables[:, rows], axis=1) * block.width**0.5
        variables = block.on(reach).residuals(variables, rows)
    return condition(variables, leading, rows, twice, lengths)


def _sweep_spans(
    basis: Basis,
    reach: Interval,
    subsets: Bools,
    spans: Spans,
    responses: Floats | None,
    targets: Spans | None,
    absorbed: Block | None,
) -> tuple[Fits, Bools]:
    """Fit all spans in one basis, and flag the fits that lost digits."""
    inside = subsets[:, basis.survivors]
    tree = subset_tree(inside)
    bounds, ends = spans.numbered(reach)
    moments = basis.running_moments(bounds)
    if targets is not None:
        # Rows outside the spans can be huge in this basis, so their sums are kept apart.
        target_bounds, target_ends = targets.numbered(reach)
        target_moments = running_moments(basis.variables, target_bounds)
    if responses is not None:
        cross = running_products(responses, basis.variables[:-1], bounds)
        squares = running_sums(responses * responses, bounds)
    doubtful = np.empty((len(subsets), len(spans)), dtype=bool)
    rss = np.empty((1 if targets is None else 2, *doubtful.shape))
    size = ceil(len(spans) / max(len(spans) // max(FEWEST_SPANS, CACHE_BLOCK // tree.width), 1))
    rank = np.repeat(inside.sum(axis=1)[:, None], len(spans), axis=1)
    for block in batches(len(spans), size):
        chosen = ends.pick(block)
        sums = [_between(moments, chosen)]
        if responses is not None:
            sums += [_between(cross, chosen), _between(squares, chosen)]
        if absorbed:
            chosen_spans = Spans(bounds[chosen.starts], bounds[chosen.stops])
            rank[:, block] += _absorb(
                absorbed.on(reach), chosen_spans, basis.variables, responses, sums
            )
        sweep = Sweep(sums[0], tree)
        doubtful[:, block] = sweep.lost_digits
        if responses is not None:
            rss[0, :, block] = sums[2] - sweep.explained(sums[1])
            continue
        if not basis.fits_perfectly:
            doubtful[:, block] |= sweep.rss < SMALL_PIVOT
        rss[0, :, block] = sweep.rss
        if targets is not None:
            rss[1, :, block] = sweep.errors_on(_between(target_moments, target_ends.pick(block)))
    if responses is None:
        rss *= basis.response_scale**2
    return Fits(np.maximum(rss, 0, out=rss), rank), doubtful


def _absorb(
    block: Block, spans: Spans, variables: Floats, responses: Floats | None, sums: list[Floats]
) -> Ints:
    """Take what `block` explains from the `sums` of products, and return its ranks."""
    count = len(variables)
    both = variables if responses is None else np.vstack([variables, responses])
    explained, ranks = block.explained(both, spans)
    explained = explained.transpose(1, 2, 0)
    sums[0] -= explained[np.triu_indices(count)]
    if responses is not None:
        sums[1] -= explained[count:, : count - 1]
        sums[2] -= explained.diagonal().T[count:]
    return ranks


def _between(sums: Floats, ends: Spans) -> Floats:
    total = sums.take(ends.stops, axis=-1, mode="clip")
    total -= sums.take(ends.starts, axis=-1, mode="clip")
    return total


def _nested_groups(spans: Spans, doubtful: Bools) -> Iterator[tuple[Interval, Ints, Ints]]:
    """Yield the longest doubtful span with the doubtful subsets and spans in it, and repeat."""
    pending = np.flatnonzero(doubtful.any(axis=0))
    while len(pending):
        starts, stops = spans.starts[pending], spans.stops[pending]
        longest = np.argmax(stops - starts)
        nested = (starts >= starts[longest]) & (stops <= stops[longest])
        rows = np.flatnonzero(doubtful[:, pending[nested]].any(axis=1))
        yield Interval(int(starts[longest]), int(stops[longest])), rows, pending[nested]
        pending = pending[~nested]


class Fork(NamedTuple):
    """One column's step. The next branches are those that skip, then those that take."""

    skip: Ints | slice
    take: Ints | slice
    members: Ints | slice
    branch_of_member: Ints | slice


class Tree(NamedTuple):
    """The forks, each subset's final branch, and the most numbers held per interval."""

    forks: list[Fork]
    leaves: Ints
    width: int


def subset_tree(subsets: Bools) -> Tree:
    """Plan the elimination for `subsets`."""
    return _subset_tree(subsets.tobytes(), subsets.shape)


@lru_cache(maxsize=128)
def _subset_tree(packed: bytes, shape: tuple[int, int]) -> Tree:
    subsets = np.frombuffer(packed, dtype=bool).reshape(shape)
    branch = np.zeros(len(subsets), dtype=np.intp)
    forks, width = [], comb(shape[1] + 2, 2)
    for column, inside in enumerate(subsets.T):
        skip, among_skip = np.unique(branch[~inside], return_inverse=True)
        take, among_take = np.unique(branch[inside], return_inverse=True)
        branch[~inside], branch[inside] = among_skip, len(skip) + among_take
        forks.append(Fork(*map(_as_slice, (skip, take, np.flatnonzero(inside), among_take))))
        width = max(width, (len(skip) + len(take)) * comb(shape[1] - column + 1, 2))
    return Tree(forks, branch, width)


def _as_slice(index: Ints) -> Ints | slice:
    """Turn consecutive numbers into a slice, which numpy reads without copying."""
    if len(index) == 0:
        return slice(0)
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index


class Sweep:
    """Eliminates each subset's columns from `moments`, the cross-products of ``[X, y]``."""

    def __init__(self, moments: Floats, tree: Tree) -> None:
        self.tree = tree
        self._pivots: list[Floats] = []
        self._factors: list[Floats] = []
        remaining = moments[None]
        for column, fork in enumerate(tree.forks):
            size = len(tree.forks) - column
            top = remaining[fork.take, : size + 1]
            pivot = np.maximum(top[:, 0], SMALL_PIVOT)
            factor = top[:, 1:] / pivot[:, None]
            remaining = _eliminate(remaining, fork, [(factor, top[:, 1:])])
            self._pivots.append(pivot)
            self._factors.append(factor)
        self.rss: Floats = remaining[tree.leaves, 0]

    @property
    def lost_digits(self) -> Bools:
        """By subset and interval: whether a pivot was too small."""
        lost = np.zeros((1, self.rss.shape[1]), dtype=bool)
        if self._pivots and np.concatenate(self._pivots).min(initial=1) <= SMALL_PIVOT:
            for fork, pivot in zip(self.tree.forks, self._pivots, strict=True):
                lost = np.concatenate([lost[fork.skip], lost[fork.take] | (pivot <= SMALL_PIVOT)])
            return lost[self.tree.leaves]
        return lost

    def explained(self, cross: Floats) -> Floats:
        """Explained sums of squares of each subset's own response; overwrites its ``X'z``."""
        total = np.zeros(self.rss.shape)
        for column, (_, _, members, branch) in enumerate(self.tree.forks):
            head = cross[members, column]
            total[members] += head * head / self._pivots[column][branch]
            cross[members, column + 1 :] -= self._factors[column][branch, :-1] * head[:, None]
        return total

    def errors_on(self, moments: Floats) -> Floats:
        """Sums of squared errors of the fitted coefficients on rows with other `moments`."""
        remaining = moments[None]
        for fork, factor in zip(self.tree.forks, self._factors, strict=True):
            top = remaining[fork.take, : factor.shape[1] + 1]
            cross = top[:, 1:] - factor * top[:, :1]
            remaining = _eliminate(remaining, fork, [(factor, cross), (top[:, 1:], factor)])
        return remaining[self.tree.leaves, 0]


def _eliminate(moments: Floats, fork: Fork, updates: list[tuple[Floats, Floats]]) -> Floats:
    """Drop the first variable; the branches that take it lose the outer products `updates`."""
    count, size = updates[0][0].shape[:2]
    rest = moments[:, size + 1 :]
    skipped = rest[fork.skip]
    result = np.empty((len(skipped) + count, *rest.shape[1:]))
    result[: len(skipped)] = skipped
    taken = result[len(skipped) :]
    (lefts, rights), start = updates[0], 0
    for row in range(size if count else 0):
        entries = taken[:, start : (start := start + size - row)]
        np.multiply(lefts[:, row, None], rights[:, row:], entries)
        for left, right in updates[1:]:
            entries += left[:, row, None] * right[:, row:]
    np.subtract(rest[fork.take], taken, out=taken)
    return result
