"""Choosing the noise's scale: a function of covariates and cycles, of its own past, or steps.

For the absolute innovations ``a``, the model is::

    E a[t] = exp(shapes[t] @ slopes) * rhythm[t % period] * steps[t] * (1 - share + share * m[t])
    m[t] = memory * m[t - 1] + (1 - memory) * a[t - 1]

The last factor is a GARCH(1, 1) in absolute values, with ``a`` relative to the others. All is
fitted by Gamma quasi-likelihood, which heavy tails leave sound.

References
----------
Bollerslev (1986), for GARCH.
McCullagh and Nelder (1989), for the Gamma quasi-likelihood.
"""

from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import quantile, row_dots
from ccpstats.engines.dispatch import Spread
from ccpstats.inference.segmentation import Penalised
from ccpstats.intervals import Spans
from ccpstats.model.criterion import penalty
from ccpstats.model.cycles import SHORT_PERIOD
from ccpstats.model.features import Candidates

# The clustering models tried: how slowly the past fades, and the share of the size that it sets.
MEMORIES, SHARES = (0.0, 0.5, 0.75, 0.87, 0.94), (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)


class NoiseScale(NamedTuple):
    """The noise's scale is `smooth` times `by_steps`. `slopes` go by the shapes' numbers."""

    slopes: dict[int, float]
    clusters: bool
    drifts: bool
    smooth: Floats
    breaks: list[int]
    by_steps: Floats
    penalty: float
    rhythm: tuple[float, ...] = (1.0,)  # the part of `smooth` that goes by the place in a period

    @property
    def scale(self) -> Floats:
        scale = self.smooth * self.by_steps
        return scale / np.exp(np.log(scale).mean())

    def as_drift(self) -> "NoiseScale":
        """The same scale, with its steps taken for a slow change that no test is to see."""
        by_steps = np.ones(len(self.smooth))
        return self._replace(drifts=True, smooth=self.scale, breaks=[], by_steps=by_steps)


def choose_noise_scale(
    sizes: Floats,
    shapes: Candidates,
    margin: int,
    drift: Candidates | None,
    ticks: Ints | None = None,
) -> NoiseScale:
    """Choose among the `shapes` for the log of `sizes`; then among steps, clustering and a drift.

    Each of those three looks like the others, so they compete. Without a `drift` to offer, the
    scale may only step. With the rows' `ticks`, it may also have a rhythm.
    """
    n, breaks = len(sizes), _steps(capped(sizes), margin)
    slopes, by_shapes = _best_shapes(sizes, breaks, shapes)
    rhythm: Floats = np.ones(1)
    penalty_so_far = shapes.penalties[list(slopes)].sum()
    if ticks is not None:
        rest = sizes / by_shapes
        rhythm, cost = rhythm_in(capped(rest / _means(rest, breaks)), ticks)
        by_shapes, penalty_so_far = by_shapes * rhythm[ticks % len(rhythm)], penalty_so_far + cost
    relative = capped(sizes / by_shapes)
    breaks = _steps(relative, margin) if penalty_so_far else breaks
    options = []
    for steps in [[], *([breaks] if breaks else [])]:
        cost = penalty_so_far + penalty(n, len(steps), among=comb(n, len(steps)))
        by_steps = _means(relative, steps)
        plain = NoiseScale(slopes, False, False, by_shapes, steps, by_steps, cost, tuple(rhythm))
        options.append(plain)
        if drift and (by_past := clustering(relative / plain.by_steps)) is not None:
            cost += penalty(n)
            options.append(plain._replace(clusters=True, smooth=by_shapes * by_past, penalty=cost))
    if drift and (line := _shapes(relative, [], drift))[0]:
        cost = penalty_so_far + drift.penalties[0]
        options.append(options[0]._replace(drifts=True, smooth=by_shapes * line[1], penalty=cost))
    fitted = [option.scale / by_shapes for option in options]
    ratios = [relative / fitted_scale / np.mean(relative / fitted_scale) for fitted_scale in fitted]
    dispersion = max(min(map(np.var, ratios)), 1e-6)
    deviances = [-2 * np.log(ratio).sum() / dispersion for ratio in ratios]
    return options[int(np.argmin(np.add(deviances, [option.penalty for option in options])))]


