"""An effect: the observed against the expected, their gap, and its sum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats
from ccpstats.report.effects import Total
from ccpstats.report.plots.axes import (
    BLUE,
    VERMILION,
    axes_in,
    finish,
    keep_in_view,
    label_changes,
    new_figure,
    plain,
    time_axis,
)

# The earlier rows that are shown: so many for each later one, and at least so many.
EARLIER, FEWEST_EARLIER = 3, 40
# Up to so many later rows each get a dot.
MOST_DOTS = 12


def plot_effect(
    total: Total, observed: Floats, unit: str | None, axes: Axes | Sequence[Axes] | None
) -> Figure:
    """Draw as many of the three panels as there are `axes`. All rows have been `observed`."""
    design, first, table = total.design, total.first, total.columns
    is_ours = axes is None
    if axes is None:
        axes = new_figure(9, 7.4).subplots(3, sharex=True, height_ratios=[3, 1.7, 1.7])
    panels, later = axes_in(axes)[:3], table["observed"]
    bands = {
        "expected": (table["lower"], table["upper"]),
        "effect": (later - table["upper"], later - table["lower"]),
        "cumulative": (table["cumulative_lower"], table["cumulative_upper"]),
    }
    names = {"expected": total.name, "effect": "effect", "cumulative": "its running sum"}
    shown = slice(max(first - max(EARLIER * len(later), FEWEST_EARLIER), 0), None)
    for ax, (column, band) in zip(panels, bands.items(), strict=False):
        times, middle = time_axis(design, ax), table[column]
        style: dict[str, Any] = {"marker": "o" if len(later) <= MOST_DOTS else "", "ms": 3.5}
        if column == "expected":
            ax.plot(times[shown], observed[shown], color=BLUE, lw=1.3, label="observed")
            style |= {"ls": (0, (3, 1.5)), "label": "expected from the earlier rows"}
        else:
            ax.axhline(0, color="k", lw=0.6)
        ax.plot(times[first:], middle, color=VERMILION, lw=1.5, **style)
        edge = 6 if len(later) == 1 else 0  # the band of one row has no area
        label = f"{total.coverage} band"
        ax.fill_between(times[first:], *band, color=VERMILION, alpha=0.18, lw=edge, label=label)
        ax.axvline(times[first], color="0.45", lw=1, ls=":")
        ax.set_ylabel(plain(names[column], 20), size=9)
        ax.margins(x=0.01)
        keep_in_view(ax, [middle, observed[shown] if column == "expected" else np.zeros(1)], 3)
    for ax in panels[:-1] if is_ours else []:
        ax.set_xlabel("")
    label_changes(panels[0], design, times, {first: "start"})
    _, _, effect, lower, upper = total.written()
    title = f"{design.formula}: in all {effect} ({total.coverage} interval {lower} to {upper})"
    return finish(panels[0], title if unit is None else f"{unit}: {title}", panels[1:])
