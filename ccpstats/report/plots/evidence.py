"""Plots of the evidence: the p-values of subsets, and the curve behind each date."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats, Ints
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.report.plots.axes import (
    BLUE,
    VERMILION,
    figure_of,
    finish,
    label_changes,
    new_figure,
    plain,
    time_axis,
)
from ccpstats.report.summary import format_pvalue

MOST_SUBSETS = 24


def plot_pvalues(
    design: Design,
    table: pd.DataFrame,
    columns: Mapping[str, Interval],
    alpha: float,
    ax: Axes | None,
) -> Figure:
    """Draw subsets against intervals."""
    intervals = pd.Series(columns)
    table = table.loc[:, ~intervals.duplicated()]
    title = f"P-values: dark cells are stable at alpha = {alpha:g}"
    if len(table) > MOST_SUBSETS:
        title += f" (best {MOST_SUBSETS} of {len(table):,} subsets)"
        merit = (table > alpha).sum(axis=1) + table.mean(axis=1)
        table = table.iloc[np.sort(np.argsort(-merit.to_numpy(), kind="stable")[:MOST_SUBSETS])]
    names = [plain(name, 45) for name in table.index]
    lines = len(table) * max(name.count("\n") + 1 for name in names)
    width = 1.5 + 0.08 * min(max(map(len, names)), 45) + min(1.15 * table.shape[1], 12)
    ax = ax or new_figure(max(width, 6.5), 1.7 + 0.28 * lines).subplots()

    accepted = table.to_numpy() > alpha
    shades = colors.ListedColormap(["#F0F0F0", BLUE])
    ax.pcolormesh(accepted, cmap=shades, vmin=0, vmax=1, edgecolors="w", linewidth=1.5)
    for (row, column), pvalue in np.ndenumerate(table.to_numpy()):
        ink = "w" if accepted[row, column] else "0.35"
        ax.text(
            column + 0.5, row + 0.5, format_pvalue(pvalue), c=ink, size=8, ha="center", va="center"
        )
    spans = (design.describe(intervals[name]).replace(" to ", " to\n") for name in table.columns)
    heads = [plain(f"{name}\n{span}") for name, span in zip(table.columns, spans, strict=True)]
    ax.set_xticks(np.arange(len(heads)) + 0.5, heads, size=8, rotation=90 * (len(heads) > 12))
    ax.set_yticks(np.arange(len(names)) + 0.5, names, size=9)
    ax.set_ylim(len(names), 0)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.set_title(title, loc="left", size=11)
    return figure_of(ax)


def plot_loss(
    design: Design, curves: Mapping[int, tuple[Ints, Floats]], is_loss: bool, ax: Axes | None
) -> Figure:
    """Draw, for each causal change, the curve whose lowest point dates it."""
    ax = ax or new_figure(9, 4).subplots()
    times = time_axis(design, ax)
    for number, (point, (rows, values)) in enumerate(curves.items()):
        color, style = ((BLUE, "-"), ("0.2", "-."))[number % 2]
        ax.plot(times[rows], values, color=color, ls=style, lw=1.3)
        ax.axvline(times[point], color=VERMILION, lw=2, label="causal change")
    ax.set_xlim(times[0], times[-1])
    if is_loss and len(curves) > 1 and all(values.min() > 0 for _, values in curves.values()):
        ax.set_yscale("log")  # each curve has a scale of its own
    ax.set_ylabel(
        "causal stability loss" if is_loss else "fall in log likelihood from the best date"
    )
    label_changes(ax, design, times, dict.fromkeys(curves, "causal"))
    if not curves:
        ax.text(0.5, 0.5, "No causal change to date", ha="center", transform=ax.transAxes)
    return finish(ax, design.formula)


def plot_process(
    design: Design, kind: str, rows: Ints, values: Floats, boundary: Floats, ax: Axes | None
) -> Figure:
    """Draw a classical test's path, and the boundary that it would seldom cross by chance."""
    ax = ax or new_figure(9, 4).subplots()
    times, is_cusum = time_axis(design, ax)[rows], "CUSUM" in kind
    marker = "o" * (len(rows) == 1)
    ax.plot(times, values, color=BLUE, lw=1.5, marker=marker, label=kind if is_cusum else "F")
    for sign in (1, -1) if is_cusum else (1,):
        ax.plot(
            times, sign * boundary, color=VERMILION, ls="--", marker=marker, label="5% boundary"
        )
    ax.axhline(0, color="k", lw=0.6)
    ax.set_ylabel("cumulative sum of residuals" if is_cusum else "F for a break at this date")
    return finish(ax, f"{kind} test of {design.formula}")
