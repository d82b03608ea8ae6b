"""The structural breaks that `ccp` finds, and setting them beside the causal change points."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Ints
from ccpstats.engines.glm import OffsetWeights, fit_pieces
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.inference.likelihood import break_level
from ccpstats.inference.tails import sidak
from ccpstats.intervals import Interval, rows_to_trust
from ccpstats.model import Model, Transformed
from ccpstats.model.shapes import FADING
from ccpstats.model.transform import net_design
from ccpstats.progress import Progress
from ccpstats.search import Method, Problem, Segmentation
from ccpstats.settings import Settings
from ccpstats.structural import Dating, date_breaks
from ccpstats.structural.dating import bic


def structural_breaks(design: Design, model: Model, settings: Settings) -> Dating:
    """Bai and Perron's breaks, net of the model's calendar, polynomial trend and outliers.

    A statsmodels fit for each segment would take hours, so the default engine always does this.
    """
    # An effect's own step must not be taken out with the trend.
    design = net_design(design, model.with_steps(model.effect_breaks))
    rows = np.delete(np.arange(design.nobs), model.outlier_rows)
    clean = Transformed(design.take(rows) if len(model.outlier_rows) else design, rows)
    if family := model.glm:
        # Weighted as the GLM of the model's pieces, the sum of squares is Pearson's.
        without_outliers = clean.design
        breaks = {*map(clean.renumbered, model.breaks)} - {0, len(rows)}
        glm = fit_pieces(
            family,
            without_outliers.response,
            without_outliers.exog.T,
            OffsetWeights.of(without_outliers),
            without_outliers.whole.split(*sorted(breaks)),
        )
        weighted: dict[str, Any] = {
            "response": glm.working(without_outliers.offset) * glm.roots,
            "exog": without_outliers.exog * glm.roots[:, None],
        }
        clean = Transformed(replace(without_outliers, **weighted, weights=None), rows)
    full = clean.design.weighted().full_regression()
    sample = Sample(full, progress=Progress(settings.progress))
    dating = date_breaks(sample, min(settings.min_size, len(rows) // 2), settings.exact)
    if family and (lacking := len(rows) - dating.rss[0]) > 0:
        # As in the tests, the dispersion is at least 1. Near separation it is estimated as 0.
        criterion = bic(dating.rss + lacking, len(rows), len(sample.basis(0, sample.whole)))
        dating = replace(dating, chosen=min(dating.chosen, int(criterion.argmin())))
    return replace(dating, partitions=[[*map(clean.original, p)] for p in dating.partitions])


class Change(NamedTuple):
    """One event. `subset` numbers what stays stable across a non-causal one, if anything does."""

    row: int
    is_causal: bool
    is_structural: bool
    pvalue: float
    subset: int | None

    @property
    def kind(self) -> str:
        return "causal" if self.is_causal else "non-causal"


def list_changes(
    problem: Problem,
    method: Method,
    found: Segmentation,
    breaks: list[int],
    transformed: Transformed,
) -> list[Change]:
    """Merge the search's points, the model's other shifts and the structural `breaks`.

    The `breaks` count the user's rows. One that lies near a point or a shift is the same event.
    """
    sample, tests = problem.tester.sample, transformed.shifts
    points = {transformed.original(point): point for point in found.points}
    # Two changes closer than the shortest default regime cannot be told apart (tuned).
    reach = min(problem.min_size, max(len(sample.whole) // 20, rows_to_trust(sample.most_columns)))
    level = max(problem.alpha, 2 * tuning.ADMITTED_LEVEL)
    shifts = map(transformed.original, tests.breaks_below(level) if tests else [])
    dated = [*points, *(s for s in shifts if all(abs(s - row) >= reach for row in points))]
    partner: dict[int, int] = {}
    for distance, row, near in sorted((abs(d - b), d, b) for d in dated for b in breaks):
        if distance < reach and row not in partner and near not in partner.values():
            partner[row] = near

    # Bai and Perron's steps can only follow a gradual or a fading change as a staircase.
    known = tests.shifts if tests else {}
    paths = {row: known.get(transformed.renumbered(row)) for row in dated}
    for row, shift in paths.items():
        if shift and (shift.builds_up or shift.kind == FADING):
            # Of a change that fades, a tail is left for about as long again.
            stop = 2 * shift.stop - shift.row if shift.kind == FADING else shift.stop
            stairs = [b for b in breaks if row - reach < b < stop + reach]
            partner |= {row: stairs[0]} if stairs and row not in partner else {}
            breaks = [b for b in breaks if b not in stairs]

    rows = sorted({*dated, *(set(breaks) - set(partner.values()))})
    last = len(sample.whole) - 1
    inner = [points.get(row, min(max(transformed.renumbered(row), 1), last)) for row in rows]
    windows = dict(zip(sorted(set(inner)), sample.whole.around(sorted(set(inner))), strict=True))
    changes = []
    for row, point in zip(rows, inner, strict=True):
        interval, at, shares = method.evidence(problem, found, point)
        log_p, is_causal = problem.tester.log_pvalues(interval, at), row in points
        is_stable = not is_causal and log_p.max() > np.log(problem.alpha / shares)
        subset = int(log_p.argmax()) if is_stable else None
        if at is None and not is_causal:  # the regime may hold other changes, so leave them out
            log_p, shares = problem.tester.log_pvalues(windows[point]), len(rows)
        pvalue = float(np.exp(sidak(log_p.max(), shares)))
        changes.append(Change(row, is_causal, row in partner or row not in dated, pvalue, subset))
    return changes


def explaining_adjustments(
    model: Model, transformed: Transformed, problem: Problem, change: Change, rows: Ints
) -> str:
    """Name the adjustments if, given them, the largest subset shows no break at `change`."""
    words = {"dynamics": "persistence", "curvature": "curvature", "spread": "uneven noise"}
    names = [words[name] for name in model.names if name in words]
    if model.has_trend:
        names = ["a wandering level" if model.wander == 1 else "the trend"]
    if change.is_causal or not names:
        return ""
    window = transformed.renumbered_interval(Interval(rows[0], rows[-1] + 1))
    tester, at, tests = problem.tester, transformed.renumbered(change.row), transformed.shifts
    if tests and at in tests.breaks_below(problem.alpha):
        return ""
    # The model's search has tried every date for a shift that a trend could hide.
    is_open = at in window.interior(1) and not (tests and (model.has_trend or at in tests.shifts))
    largest = tester.sample.subsets[-1:]
    if is_open and tester.log_pvalues(window, at, largest) < np.log(break_level()):
        return ""
    return " or ".join(names)
