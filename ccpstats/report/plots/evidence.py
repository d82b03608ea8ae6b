"""Plots of the evidence: the subsets' p-values, the curve behind a date, and the regimes' fits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats, Ints
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.report.plots.axes import (
    BLUE,
    GREY,
    VERMILION,
    Bounds,
    axes_in,
    draw_bounds,
    figure_of,
    finish,
    label_changes,
    new_figure,
    plain,
    time_axis,
)
from ccpstats.report.summary import format_pvalue

MOST_SUBSETS = 24
MOST_PANELS, PANELS_ACROSS = 12, 3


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
    ax.set_xticks(np.arange(len(heads)) + 0.5, heads, size=8, rotation=90 if len(heads) > 12 else 0)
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
    marker = "o" if len(rows) == 1 else ""
    ax.plot(times, values, color=BLUE, lw=1.5, marker=marker, label=kind if is_cusum else "F")
    for sign in (1, -1) if is_cusum else (1,):
        ax.plot(
            times, sign * boundary, color=VERMILION, ls="--", marker=marker, label="5% boundary"
        )
    ax.axhline(0, color="k", lw=0.6)
    ax.set_ylabel("cumulative sum of residuals" if is_cusum else "F for a break at this date")
    return finish(ax, f"{kind} test of {design.formula}")


def plot_breaks(
    design: Design,
    fitted: Floats,
    bounds: Bounds,
    rss: pd.Series,
    bic: pd.Series,
    axes: Axes | Sequence[Axes] | None,
) -> Figure:
    """Draw the series with its breaks and, given room, the choice of their number."""
    if axes is None:
        axes = new_figure(9, 6.5).subplots(2, height_ratios=[3, 2])
    ax, *others = axes_in(axes)
    times = time_axis(design, ax)
    ax.plot(times, design.response, color=GREY, lw=1, label="observed")
    for regime in design.whole.split(*bounds):
        ax.plot(times[regime.rows], fitted[regime.rows], color=BLUE, lw=1.1, label="fit by regime")
    draw_bounds(ax, times, bounds)
    ax.set_ylabel(plain(design.response_name, 40))
    ax.margins(x=0.01)
    for row in bounds:
        ax.axvline(times[row], color="k", ls="--", label="structural break")
    label_changes(ax, design, times, dict.fromkeys(bounds, "break"))
    for left in others[:1]:
        right, chosen = left.twinx(), len(bounds)
        lines = left.plot(bic, "o-", color=BLUE, label="BIC")
        lines += right.plot(rss, "s:", color="0.3", mfc="w", label="RSS")
        lines += left.plot(chosen, bic[chosen], "o", ms=14, mfc="none", mec=VERMILION, mew=2)
        left.legend(lines, ["BIC", "RSS", "chosen"], frameon=False, ncols=3, loc="upper center")
        left.set(xlabel="number of breaks", ylabel="BIC")
        right.set(ylabel="RSS")
        left.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return finish(ax, design.formula)


def plot_params(
    design: Design,
    points: list[int],
    params: pd.DataFrame,
    margins: pd.DataFrame,
    axes: Axes | Sequence[Axes] | None,
) -> Figure:
    """Draw each coefficient as steps over time, in a band of plus and minus its `margins`."""
    names = params.columns[~design.seasonal] if not design.seasonal.all() else params.columns
    given = None if axes is None else axes_in(axes)
    room = len(given) if given and len(given) > 1 else MOST_PANELS
    title = design.formula
    if len(names) > room:
        title = f"The {room} of {len(names)} coefficients that change most clearly"
        clarity = (params.diff().abs() / np.hypot(margins, margins.shift())).max()[names]
        names = names[np.sort(np.argsort(-clarity.fillna(0).to_numpy(), kind="stable")[:room])]
    panels = given or _grid(len(names), title)
    edges = np.array([0, *points, design.nobs - 1])
    is_shared = len(panels) < len(names)
    for number, name in enumerate(names):
        ax = panels[number % len(panels)]
        color = f"C{number}" if is_shared else BLUE
        times = time_axis(design, ax, narrow=len(panels) > 1)[edges].repeat(2)[1:-1]
        values, half = params[name].to_numpy().repeat(2), margins[name].to_numpy().repeat(2)
        ax.fill_between(times, values - half, values + half, color=color, alpha=0.2, lw=0)
        ax.plot(times, values, color=color, lw=1.8, label=plain(name, 40))
        if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
            ax.axhline(0, color=GREY, lw=0.8, zorder=0)
        ax.set_title("" if is_shared else plain(name, 36), loc="left", size=10)
        ax.spines[["top", "right"]].set_visible(False)
    return finish(panels[0], title) if is_shared else figure_of(panels[0])


def _grid(count: int, title: str) -> list[Axes]:
    across = 2 if count == 4 else min(count, PANELS_ACROSS)
    down = -(-count // across)
    figure = new_figure(max(3.4 * across, 6.5), 0.8 + 2.3 * down)
    figure.suptitle(f"{plain(title, 75)}\ncoefficients by regime, with 95% intervals", size=11)
    return [figure.add_subplot(down, across, number + 1) for number in range(count)]
