"""One panel for each component of the response."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats
from ccpstats.formula import Design
from ccpstats.report.plots.axes import (
    BLUE,
    GREY,
    axes_in,
    finish,
    mark_changes,
    new_figure,
    plain,
    time_axis,
)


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
