"""An effect: the observed against the expected, their gap, and its sum."""

from collections.abc import Sequence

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
    drawn = [
        (total.name, table["expected"], table["lower"], table["upper"]),
        ("effect", table["effect"], later - table["upper"], later - table["lower"]),
        (
            "its running sum",
            table["cumulative"],
            table["cumulative_lower"],
            table["cumulative_upper"],
        ),
    ]
    shown = slice(max(first - max(EARLIER * len(later), FEWEST_EARLIER), 0), None)
    dots = {"marker": "o" if len(later) <= MOST_DOTS else "", "ms": 3.5}
    for ax, (name, middle, lower, upper) in zip(panels, drawn, strict=False):
        times = time_axis(design, ax)
        if ax is panels[0]:
            ax.plot(times[shown], observed[shown], color=BLUE, lw=1.3, label="observed")
            style = {"ls": (0, (3, 1.5)), "label": "expected from the earlier rows"}
        else:
            ax.axhline(0, color="k", lw=0.6)
            style = {}
        ax.plot(times[first:], middle, color=VERMILION, lw=1.5, **dots, **style)
        band = {"color": VERMILION, "alpha": 0.18, "label": f"{total.coverage} band"}
        ax.fill_between(times[first:], lower, upper, lw=6 * (len(later) == 1), **band)
        ax.axvline(times[first], color="0.45", lw=1, ls=":")
        ax.set_ylabel(plain(name, 20), size=9)
        ax.margins(x=0.01)
        _keep_in_view(ax, [observed[shown], middle] if ax is panels[0] else [middle, 0 * middle])
    for ax in panels[:-1] * is_ours:
        ax.set_xlabel("")
    label_changes(panels[0], design, times, {first: "start"})
    _, _, effect, lower, upper = total.written()
    title = f"{design.formula}: in all {effect} ({total.coverage} interval {lower} to {upper})"
    return finish(panels[0], title if unit is None else f"{unit}: {title}", panels[1:])


def _keep_in_view(ax: Axes, lines: list[Floats]) -> None:
    """Cut off a band that is so wide that it would flatten the `lines`."""
    values, (bottom, top) = np.concatenate(lines), ax.get_ylim()
    if room := 5 * np.ptp(values):
        ax.set_ylim(max(bottom, values.min() - room), min(top, values.max() + room))
