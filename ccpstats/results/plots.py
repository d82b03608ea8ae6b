"""The plots. Line style and lightness carry the meaning, so they read without colour."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colors, dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.design import Design
from ccpstats.intervals import thin
from ccpstats.results.summary import format_pvalue
from ccpstats.search.base import Curve

if TYPE_CHECKING:
    from ccpstats.results.causal import CCPResults
    from ccpstats.results.regimes import RegimeResults
    from ccpstats.results.structural import BreakpointsResults

# From Okabe and Ito's palette for colour-blind readers.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#A0A0A0"
MOST_LABELS = 8
MOST_SUBSETS = 24


def plot_changes(results: CCPResults, ax: Axes | None) -> Figure:
    """Draw the series and fit, with every change marked by its kind."""
    ax = ax or _new_figure(9, 4.2).subplots()
    times = _draw_series(results, ax)
    for change in results._changes:
        color, style = (VERMILION, "-") if change.is_causal else ("k", "--")
        ax.axvline(times[change.row], color=color, ls=style, lw=1.8, label=f"{change.kind} change")
    _label_changes(ax, results._design, times, {c.row: c.kind for c in results._changes})
    return _finish(ax, results._design.formula + ("" if results._changes else ": no change found"))


def plot_breaks(results: BreakpointsResults, axes: Axes | Sequence[Axes] | None) -> Figure:
    """Draw the series with its breaks and, given room, the choice of their number."""
    if axes is None:
        axes = _new_figure(9, 6.5).subplots(2, height_ratios=[3, 2])
    ax, *others = np.ravel(np.array(axes, dtype=object))
    times = _draw_series(results, ax)
    for row in results._points:
        ax.axvline(times[row], color="k", ls="--", label="structural break")
    _label_changes(ax, results._design, times, dict.fromkeys(results._points, "break"))
    for left in others[:1]:
        right, chosen = left.twinx(), len(results._points)
        lines = left.plot(results.bic, "o-", color=BLUE, label="BIC")
        lines += right.plot(results.rss, "s:", color="0.3", mfc="w", label="RSS")
        lines += left.plot(
            chosen, results.bic[chosen], "o", ms=14, mfc="none", mec=VERMILION, mew=2
        )
        left.legend(lines, ["BIC", "RSS", "chosen"], frameon=False, ncols=3, loc="upper center")
        left.set(xlabel="number of breaks", ylabel="BIC")
        right.set(ylabel="RSS")
        left.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return _finish(ax, results._design.formula)


def plot_pvalues(results: CCPResults, ax: Axes | None) -> Figure:
    """Draw subsets against intervals."""
    table, alpha, design = results.pvalues, results._settings.alpha, results._design
    whole, regimes = design.whole, results._intervals
    intervals = pd.Series([whole, *regimes, *whole.around(results._points)], table.columns)
    table = table.loc[:, ~intervals.duplicated()]
    title = f"P-values: dark cells are stable at alpha = {alpha:g}"
    if len(table) > MOST_SUBSETS:
        title += f" (best {MOST_SUBSETS} of {len(table):,} subsets)"
        merit = (table > alpha).sum(axis=1) + table.mean(axis=1)
        table = table.iloc[np.sort(np.argsort(-merit.to_numpy(), kind="stable")[:MOST_SUBSETS])]
    names = [_plain(name, 45) for name in table.index]
    lines = len(table) * max(name.count("\n") + 1 for name in names)
    width = 1.5 + 0.08 * min(max(map(len, names)), 45) + min(1.15 * table.shape[1], 12)
    ax = ax or _new_figure(max(width, 6.5), 1.7 + 0.28 * lines).subplots()

    accepted = table.to_numpy() > alpha
    shades = colors.ListedColormap(["#F0F0F0", BLUE])
    ax.pcolormesh(accepted, cmap=shades, vmin=0, vmax=1, edgecolors="w", linewidth=1.5)
    for (row, column), pvalue in np.ndenumerate(table.to_numpy()):
        ink = "w" if accepted[row, column] else "0.35"
        ax.text(
            column + 0.5, row + 0.5, format_pvalue(pvalue), c=ink, size=8, ha="center", va="center"
        )
    spans = (design.describe(intervals[name]).replace(" to ", " to\n") for name in table.columns)
    heads = [_plain(f"{name}\n{span}") for name, span in zip(table.columns, spans, strict=True)]
    ax.set_xticks(np.arange(len(heads)) + 0.5, heads, size=8, rotation=90 * (len(heads) > 12))
    ax.set_yticks(np.arange(len(names)) + 0.5, names, size=9)
    ax.set_ylim(len(names), 0)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.set_title(title, loc="left", size=11)
    return _figure_of(ax)


def plot_loss(results: CCPResults, ax: Axes | None) -> Figure:
    """Draw, for each causal change, the curve whose lowest point dates it."""
    ax = ax or _new_figure(9, 4).subplots()
    times = _time_axis(results._design, ax)
    stored = results._found.curves
    curves = [stored[point] for point in results._points] if stored else _likelihood_curves(results)
    for number, (point, curve) in enumerate(zip(results._points, curves, strict=True)):
        color, style = ((BLUE, "-"), ("0.2", "-."))[number % 2]
        ax.plot(times[curve.rows], curve.values, color=color, ls=style, lw=1.3)
        ax.axvline(times[point], color=VERMILION, lw=2, label="causal change")
    ax.set_xlim(times[0], times[-1])
    if stored and len(curves) > 1 and all(curve.values.min() > 0 for curve in curves):
        ax.set_yscale("log")  # each curve has a scale of its own
    ax.set_ylabel(
        "causal stability loss" if stored else "fall in log likelihood from the best date"
    )
    _label_changes(ax, results._design, times, dict.fromkeys(results._points, "causal"))
    if not curves:
        ax.text(0.5, 0.5, "No causal change to date", ha="center", transform=ax.transAxes)
    return _finish(ax, results._design.formula)


def _likelihood_curves(results: CCPResults) -> list[Curve]:
    problem, points, curves = results._problem, results._points, []
    tester = problem.tester
    for point, around in zip(points, problem.whole.around(points), strict=True):
        subsets = problem.witnesses(around, point)
        rows = np.union1d(thin(around.interior(tester.sample.most_columns + 2), 1000), [point])
        ratios = tester.likelihood.total(subsets, around, rows) / (2 * len(subsets))
        curves.append(Curve(rows, ratios.max() - ratios))
    return curves


def _draw_series(results: RegimeResults, ax: Axes) -> np.ndarray:
    design, fitted = results._design, results._fitted
    times = _time_axis(design, ax)
    ax.plot(times, design.response, color=GREY, lw=1, label="observed")
    for regime in results._intervals:
        ax.plot(times[regime.rows], fitted[regime.rows], color=BLUE, lw=1.1, label="fit by regime")
    for lower, upper in results._bounds(0.05):
        ax.axvspan(
            times[lower], times[upper], color=VERMILION, alpha=0.18, lw=0, label="95% interval"
        )
    ax.set_ylabel(_plain(design.response_name, 40))
    ax.margins(x=0.01)
    return times


def _time_axis(design: Design, ax: Axes) -> np.ndarray:
    """Set up the x axis, and return each row's place on it."""
    labels = design.labels
    ax.set_xlabel(_plain("" if labels.name is None else str(labels.name), 80))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return labels.tz_localize(None).to_numpy()
    if labels.dtype.kind in "iuf" and labels.is_monotonic_increasing:
        return labels.to_numpy(dtype=float)

    def label(row: float, _: Any) -> str:
        return _plain(design.date(int(row))) if 0 <= row < design.nobs else ""

    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(label)
    return np.arange(design.nobs)


