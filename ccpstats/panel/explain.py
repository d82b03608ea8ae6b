"""The size of a common change in the slopes and the noise, measured on the deviations.

References
----------
Arellano (1987) gives the variance that is clustered by unit.
"""

from itertools import compress

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.absorb import residual_weights
from ccpstats.engines.sums import group_sums
from ccpstats.explain.contrasts import Explanation
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.rows import Deviations
from ccpstats.quantities import Counterfactual, Quantity


def explain_deviations(
    common: CommonChanges,
    target: int,
    columns: Ints,
    window: Interval,
    date: int,
    whole_noise: Floats | None = None,
) -> Explanation:
    """Compare a variable's slopes on the `columns`, and its noise, before and from `date`.

    The tests see the noise's innovations. Its size is told as that of the `whole_noise`, by row.
    """
    panel = common.panel
    sides = [common.deviations_for(target, side) for side in window.split(date)]
    if min(len(own.rows) for own, _ in sides) <= len(columns) + 1:
        return Explanation([], [])
    (before, first, df), (after, second, other) = (
        _estimates(*side, target, columns) for side in sides
    )
    std_errs = np.sqrt(first + second)
    pvalues = 2 * special.stdtr(np.minimum(df, other), -np.abs(after - before) / (std_errs + TINY))
    each_date = by_date(common, target, columns)
    if whole_noise is not None and common.compares_noise:
        shocks, gain = _noise_parts(common, whole_noise, window)
        gap = after[-1] - before[-1]
        for own in (before, after, each_date):
            own[-1] = np.sqrt(shocks + gain * own[-1] ** 2)
        std_errs[-1] *= (after[-1] - before[-1]) / gap if gap else 1
    names = [*(panel.variable_name(column) for column in columns), "noise"]
    variable, dates = panel.variable_name(target), np.arange(window.start, window.stop)
    quantities = [
        Quantity(variable, *own)
        for own in zip(names, before, after, std_errs, pvalues, strict=True)
    ]
    known = np.isfinite(after - before) & [
        *[True] * len(columns),
        common.compares_noise or target != panel.y,
    ]
    counterfactuals = [
        Counterfactual(
            f"slope of {variable} on {q.name}" if place < len(columns) else f"noise of {variable}",
            dates,
            own[dates],
            np.full(len(dates), q.before),
        )
        for place, (q, own) in enumerate(zip(quantities, each_date, strict=True))
    ]
    return Explanation(
        list(compress(quantities, known)),
        list(compress(counterfactuals, known & (pvalues * len(names) < tuning.MOVED_LEVEL))),
    )


def _noise_parts(common: CommonChanges, noise: Floats, window: Interval) -> tuple[float, float]:
    """The variance of the dates' shocks; and that of the rest over that of its innovations."""
    panel, columns = common.panel, common.reference_columns
    rows = np.arange(panel.edges[window.start], panel.edges[window.stop])
    rows = rows[~panel.gross[rows]]
    dates, own = panel.dates[rows], noise[rows]
    counts = np.bincount(dates)[dates]
    shocks = np.bincount(dates, own)[dates] / counts
    cuts = [point for point in common.points if point in window.interior(1)]
    sides = [common.deviations(side) for side in window.split(*cuts)]
    squares = [
        (len(side.rows) * _influences(side, gram, panel.y, columns)[0][-1] ** 2, len(side.rows))
        for side, gram in sides
        if len(side.rows)
    ]
    innovations = np.divide(*np.sum(squares, axis=0))
    return float(np.mean(shocks**2)), float(np.mean((own - shocks) ** 2) / (innovations + TINY))


def by_date(common: CommonChanges, target: int, columns: Ints) -> Floats:
    """Each date's own estimate of the slopes and the noise, by one step from the pooled one."""
    own, gram = common.deviations_for(target, common.panel.whole)
    estimates, influences = _influences(own, gram, target, columns)
    counts = np.diff(own.edges)
    steps = group_sums(own.dates, influences, len(counts))
    known = np.flatnonzero(counts)
    values = estimates[:, None] + steps[:, known] * len(own.rows) / counts[known]
    return np.array([np.interp(np.arange(len(counts)), known, row) for row in values])


def _influences(own: Deviations, gram: Floats, target: int, columns: Ints) -> tuple[Floats, Floats]:
    """The slopes and the noise's standard deviation, and what each row adds to their errors."""
    weights, exog = residual_weights(gram, target, columns), own.variables[columns]
    errors, lengths = weights @ own.variables, np.linalg.norm(exog, axis=1, keepdims=True)
    solver = np.linalg.pinv((exog / (lengths + TINY)).T, 1e-6) / (lengths + TINY)
    is_known = np.einsum("ij,ij->i", solver, exog) > 1 - 1e-6
    squares = errors**2 / (1 - own.shares**2 + 1e-9)
    noise = np.sqrt(squares.mean())
    of_noise = (squares - noise**2) / (2 * noise * len(errors) + TINY)
    return np.append(np.where(is_known, -weights[columns], np.nan), noise), np.vstack(
        [solver * errors, of_noise]
    )


def _estimates(
    own: Deviations, gram: Floats, target: int, columns: Ints
) -> tuple[Floats, Floats, Floats]:
    """With the largest of the variances by row, by date and by unit, and its degrees of freedom."""
    estimates, influences = _influences(own, gram, target, columns)
    counts = np.diff(own.edges)[own.dates]
    variances, df = [influences**2 @ (counts / (counts - 1))], [len(own.rows) - len(columns)]
    for codes in (own.dates, own.units):
        if codes is not None and (count := len(np.unique(codes))) > 2:
            sums = group_sums(codes, influences)
            variances.append((sums**2).sum(axis=1) * count / (count - 1))
            df.append(count - 1)
    return estimates, np.max(variances, axis=0), np.array(df)[np.argmax(variances, axis=0)]
