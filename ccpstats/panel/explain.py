"""What changed for all units at a date, and by how much."""

from collections.abc import Collection
from itertools import compress

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.absorb import residual_weights
from ccpstats.engines.sums import group_sums
from ccpstats.explain.contrast import Contrast
from ccpstats.explain.movers import Counterfactual, Explanation
from ccpstats.inference.tails import TINY
from ccpstats.intervals import Interval
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.level import LevelTests
from ccpstats.panel.rows import Deviations
from ccpstats.panel.scores import Scores, Statistics
from ccpstats.quantities import Quantity


def explain_deviations(
    common: CommonChanges,
    target: int,
    subset: int,
    window: Interval,
    date: int,
    whole_noise: Floats | None = None,
) -> Explanation:
    """Compare a variable's slopes on the subset, and its noise, before and from `date`.

    The tests see the noise's innovations. Its size is told as that of the `whole_noise`, by row.
    """
    panel = common.panel
    columns = panel.columns_of(common.subsets[subset])
    sides = [_rows(common, target, side) for side in window.split(date)]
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
    names = [*(variable_name(common, column) for column in columns), "noise"]
    variable, dates = variable_name(common, target), np.arange(window.start, window.stop)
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
        list(compress(counterfactuals, known & (pvalues * len(names) < 0.01))),
    )


def _noise_parts(common: CommonChanges, noise: Floats, window: Interval) -> tuple[float, float]:
    """The variance of the dates' shocks; and that of the rest over that of its innovations."""
    panel, columns = common.panel, common.panel.columns_of(common.subsets[common.reference])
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


def term_level(
    common: CommonChanges, target: int, subset: int, window: Interval, date: int
) -> Explanation:
    """Compare the dates' means of a term, net of its old slopes on the subset."""
    panel, dates = common.panel, np.arange(window.start, window.stop)
    gram = common.of_terms(window.split(date)[0])[1]
    means = panel.means(panel.variables, common.noise)[:, dates]
    rest = residual_weights(gram, target, panel.columns_of(common.subsets[subset])) @ means
    contrast = Contrast(
        rest, np.ones((1, len(rest))), date - window.start, robust=False, dependent=True
    )
    name, level = variable_name(common, target), contrast.level()
    passed = (means[target] - rest)[date - window.start :].mean()
    quantity = Quantity(name, "level", level.before + passed, level.after + passed, *level[2:])
    expected = means[target] - rest + level.before
    return Explanation(
        [quantity], [Counterfactual(name, dates, means[target], expected)][: level.pvalue < 0.01]
    )


def without_effects(
    tests: LevelTests, subset: int, window: Interval, date: int, movers: Collection[int]
) -> int:
    """Leave out of a subset each effect of the response, which absorbs part of the change.

    An effect changes with the response and keeps its relation to it; or it is among the `movers`
    of a non-causal change. The subset must stay stable without it.
    """
    common, panel = tests.common, tests.panel
    (rows, gram), splits = common.of_terms(window), np.array([date - window.start])

    def changed(column: int, given: Ints) -> bool:
        log_p = tests.shift_of(residual_weights(gram, column, given) @ tests.means, date)
        scores = Scores(rows, gram, column, given, True)
        if scores.count and 0 < rows.edges[splits[0]] < len(rows.rows):
            found = Statistics(scores, splits)
            log_p = min(log_p, found.best_test(found.inflation)[0])
        return bool(log_p < np.log(tuning.MOVED_LEVEL))

    for smaller in common.accepted[::-1].tolist():
        lacking = np.flatnonzero(common.subsets[smaller] != common.subsets[subset]).tolist()
        if len(lacking) == 1 and common.subsets[subset, lacking[0]]:
            given = panel.columns_of(common.subsets[smaller])
            own = np.flatnonzero(panel.owners == lacking[0]).tolist()
            followed = (
                changed(c, given) and not changed(c, np.append(given, panel.y)) for c in own
            )
            if lacking[0] in movers or any(followed):
                subset = smaller
    return subset


def variable_name(common: CommonChanges, variable: int) -> str:
    """That of one of the panel's columns, or of its response."""
    design, panel = common.panel.design, common.panel
    return [*compress(design.column_names, panel.inside), design.response_name][variable]


def by_date(common: CommonChanges, target: int, columns: Ints) -> Floats:
    """Each date's own estimate of the slopes and the noise, by one step from the pooled one."""
    own, gram = _rows(common, target, common.panel.whole)
    estimates, influences = _influences(own, gram, target, columns)
    counts = np.diff(own.edges)
    steps = group_sums(own.dates, influences, len(counts))
    known = np.flatnonzero(counts)
    values = estimates[:, None] + steps[:, known] * len(own.rows) / counts[known]
    return np.array([np.interp(np.arange(len(counts)), known, row) for row in values])


def _rows(common: CommonChanges, target: int, interval: Interval) -> tuple[Deviations, Floats]:
    return (common.deviations if target == common.panel.y else common.of_terms)(interval)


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
