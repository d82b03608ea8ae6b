"""The contrasts of a panel at a date: the level in the dates' means, the rest in the deviations.

A slope's variance is the largest of three: with the rows independent, clustered by date, and
clustered by unit.

References
----------
Arellano (1987), for the variance that is clustered by unit.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.analysis import CausalFindings
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.absorb import residual_weights
from ccpstats.engines.algebra import group_sums
from ccpstats.engines.glm import BINOMIAL, GAUSSIAN, POISSON
from ccpstats.explain.components import Components
from ccpstats.explain.contrasts import Contrasts, Explanation, effects_among
from ccpstats.explain.sides import Contrast
from ccpstats.explain.sizes import explain_response
from ccpstats.formula import Design
from ccpstats.inference.tails import TINY, sidak
from ccpstats.intervals import Interval
from ccpstats.model.shapes import FADING
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.level import LevelTests, level_series, predicted_part
from ccpstats.panel.rows import Deviations, Panel
from ccpstats.quantities import Counterfactual, Quantity, level_from_logs, ratio_of, with_ratios


@dataclass(eq=False)
class PanelContrasts(Contrasts):
    """Compares the dates of a `window` before and from `date`, for all units together.

    The columns are those that vary within a date.
    """

    tests: LevelTests
    window: Interval
    date: int

    def __post_init__(self) -> None:
        self.common, self.panel = self.tests.common, self.tests.panel
        self.owners = self.panel.owners

    def log_pvalue(self, variable: int, given: Ints, only_level: bool = False) -> float:
        in_means = self.tests.shift(variable, given, self.date)
        if only_level:
            return in_means
        in_deviations = self.common.changed(self.window, variable, given, self.date)
        return float(sidak(min(in_means, in_deviations), 2))

    def estimates(self, variable: int, given: Ints) -> Explanation:
        common, level, compared = self.common, self.tests.findings, (self.window, self.date)
        if variable != self.response:
            in_deviations = explain_deviations(common, variable, given, *compared)
            return Explanation.joined([self._level_of_term(variable, given), in_deviations])
        series, is_linear = level.design, self.panel.response.family == GAUSSIAN
        if is_linear and not np.array_equal(given, common.reference_columns):
            predicted = predicted_part(common, given)
            series = level_series(self.panel, common.series, predicted, common.noise)
        noise = components(self.panel, common, level).parts["noise"]
        slopes, drawn = explain_deviations(common, variable, given, *compared, noise)
        quantities = [*explain_level(self.panel, level, series, *compared), *slopes]
        has_ratios = not is_linear or self.panel.response.log_offset is not None
        return Explanation(with_ratios(quantities) if has_ratios else quantities, drawn)

    def _level_of_term(self, column: int, given: Ints) -> Explanation:
        """Compare the dates' means of a term, net of its old slopes on the `given` columns."""
        dates, split = np.arange(self.window.start, self.window.stop), self.date - self.window.start
        gram = self.common.of_terms(self.window.split(self.date)[0])[1]
        means = self.tests.means[:, dates]
        rest = residual_weights(gram, column, given) @ means
        level = Contrast(rest, np.ones((1, len(rest))), split, robust=False, dependent=True).level()
        name, passed_on = self.panel.variable_name(column), means[column] - rest
        before, after = np.add(level[:2], passed_on[split:].mean())
        drawn = Counterfactual(name, dates, means[column], passed_on + level.before)
        quantity = Quantity(name, "level", before, after, level.std_err, level.pvalue)
        return Explanation([quantity], [drawn] if level.pvalue < tuning.MOVED_LEVEL else [])

    def without_effects(self, subset: int, movers: Collection[int] = ()) -> int:
        """Leave out of a `subset` each effect of the response, which absorbs part of the change.

        The `movers` of a non-causal change count as effects too. The subset must stay stable.
        """
        subsets, is_glm = self.common.subsets, self.panel.response.family != GAUSSIAN
        effects = {*effects_among(self, self.columns_of(subsets[subset]), is_glm), *movers}
        for smaller in self.common.accepted[::-1].tolist():
            lacking = np.flatnonzero(subsets[smaller] != subsets[subset]).tolist()
            if len(lacking) == 1 and subsets[subset, lacking[0]] and lacking[0] in effects:
                subset = smaller
        return subset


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
    if min(len(deviations.rows) for deviations, _ in sides) <= len(columns) + 1:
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
        for estimates in (before, after, each_date):
            estimates[-1] = np.sqrt(shocks + gain * estimates[-1] ** 2)
        std_errs[-1] *= (after[-1] - before[-1]) / gap if gap else 1
    names = [*(panel.variable_name(column) for column in columns), "noise"]
    variable, dates = panel.variable_name(target), np.arange(window.start, window.stop)
    quantities = [
        Quantity(variable, *fields)
        for fields in zip(names, before, after, std_errs, pvalues, strict=True)
    ]
    known = np.isfinite(after - before)
    if target == panel.y and not common.compares_noise:
        known[-1] = False
    counterfactuals = [
        Counterfactual(
            f"slope of {variable} on {q.name}" if place < len(columns) else f"noise of {variable}",
            dates,
            by_date_values[dates],
            np.full(len(dates), q.before),
        )
        for place, (q, by_date_values) in enumerate(zip(quantities, each_date, strict=True))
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
    dates, row_noise = panel.dates[rows], noise[rows]
    counts = np.bincount(dates)[dates]
    shocks = np.bincount(dates, row_noise)[dates] / counts
    cuts = [point for point in common.points if point in window.interior(1)]
    sides = [common.deviations(side) for side in window.split(*cuts)]
    squares = [
        (len(side.rows) * _influences(side, gram, panel.y, columns)[0][-1] ** 2, len(side.rows))
        for side, gram in sides
        if len(side.rows)
    ]
    innovations = np.divide(*np.sum(squares, axis=0))
    gain = np.mean((row_noise - shocks) ** 2) / (innovations + TINY)
    return float(np.mean(shocks**2)), float(gain)


def by_date(common: CommonChanges, target: int, columns: Ints) -> Floats:
    """Each date's own estimate of the slopes and the noise, by one step from the pooled one."""
    deviations, gram = common.deviations_for(target, common.panel.whole)
    estimates, influences = _influences(deviations, gram, target, columns)
    counts = np.diff(deviations.edges)
    steps = group_sums(deviations.dates, influences, len(counts))
    known = np.flatnonzero(counts)
    values = estimates[:, None] + steps[:, known] * len(deviations.rows) / counts[known]
    return np.array([np.interp(np.arange(len(counts)), known, row) for row in values])


def _influences(
    deviations: Deviations, gram: Floats, target: int, columns: Ints
) -> tuple[Floats, Floats]:
    """The slopes and the noise's standard deviation, and what each row adds to their errors."""
    weights, exog = residual_weights(gram, target, columns), deviations.variables[columns]
    errors, lengths = weights @ deviations.variables, np.linalg.norm(exog, axis=1, keepdims=True)
    solver = np.linalg.pinv((exog / (lengths + TINY)).T, 1e-6) / (lengths + TINY)
    is_known = np.einsum("ij,ij->i", solver, exog) > 1 - 1e-6
    squares = errors**2 / (1 - deviations.shares**2 + 1e-9)
    noise = np.sqrt(squares.mean())
    of_noise = (squares - noise**2) / (2 * noise * len(errors) + TINY)
    slopes = np.where(is_known, -weights[columns], np.nan)
    return np.append(slopes, noise), np.vstack([solver * errors, of_noise])


def _estimates(
    deviations: Deviations, gram: Floats, target: int, columns: Ints
) -> tuple[Floats, Floats, Floats]:
    """The slopes and the noise, the largest of their three variances, and its df."""
    estimates, influences = _influences(deviations, gram, target, columns)
    counts = np.diff(deviations.edges)[deviations.dates]
    variances, df = [influences**2 @ (counts / (counts - 1))], [len(deviations.rows) - len(columns)]
    for codes in (deviations.dates, deviations.units):
        if codes is not None and (count := len(np.unique(codes))) > 2:
            sums = group_sums(codes, influences)
            variances.append((sums**2).sum(axis=1) * count / (count - 1))
            df.append(count - 1)
    return estimates, np.max(variances, axis=0), np.array(df)[np.argmax(variances, axis=0)]


def explain_level(
    panel: Panel, level: CausalFindings, series: Design, window: Interval, date: int
) -> list[Quantity]:
    """Explain a change in the dates' series, so that "after" is the mean of the new regime's rows.

    The `series` is described under the `level`'s model.
    """
    offset = panel.response.log_offset
    rows = np.setdiff1d(np.arange(window.start, window.stop), level.model.outlier_rows)
    rows = rows if rows[0] < date <= rows[-1] else np.arange(window.start, window.stop)
    terms = (
        level.mechanism(level.points.index(date))
        if date in level.points
        else np.ones(len(series.terms), dtype=bool)
    )
    points = [point for point in level.points if point == date or point not in window.interior(1)]
    columns = np.flatnonzero(series.columns_of(terms))
    first, *others = explain_response(
        series, level.listed_model, level.cov_type, columns, rows, date, points
    )
    # A gradual or a fading change is measured where it is at its full height.
    shift, full = level.listed_model.shift_at.get(date), Interval(date, window.stop)
    if shift and shift.builds_up:
        full = Interval(min(shift.stop, window.stop) - 1, window.stop)
    elif shift and shift.kind == FADING:
        full = Interval(date, date + 1)
    late = slice(panel.edges[full.start], panel.edges[full.stop])
    after = float(np.average(panel.design.response[late], weights=panel.design.precisions[late]))
    gap = first.after - first.before
    if offset is not None:
        first = level_from_logs(first, (after + offset) * np.exp(-gap) - offset, after, offset)
    elif panel.response.family == POISSON.name:  # the series has each date's total
        counts = np.bincount(panel.dates, panel.design.precisions)
        each = counts[full.rows].mean()
        first = first._replace(
            before=first.before / each,
            after=first.after / each,
            std_err=first.std_err / each,
            ratio=ratio_of(first.before, first.after),
        )
    else:
        first = first._replace(before=after - gap, after=after)
        if panel.response.family == BINOMIAL.name:
            odds = (after - gap) * (1 - after), after * (1 - after + gap)  # over one denominator
            first = first._replace(ratio=ratio_of(*odds))
    early = panel.design.response[panel.edges[window.start] : panel.edges[date]]
    if np.ptp(early) == 0:  # the series favours quiet units, but here each had the same level
        ratio = first.ratio if np.isnan(first.ratio) else ratio_of(early[0], first.after)
        first = first._replace(before=float(early[0]), ratio=ratio)
    if min(map(len, window.split(date))) < 2:  # one date cannot show how large the shocks are
        first = first._replace(std_err=np.nan, pvalue=1.0)
    return [first, *(q for q in others if q.name not in ("Intercept", "noise"))]


def components(panel: Panel, common: CommonChanges | None, level: CausalFindings) -> Components:
    """Hand the series' parts out to the rows, and add the units' levels and the covariates."""
    design, response, (parts, swings) = panel.design, panel.response, level.components
    shares: Floats | float = 1.0
    if response.family == POISSON.name:
        exposures = np.exp(design.offset + response.levels)
        totals = np.bincount(panel.dates, design.precisions * exposures)
        shares = exposures / totals[panel.dates]
        swings = swings / np.bincount(panel.dates, design.precisions)
    parts = {name: part[panel.dates] * shares for name, part in parts.items() if name != "noise"}
    y = response.values if response.family == GAUSSIAN else design.response
    if common is None and level.log_offset is not None:
        y = np.log(y + level.log_offset)
    if common and response.family == GAUSSIAN:
        predicted, steady = predicted_part(common), predicted_part(common, first_only=True)
        by_row = {"covariates": steady, "changes": predicted - steady}
        if design.units is not None:
            effects = panel.effects(common.noise)
            by_row["units"] = effects.of_units(y - predicted)
        parts |= {name: parts.get(name, 0) + part for name, part in by_row.items() if part.any()}
        if response.log_offset is not None:
            swings = np.exp(np.mean(y)) * np.expm1(swings)
    order = ["trend", "calendar", "covariates", "changes", "units"]
    parts = {name: parts[name] for name in order if name in parts}
    return Components(parts | {"noise": y - sum(parts.values())}, swings)
