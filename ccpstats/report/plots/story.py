"""Plots of the response: beside what it would have been otherwise, and split into its parts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats, Ints
from ccpstats.errors import counted
from ccpstats.formula import Design
from ccpstats.quantities import Counterfactual
from ccpstats.report.effects import Total
from ccpstats.report.plots.axes import (
    BLUE,
    GREY,
    VERMILION,
    Bounds,
    axes_in,
    draw_bounds,
    finish,
    keep_in_view,
    mark_changes,
    moving_average,
    new_figure,
    plain,
    time_axis,
)

FAINT = "0.8"
MOST_TERMS = 3
# A moving average spans this share of the sample, or of a change that takes some time.
SMOOTHING, SMOOTHING_DURING = 1 / 16, 1 / 6


class Event(NamedTuple):
    """A change, with the traces of the response or of the terms that moved.

    A gradual or temporary one has a `last` row, and a causal one may have an `effect`.
    """

    row: int
    verdict: str
    counterfactuals: list[Counterfactual]
    last: int | None = None
    effect: Total | None = None


def plot_story(
    design: Design,
    events: list[Event],
    bounds: Bounds,
    outliers: Ints,
    swings: Floats | None,
    axes: Axes | Sequence[Axes] | None,
    units_changed: int | None = None,
) -> Figure:
    """Draw the response; then its gap from the old equation; then each term that moved.

    `swings` is the response's calendar, where the model has one. A panel says how many of its
    single `units_changed`, since the plot shows only their mean.
    """
    effects = {event.row: event.effect for event in events if event.effect}
    causal = {row: _in_rows_of(design, effect) for row, effect in effects.items()}
    starts = [event.row for event in events if event.verdict == "causal"]
    lasts = {event.row: event.last for event in events if event.last is not None}
    moved: dict[str, dict[int, Counterfactual]] = {}
    for event in events:
        for counterfactual in event.counterfactuals:
            moved.setdefault(counterfactual.variable, {})[event.row] = counterfactual
    moved.pop(design.response_name, None)  # results of earlier releases stored one for it too
    names = sorted(moved, key=lambda name: -len(moved[name]))[:MOST_TERMS]
    panels = _panels(len(names) + (1 if causal else 0)) if axes is None else axes_in(axes)
    painter, (first, *others) = _Painter(design, outliers, panels, lasts), panels

    expected = {row: traces[0] for row, traces in causal.items()}
    painter.series(first, design.response_name, design.response, expected, swings, starts)
    draw_bounds(first, painter.times, bounds)
    if causal and others:
        painter.gaps(others.pop(0), causal)
    for ax, name in zip(others, names, strict=False):
        column = (design.column_names if name in design.column_names else design.owners).index(name)
        painter.series(ax, name, design.exog[:, column], moved[name])
    for ax in panels[:-1] if axes is None else []:
        ax.set_xlabel("")
    mark_changes(panels, design, painter.times, {event.row: event.verdict for event in events})
    return finish(first, design.formula + _headline(events, units_changed), panels[1:])


def _in_rows_of(design: Design, effect: Total) -> list[Counterfactual]:
    """What is expected and the ends of its band, as far as that says something.

    The plot has successes as a share of their trials.
    """
    rows, columns = effect.first + np.arange(effect.telling), effect.columns
    ends = (columns[name] for name in ("expected", "lower", "upper"))
    gaps = [((end - columns["observed"]) / effect.trials)[: len(rows)] for end in ends]
    name, values = design.response_name, design.response[rows]
    return [Counterfactual(name, rows, values, values + gap) for gap in gaps]


def _headline(events: list[Event], units_changed: int | None) -> str:
    """What the marks in the plot would not tell."""
    is_causal = any(event.verdict == "causal" for event in events)
    if units_changed:
        units = f"{counted(units_changed, 'single unit')} changed"
        return f": {units}, too" if is_causal else f": no common causal change, but {units}"
    return "" if is_causal else ": no causal change found" if events else ": no change found"


def _panels(below: int) -> list[Axes]:
    figure = new_figure(9, 4.4 + 1.7 * below)
    return axes_in(figure.subplots(1 + below, sharex=True, height_ratios=[3] + [1.7] * below))


class _Painter:
    def __init__(
        self, design: Design, outliers: Ints, panels: list[Axes], lasts: dict[int, int]
    ) -> None:
        self.design, self.outliers, self.lasts = design, outliers, lasts
        for ax in panels:
            self.times = time_axis(design, ax)
        self.rows: Ints = np.delete(np.arange(design.nobs), outliers)
        self.seasons = design.exog[:, design.seasonal]

    def series(
        self,
        ax: Axes,
        name: str,
        values: Floats,
        changes: dict[int, Counterfactual],
        swings: Floats | None = None,
        starts: list[int] | None = None,
    ) -> None:
        """Each regime has its own moving average. They have these `starts`, or the `changes`'."""
        starts = starts or list(changes)
        swings = self._swings(values, starts) if swings is None else swings
        values, times = values - swings, self.times
        ax.plot(times[self.rows], values[self.rows], color=FAINT, lw=0.8, label="observed")
        for rows in np.split(self.rows, np.searchsorted(self.rows, starts)):
            ax.plot(
                times[rows],
                self._smooth(values[rows], rows),
                color=BLUE,
                lw=2,
                label="its moving average",
            )
        for row, counterfactual in changes.items():
            late = (counterfactual.rows >= row) & ~np.isin(counterfactual.rows, self.outliers)
            rows = counterfactual.rows[late]
            # A term's trace may be net of time, so only its gap is used.
            old = self._smooth(
                values[rows] + (counterfactual.expected - counterfactual.values)[late], rows
            )
            new = self._smooth(values[rows], rows)
            label = "old equation" if name == self.design.response_name else "without its change"
            ax.plot(times[rows], old, color=VERMILION, lw=2, ls=(0, (3, 1.5)), label=label)
            ax.fill_between(times[rows], old, new, color=VERMILION, alpha=0.2, lw=0)
        keep_in_view(ax, [values[self.rows]], 1)
        if len(self.outliers) and name == self.design.response_name:
            # At the edge, so that a stray 9999 does not flatten all else.
            heights = np.clip(
                values[self.outliers], values[self.rows].min(), values[self.rows].max()
            )
            ax.plot(times[self.outliers], heights, "kx", ms=5, label="outlier, left out")
        ax.set_ylabel(plain(name, 20) + ("\nnet of seasons" if swings.any() else ""), size=9)

    def gaps(self, ax: Axes, changes: dict[int, list[Counterfactual]]) -> None:
        """A change in a slope or in the noise shows here, though the averages may agree.

        A gap within the band about zero may be chance.
        """
        drawn = [np.zeros(1)]
        for middle, lower, upper in changes.values():
            kept = ~np.isin(middle.rows, self.outliers)
            rows, gaps = middle.rows[kept], (middle.values - middle.expected)[kept]
            times = self.times[rows]
            below, above = ((end.expected - middle.expected)[kept] for end in (lower, upper))
            ax.fill_between(times, below, above, color="k", alpha=0.08, lw=0, label="95% interval")
            ax.plot(times, gaps, color=VERMILION, lw=0.8, alpha=0.55)
            ax.plot(times, self._smooth(gaps, rows), color=VERMILION, lw=2)
            drawn.append(gaps)
        keep_in_view(ax, drawn, 0.5)
        ax.axhline(0, color="k", lw=0.6)
        ax.set_ylabel("gap from the\nold equation", size=9)

    def _swings(self, values: Floats, breaks: list[int]) -> Floats:
        """The seasonal part of `values`, fitted beside a mean for each regime."""
        regimes = np.searchsorted(breaks, self.rows, side="right")
        seasons = self.seasons - self.seasons.mean(axis=0)
        columns = np.column_stack([seasons[self.rows], regimes[:, None] == np.unique(regimes)])
        slopes = np.linalg.lstsq(columns, values[self.rows], rcond=None)[0]
        return seasons @ slopes[: seasons.shape[1]]

    def _smooth(self, values: Floats, rows: Ints) -> Floats:
        """The moving average on a regime's `rows`. It is short while a change is under way."""
        usual = max(round(SMOOTHING * self.design.nobs), 1)
        last = self.lasts.get(int(rows[0]), -1) if len(rows) else -1
        during, after = np.split(values, [np.searchsorted(rows, last, "right")])
        short = max(min(round(SMOOTHING_DURING * len(during)), usual), 1)
        return np.append(moving_average(during, short), moving_average(after, usual))


def plot_components(
    design: Design,
    name: str,
    parts: Mapping[str, Floats],
    verdicts: dict[int, str],
    axes: Axes | Sequence[Axes] | None,
) -> Figure:
    """Draw the sum of the `parts`, under this `name`, and then each of them."""
    series = [(name, np.sum(list(parts.values()), axis=0)), *parts.items()]
    if axes is None:
        axes = new_figure(9, 1.2 + 1.35 * len(series)).subplots(len(series), sharex=True)
    panels = axes_in(axes)
    for ax, (label, values) in zip(panels, series[-len(panels) :], strict=False):
        times = time_axis(design, ax)
        ax.plot(times, values, color=BLUE if label in ("trend", "changes") else GREY, lw=1.1)
        ax.set_ylabel(plain(label, 14), size=9)
        if ax is not panels[-1]:
            ax.set_xlabel("")
    mark_changes(panels, design, times, verdicts)
    return finish(panels[0], design.formula, panels[1:])
