"""Plots of a panel's units against each other."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats
from ccpstats.formula import Design
from ccpstats.report.plots.axes import (
    BLUE,
    VERMILION,
    axes_in,
    finish,
    mark_changes,
    new_figure,
    plain,
    time_axis,
)

MOST_UNITS = 60
MARKERS = {"causal": (">", "k"), "non-causal": ("o", "w"), "undecided": ("s", "0.7")}


def plot_units(
    design: Design,
    series: Design,
    gaps: Floats,
    verdicts: dict[int, str],
    points: list[int],
    name: str,
    ax: Axes | None,
) -> Figure:
    """Colour each row by its gap. `verdicts` and the common `points` go by row."""
    assert design.units is not None and design.unit_names is not None
    units, dates, count = design.units, design.date_numbers, len(design.unit_names)
    first, last = np.full(count, design.periods), np.bincount(units, gaps**2) / np.bincount(units)
    np.minimum.at(first, units[list(verdicts)], dates[list(verdicts)])
    shown = np.lexsort([-last, first])[:MOST_UNITS]
    shown = shown[np.lexsort([shown, first[shown]])]
    places = np.full(count, -1)
    places[shown] = np.arange(len(shown))
    table, inside = np.full((len(shown), design.periods), np.nan), places[units] >= 0
    table[places[units[inside]], dates[inside]] = gaps[inside]

    ax = ax or new_figure(9, 2.4 + 0.15 * len(shown)).subplots()
    times, limit = time_axis(series, ax), np.quantile(np.abs(gaps[inside]), 0.99) or 1
    mesh = ax.pcolormesh(
        times,
        np.arange(len(shown)),
        table,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        shading="nearest",
    )
    ax.figure.colorbar(
        mesh, ax=ax, shrink=0.7, label=plain(f"{name}, less what the others predict", 50)
    )
    for verdict, (marker, color) in MARKERS.items():
        if rows := [row for row, given in verdicts.items() if given == verdict and inside[row]]:
            ax.plot(
                times[dates[rows]],
                places[units[rows]],
                marker,
                mfc=color,
                mec="w" if color == "k" else "k",
                ms=8,
                label=f"{verdict} change",
            )
    for date in dates[points]:
        ax.axvline(times[date], color="k", lw=1.2, ls="--", label="common change")
    ax.set_yticks(
        range(len(shown)),
        [plain(str(unit_name)[:30]) for unit_name in design.unit_names[shown]],
        size=7,
    )
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.set_ylim(len(shown) - 0.5, -0.5)
    return finish(
        ax, design.formula + (f": {len(shown)} of {count:,} units" if len(shown) < count else "")
    )


def plot_unit(
    design: Design,
    name: str,
    expected: Floats,
    verdicts: dict[int, str],
    axes: Axes | Sequence[Axes] | None,
) -> Figure:
    """Draw the one unit that `design` has beside its `expected` values, and then their gap."""
    if axes is None:
        axes = new_figure(9, 6).subplots(2, sharex=True, height_ratios=[3, 1.7])
    panels = axes_in(axes)[:2]
    ax, times = panels[0], time_axis(design, panels[0])
    ax.plot(times, design.response, color=BLUE, lw=2, label=plain(name, 30))
    ax.plot(
        times, expected, color=VERMILION, lw=2, ls=(0, (3, 1.5)), label="what the others predict"
    )
    ax.set_ylabel(plain(design.response_name, 20), size=9)
    for below in panels[1:]:
        gaps, times = design.response - expected, time_axis(design, below)
        below.fill_between(times, gaps, color=VERMILION, alpha=0.2, lw=0)
        below.plot(times, gaps, color=VERMILION, lw=1.3)
        below.axhline(0, color="k", lw=0.6)
        below.set_ylabel("gap", size=9)
        ax.set_xlabel("")
    mark_changes(panels, design, times, verdicts)
    return finish(
        ax, f"{name}: {design.formula}" + ("" if verdicts else ": no change of its own"), panels[1:]
    )