def lacking_variance(innovations: Floats, scale: Floats) -> float:
    """By how much the stretches in which the series stands still lower the mean square.

    A sensor that sticks says nothing of the noise elsewhere. Pooled with the other rows, it would
    make their ordinary noise look like shifts. A stretch is a tenth of the rows, and is set against
    the upper quartile of all rows, which the edges of a huge shift do not move. The `innovations`
    have been divided by the `scale`, so nothing lacks where that allows for the stretch in full.
    """
    squares, window = innovations**2, max(len(innovations) // 10, 8)
    # Second differences, since a smooth series that the filter has yet to whiten passes through 0.
    bends = ndimage.correlate1d(innovations * scale, [1.0, -2.0, 1.0])
    local = ndimage.uniform_filter1d(bends**2, window)
    # Where most rows stand still, that quartile is itself rounding.
    rounding = 1e-10 * quantile(local, 0.75)
    is_middle = local < max(quantile(bends**2, 0.75) / tuning.WIDEST_SCALE**2, rounding)
    if not is_middle.any():
        return 0.0
    is_still = ndimage.maximum_filter1d(is_middle, window)
    return 0.0 if is_still.all() else max(float(squares[~is_still].mean() - squares.mean()), 0.0)


def capped(sizes: Floats) -> Floats:
    """The `sizes` with a mean of 1, and none so large that it would decide alone."""
    sizes = np.minimum(sizes / sizes.mean(), 2 * tuning.CLIP)
    return sizes / sizes.mean()


def _means(values: Floats, breaks: list[int]) -> Floats:
    """For each row, the mean of its piece."""
    lengths = np.subtract([*breaks, values.shape[-1]], [0, *breaks])
    return np.repeat(np.add.reduceat(values, [0, *breaks], axis=-1) / lengths, lengths, axis=-1)


def _steps(sizes: Floats, margin: int) -> list[int]:
    """The breaks in the mean of `sizes`, by penalised Gamma quasi-likelihood."""
    n, sums = len(sizes), np.append(0, sizes.cumsum())
    # Neighbours mostly share their size, whatever the steps.
    dispersion = 2 * np.mean(np.diff(sizes) ** 2) / np.mean((sizes[1:] + sizes[:-1]) ** 2)
    dispersion = max(dispersion / (1 - dispersion / 2), 0.1)

    def cost(spans: Spans) -> Floats:
        rows = spans.stops - spans.starts
        means = (sums[spans.stops] - sums[spans.starts]) / rows
        return 2 * rows * np.log(means + 1e-12) / dispersion

    return Penalised(cost, penalty(n, 2), n, margin).refined()


def rhythm_in(sizes: Floats, ticks: Ints) -> tuple[Floats, float]:
    """Find a period in which one place has larger sizes. Return each place's, and the penalty.

    A controller that is updated on every fifth row jumps only there. Were all rows taken to be
    alike, each of its larger jumps would be a shift. The `sizes` have a mean of 1.
    """
    n, dispersion = len(sizes), max(sizes.var(), 0.1)
    periods = np.arange(2, min(SHORT_PERIOD, n // tuning.ROWS_PER_PARAMETER) + 1)
    cost = penalty(n, among=max(periods.sum(), 1))
    counts, sums = np.zeros((2, len(periods), SHORT_PERIOD))
    for number, period in enumerate(periods.tolist()):
        counts[number] = np.bincount(places := ticks % period, minlength=SHORT_PERIOD)
        sums[number] = np.bincount(places, sizes, SHORT_PERIOD)
    # A place that the rows leave empty, or that has them all, is given one usual row.
    inside, outside = (sums + 1) / (counts + 1), (n - sums + 1) / (n - counts + 1)
    ratios = -2 * (counts * np.log(inside) + (n - counts) * np.log(outside)) / dispersion
    places = np.where(np.arange(SHORT_PERIOD) < periods[:, None], inside, 0).argmax(axis=1)
    ratios = ratios[np.arange(len(periods)), places]
    if ratios.max(initial=0) <= cost:
        return np.ones(1), 0.0
    best = ratios.argmax(), places[ratios.argmax()]
    return np.where(np.arange(periods[best[0]]) == best[1], inside[best], outside[best]), cost


def _best_shapes(
    sizes: Floats, breaks: list[int], shapes: Candidates
) -> tuple[dict[int, float], Floats]:
    """Select shapes, and again without the term that came first; keep the better selection.

    A term that only measures several others, as a twin sensor does, comes first and hides them.
    """
    found = slopes, scale = _shapes(sizes, breaks, shapes)
    if not (barred := _of_the_first_term(list(slopes), shapes)):
        return found
    dispersion = max(capped(sizes / scale / _means(sizes / scale, breaks)).var(), 0.1)

    def criterion(selection: tuple[dict[int, float], Floats]) -> float:
        chosen, by_shapes = selection
        fitted = by_shapes * _means(sizes / by_shapes, breaks)
        return float(2 * np.log(fitted).sum() / dispersion + shapes.penalties[list(chosen)].sum())

    return min(found, _shapes(sizes, breaks, shapes, barred), key=criterion)


def _of_the_first_term(chosen: list[int], shapes: Candidates) -> list[int]:
    """All shapes of the term whose shape was chosen first; none if that is a wave."""
    columns = [feature.column for feature in shapes.features]
    if not chosen or chosen[0] >= len(columns):
        return []
    return [place for place, column in enumerate(columns) if column == columns[chosen[0]]]


def _shapes(
    sizes: Floats, breaks: list[int], shapes: Candidates, barred: Sequence[int] = ()
) -> tuple[dict[int, float], Floats]:
    """Add shapes one at a time by their robust scores within the pieces, but no `barred` one."""
    scale: Floats = np.ones(len(sizes))
    chosen: list[int] = []
    if len(shapes.penalties) == 0:
        return {}, scale
    slopes, basis, rows = np.zeros(0), np.zeros((0, len(sizes))), np.diff([0, *breaks, len(sizes)])

    def excess() -> Floats:
        ratios = np.minimum(sizes / scale / _means(sizes / scale, breaks), tuning.CLIP)
        return ratios - _means(ratios, breaks)

    def robust_margin(place: int) -> float:
        (row,) = (values := shapes.values([place])) - _means(values, breaks)
        products = (row - (basis @ row) @ basis) * errors
        variance = max(products @ products, plain[place])
        return float(products.sum() ** 2 / variance - shapes.penalties[place])

    errors = excess()
    left_lengths = lengths = shapes.measure(
        lambda s: row_dots(s, s) - np.add.reduceat(s, [0, *breaks], axis=1) ** 2 @ (1 / rows)
    )
    while len(chosen) < len(lengths):
        is_new = left_lengths > 1e-6 * np.abs(lengths) + 1e-12 * len(sizes)
        is_new[list(barred)] = False
        plain = np.where(is_new, left_lengths * np.mean(errors**2) + 1e-300, np.inf)
        scores = shapes.times(errors - (basis @ errors) @ basis)
        # A robust score is at most the plain one, so most shapes need no closer look.
        promising = np.flatnonzero(scores**2 / plain > shapes.penalties).tolist()
        margins = [*map(robust_margin, promising)]
        if max(margins, default=0) <= 0:
            break
        chosen.append(promising[int(np.argmax(margins))])
        values = shapes.values(chosen)
        columns, triangle = np.linalg.qr((values - _means(values, breaks)).T)
        slopes, basis = np.append(slopes, 0), columns.T
        for _ in range(5):
            slopes += np.linalg.solve(triangle, basis @ errors)
            scale = Spread(np.array(chosen), values, slopes).scale()
            errors = excess()
        left_lengths = left_lengths - shapes.times(basis[-1]) ** 2
    return dict(zip(chosen, slopes.tolist(), strict=True)), scale


def clustering(sizes: Floats) -> Floats | None:
    """Each row's size as a fading mean of the earlier ones predicts it, if any does at all."""
    from scipy.signal import lfilter

    pasts = np.array([lfilter([0, 1 - b], [1, -b], sizes - 1) for b in MEMORIES])
    scores = (pasts @ (sizes - 1)).clip(0) ** 2 / (row_dots(pasts, pasts) + 1e-300)
    if scores.max() <= sizes.var():
        return None
    deviances = [
        np.log(candidates).sum(axis=1) + len(sizes) * np.log((sizes / candidates).sum(axis=1))
        for candidates in (1 + np.outer(SHARES, past) for past in pasts)
    ]
    memory, share = divmod(int(np.argmin(deviances)), len(SHARES))
    return 1 + SHARES[share] * pasts[memory]