def _label_changes(ax: Axes, design: Design, times: np.ndarray, kinds: dict[int, str]) -> None:
    """Write each change's date above the plot, with its kind if there is room."""
    rows = list(kinds)
    crowded = len(rows) > MOST_LABELS or np.diff(rows).min(initial=design.nobs) < design.nobs / 11
    texts = [_plain(design.date(row) + ("" if crowded else f"\n{kinds[row]}")) for row in rows]
    top = ax.secondary_xaxis("top")
    top.set_xticks(
        ax.convert_xunits(times[rows]), texts, size=8 if crowded else 9, rotation=90 * crowded
    )
    top.spines[:].set_visible(False)


def _finish(ax: Axes, title: str) -> Figure:
    ax.set_title(_plain(title, 90), loc="left", size=11)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if distinct := dict(zip(labels, handles, strict=True)):
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
        ax.legend(distinct.values(), distinct, ncols=5, frameon=False, fontsize=9, **place)
    return _figure_of(ax)


def _plain(text: str, width: int | None = None) -> str:
    """Wrap users' text, and keep matplotlib from reading it as mathematics."""
    if width:
        text = textwrap.fill(text, width, max_lines=3, placeholder=" ...")
    return text.replace("$", r"\$")


def _new_figure(width: float, height: float) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def _figure_of(ax: Axes) -> Figure:
    figure: Any = ax.figure
    return figure.figure  # a subfigure's is the whole figure, and a figure's is itself
