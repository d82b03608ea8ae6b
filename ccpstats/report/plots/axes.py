"""What all plots share: the time axis, the marks of changes, and safe text."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.formula import Design
from ccpstats.time.instants import period_starts

# From Okabe and Ito's palette for colour-blind readers.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#A0A0A0"
MARKS = {"causal": (VERMILION, "-"), "non-causal": ("k", "--"), "undecided": ("0.45", ":")}
# So many upright labels fit side by side.
LABELS_ACROSS = 60
MOST_LABELS = 8

# The first and last plausible row of each change point.
Bounds = Mapping[int, tuple[int, int]]


def axes_in(given: Axes | Sequence[Axes]) -> list[Axes]:
    """List one Axes, or a sequence or grid of them."""
    return list(np.ravel(np.array(given, dtype=object)))


def draw_bounds(ax: Axes, times: np.ndarray, bounds: Bounds) -> None:
    """Shade the interval of each date."""
    for lower, upper in bounds.values():
        ax.axvspan(times[lower], times[upper], color="k", alpha=0.08, lw=0, label="95% interval")


def keep_in_view(ax: Axes, lines: list[np.ndarray], room: float) -> None:
    """Cut off what would flatten the `lines`: all that is `room` times their range beyond them."""
    values, (bottom, top) = np.concatenate(lines), ax.get_ylim()
    values = values[np.isfinite(values)]
    if len(values) and (reach := room * np.ptp(values)):
        ax.set_ylim(max(bottom, values.min() - reach), min(top, values.max() + reach))


def moving_average(values: np.ndarray, window: int) -> np.ndarray:
    """Centred, and shorter at the ends."""
    return pd.Series(values).rolling(window, min_periods=1, center=True).mean().to_numpy()


def time_axis(design: Design, ax: Axes, *, narrow: bool = False) -> np.ndarray:
    """Set up the x axis, and return each row's place on it."""
    labels = design.labels
    ax.set_xlabel(plain("" if labels.name is None else str(labels.name), 80))
    if isinstance(labels, pd.PeriodIndex):
        labels = period_starts(labels)
    if isinstance(labels, pd.DatetimeIndex):
        locator = (
            dates.AutoDateLocator(minticks=2, maxticks=5) if narrow else dates.AutoDateLocator()
        )
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return labels.tz_localize(None).to_numpy()
    if labels.dtype.kind in "iuf" and labels.is_monotonic_increasing:
        if (labels % 1 == 0).all():  # years have no halves
            ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5], integer=True))
        return labels.to_numpy(dtype=float)

    def label(row: float, _: Any) -> str:
        return plain(design.date(int(row))) if 0 <= row < design.nobs else ""

    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(label)
    return np.arange(design.nobs)


def label_changes(ax: Axes, design: Design, times: np.ndarray, kinds: dict[int, str]) -> None:
    """Write each change's date above the plot, with its kind if there is room."""
    rows: list[int] = []
    # Where labels would overlap, those of causal changes and then the earlier ones stay.
    for row in sorted(kinds, key=lambda row: (kinds[row] != "causal", row)):
        if all(abs(row - other) >= design.nobs / LABELS_ACROSS for other in rows):
            rows = sorted([*rows, row])
    crowded = len(rows) > MOST_LABELS or np.diff(rows).min(initial=design.nobs) < design.nobs / 11
    texts = [plain(design.date(row) + ("" if crowded else f"\n{kinds[row]}")) for row in rows]
    top = ax.secondary_xaxis("top")
    size, rotation = (8, 90) if crowded else (9, 0)
    top.set_xticks(ax.convert_xunits(times[rows]), texts, size=size, rotation=rotation)
    top.spines[:].set_visible(False)


def mark_changes(
    panels: list[Axes], design: Design, times: np.ndarray, verdicts: dict[int, str]
) -> None:
    """Draw a line at each change through all `panels`, and label it above the first."""
    for ax in panels:
        for row, verdict in verdicts.items():
            color, style = MARKS[verdict]
            ax.axvline(times[row], color=color, ls=style, lw=1.3, label=f"{verdict} change")
        ax.margins(x=0.01)
    label_changes(panels[0], design, times, verdicts)


def finish(ax: Axes, title: str, others: Sequence[Axes] = ()) -> Figure:
    """Put the title above `ax`, and one legend below the last of the `others`."""
    ax.set_title(plain(title, 90), loc="left", size=11)
    distinct: dict[str, Any] = {}
    for panel in (ax, *others):
        panel.spines[["top", "right"]].set_visible(False)
        handles, labels = panel.get_legend_handles_labels()
        distinct |= dict(zip(labels, handles, strict=True))
    if distinct:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        panel.legend(
            distinct.values(),
            distinct,
            ncols=4,
            frameon=False,
            fontsize=9,
            borderaxespad=4,
            **place,
        )
    return figure_of(ax)


def plain(text: str, width: int | None = None) -> str:
    """Wrap users' text, and keep matplotlib from reading it as mathematics."""
    if width:
        text = textwrap.fill(text, width, max_lines=3, placeholder=" ...")
    return text.replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    """Make a figure of this many inches."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def figure_of(ax: Axes) -> Figure:
    """The whole figure that `ax` is in."""
    figure: Any = ax.figure
    return figure.figure  # a subfigure's is the whole figure, and a figure's is itself
