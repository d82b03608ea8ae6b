"""The plot of a monitor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.formula import Design
from ccpstats.monitoring.alarms import Alarm
from ccpstats.report.plots.axes import (
    BLUE,
    GREY,
    VERMILION,
    axes_in,
    finish,
    label_changes,
    new_figure,
    plain,
    time_axis,
)


def plot_monitor(
    history: Design,
    path: pd.DataFrame,
    is_cusum: bool,
    alarms: Sequence[Alarm],
    axes: Axes | Sequence[Axes] | None,
) -> Figure:
    """Draw the evidence against its boundary, under the response if there is room.

    `path` has the ``response``, ``statistic`` and ``boundary``.
    """
    if axes is None:
        axes = new_figure(9, 5.8).subplots(2, sharex=True)
    *others, ax = panels = axes_in(axes)
    labels = history.labels.append(path.index) if len(path) else history.labels
    design = replace(history, labels=labels, response=np.append(history.response, path["response"]))
    for panel in panels:
        times = time_axis(design, panel)
    old, new = slice(history.nobs), slice(history.nobs, None)
    for top in others[:1]:
        top.plot(times[old], design.response[old], color=GREY, lw=1, label="history")
        top.plot(times[new], design.response[new], color="0.2", lw=1, label="watched")
        top.set(xlabel="", ylabel=plain(design.response_name, 30))
    ax.plot(
        times[new], path["statistic"], color=BLUE, lw=1.5, label="CUSUM" if is_cusum else "evidence"
    )
    for sign in (1, -1) if is_cusum else (1,):
        ax.plot(times[new], sign * path["boundary"], color=VERMILION, ls="--", label="boundary")
    ax.set_ylabel(
        "cumulative sum of errors" if is_cusum else "evidence against the\nsturdiest subset"
    )
    rows = {}
    for alarm in alarms:
        place = history.nobs + int(np.flatnonzero(path.index == alarm.label)[0])
        rows[place] = "alarm"
        for panel in panels:
            panel.axvline(times[place], color=VERMILION, lw=1.8, label="alarm")
            # A long path is thinned, and may lack the date itself.
            for start in np.flatnonzero(path.index == alarm.date)[:1]:
                panel.axvline(times[new][start], color="k", ls=":", label="estimated change")
    label_changes(panels[0], design, times, rows)
    return finish(panels[0], design.formula + ("" if rows else ": no alarm"), panels[1:])
