"""Plots of the regression in each regime: its fit, and its coefficients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats
from ccpstats.formula import Design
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

MOST_PANELS, PANELS_ACROSS = 12, 3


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
    room, title = len(given) if given and len(given) > 1 else MOST_PANELS, design.formula
    if len(names) > room:
        title = f"The {room} of {len(names)} coefficients that change most clearly"
        clarity = (params.diff().abs() / np.hypot(margins, margins.shift())).max()[names]
        names = names[np.sort(np.argsort(-clarity.fillna(0).to_numpy(), kind="stable")[:room])]
    panels = given or _grid(len(names), title)
    edges = np.array([0, *points, design.nobs - 1])
    is_shared = len(panels) < len(names)
    for number, name in enumerate(names):
        ax, color = panels[number % len(panels)], f"C{number}" if is_shared else BLUE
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
