"""Many variables by date, with the origins and the followers of each event."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats
from ccpstats.formula import Design
from ccpstats.report.plots.axes import (
    BLUE,
    GREY,
    VERMILION,
    finish,
    label_changes,
    moving_average,
    new_figure,
    plain,
    time_axis,
)

MOST_VARIABLES = 40
# The moving average spans this share of the dates, and a line this share of its lane.
SMOOTHING, HEIGHT = 0.02, 0.85
MARKS: dict[str, dict[str, Any]] = {
    "origin": {"marker": "D", "mfc": VERMILION, "mec": "k"},
    "follower": {"marker": "o", "mfc": "w", "mec": BLUE, "mew": 1.6},
}


def plot_origins(
    design: Design, values: dict[str, Floats], events: Sequence[Any], ax: Axes | None
) -> Figure:
    """Give each variable a lane, those of the earliest event first, with its `values` by row."""
    involved = [name for event in events for name in (*event.origin_names, *event.follower_names)]
    names = list(dict.fromkeys([*involved, *values]))[:MOST_VARIABLES]
    marked = {
        "origin": [origin for event in events for origin in event.origins],
        "follower": [move for event in events for move in event.followers],
    }
    ax = ax or new_figure(9, 2.2 + min(0.55 * len(names), 4 + 0.15 * len(names))).subplots()
    series, dates = design.take(design.edges[:-1]), design.date_numbers
    times = time_axis(series, ax)
    for lane, name in enumerate(names):
        means = np.bincount(dates, values[name]) / np.bincount(dates)
        line = lane - HEIGHT * _within_lane(means)
        smooth = moving_average(line, max(round(SMOOTHING * len(line)), 1))
        ax.plot(times, line, color=GREY, lw=0.4, alpha=0.6)
        ax.plot(times, smooth, color="0.15" if name in involved else "0.5", lw=1.1)
    for role, changes in marked.items():
        if shown := [change for change in changes if change.variable in names]:
            lanes = [names.index(change.variable) for change in shown]
            at = times[dates[[change.row for change in shown]]]
            ax.plot(at, lanes, ls="", ms=7, label=role, zorder=3, **MARKS[role])
    starts = {int(dates[event.row]): f"event {number}" for number, event in enumerate(events, 1)}
    for date in starts:
        ax.axvline(times[date], color=VERMILION, lw=0.8, alpha=0.6, zorder=1)
    label_changes(ax, series, times, starts)
    ax.set_yticks(range(len(names)), [plain(name[:30]) for name in names], size=8)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.margins(x=0.01)
    part = f": {len(names)} of {len(values)} variables" if len(names) < len(values) else ""
    return finish(ax, f"Origins of change{part}" + ("" if events else ": none found"))


def _within_lane(values: Floats) -> Floats:
    """Scale to between -0.5 and 0.5. The farthest few values are cut off, or would flatten all."""
    low, high = np.quantile(values, [0.005, 0.995])
    return np.asarray((values.clip(low, high) - (low + high) / 2) / (high - low or 1))
