"""The plots. Line style and lightness carry the meaning, so they read without colour."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colors, dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccpstats.arrays import Floats, Ints
from ccpstats.design import Design
from ccpstats.intervals import Interval
from ccpstats.report.summary import format_pvalue

# From Okabe and Ito's palette for colour-blind readers.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#A0A0A0"
MOST_LABELS = 8
MOST_SUBSETS = 24


class Fit(NamedTuple):
    """A design's fitted values, with the first and last plausible row of each change point."""

    design: Design
    values: Floats
    bounds: dict[int, tuple[int, int]]


def plot_changes(fit: Fit, kinds: dict[int, str], ax: Axes | None) -> Figure:
    """Draw the series and fit, with every change marked by its kind."""
    ax = ax or _new_figure(9, 4.2).subplots()
    times = _draw_series(fit, ax)
    for row, kind in kinds.items():
        color, style = (VERMILION, "-") if kind == "causal" else ("k", "--")
        ax.axvline(times[row], color=color, ls=style, lw=1.8, label=f"{kind} change")
    _label_changes(ax, fit.design, times, kinds)
    return _finish(ax, fit.design.formula + ("" if kinds else ": no change found"))


def plot_breaks(
    fit: Fit, rss: pd.Series, bic: pd.Series, axes: Axes | Sequence[Axes] | None
) -> Figure:
    """Draw the series with its breaks and, given room, the choice of their number."""
    if axes is None:
        axes = _new_figure(9, 6.5).subplots(2, height_ratios=[3, 2])
    ax, *others = np.ravel(np.array(axes, dtype=object))
    times = _draw_series(fit, ax)
    for row in fit.bounds:
        ax.axvline(times[row], color="k", ls="--", label="structural break")
    _label_changes(ax, fit.design, times, dict.fromkeys(fit.bounds, "break"))
    for left in others[:1]:
        right, chosen = left.twinx(), len(fit.bounds)
        lines = left.plot(bic, "o-", color=BLUE, label="BIC")
        lines += right.plot(rss, "s:", color="0.3", mfc="w", label="RSS")
        lines += left.plot(chosen, bic[chosen], "o", ms=14, mfc="none", mec=VERMILION, mew=2)
        left.legend(lines, ["BIC", "RSS", "chosen"], frameon=False, ncols=3, loc="upper center")
        left.set(xlabel="number of breaks", ylabel="BIC")
        right.set(ylabel="RSS")
        left.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return _finish(ax, fit.design.formula)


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
    names = [_plain(name, 45) for name in table.index]
    lines = len(table) * max(name.count("\n") + 1 for name in names)
    width = 1.5 + 0.08 * min(max(map(len, names)), 45) + min(1.15 * table.shape[1], 12)
    ax = ax or _new_figure(max(width, 6.5), 1.7 + 0.28 * lines).subplots()

    accepted = table.to_numpy() > alpha
    shades = colors.ListedColormap(["#F0F0F0", BLUE])
    ax.pcolormesh(accepted, cmap=shades, vmin=0, vmax=1, edgecolors="w", linewidth=1.5)
    for (row, column), pvalue in np.ndenumerate(table.to_numpy()):
        ink = "w" if accepted[row, column] else "0.35"
        ax.text(
            column + 0.5, row + 0.5, format_pvalue(pvalue), c=ink, size=8, ha="center", va="center"
        )
    spans = (design.describe(intervals[name]).replace(" to ", " to\n") for name in table.columns)
    heads = [_plain(f"{name}\n{span}") for name, span in zip(table.columns, spans, strict=True)]
    ax.set_xticks(np.arange(len(heads)) + 0.5, heads, size=8, rotation=90 * (len(heads) > 12))
    ax.set_yticks(np.arange(len(names)) + 0.5, names, size=9)
    ax.set_ylim(len(names), 0)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.set_title(title, loc="left", size=11)
    return _figure_of(ax)


def plot_loss(
    design: Design, curves: Mapping[int, tuple[Ints, Floats]], is_loss: bool, ax: Axes | None
) -> Figure:
    """Draw, for each causal change, the curve whose lowest point dates it."""
    ax = ax or _new_figure(9, 4).subplots()
    times = _time_axis(design, ax)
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
    _label_changes(ax, design, times, dict.fromkeys(curves, "causal"))
    if not curves:
        ax.text(0.5, 0.5, "No causal change to date", ha="center", transform=ax.transAxes)
    return _finish(ax, design.formula)


def _draw_series(fit: Fit, ax: Axes) -> np.ndarray:
    design, fitted = fit.design, fit.values
    times = _time_axis(design, ax)
    ax.plot(times, design.response, color=GREY, lw=1, label="observed")
    for regime in design.whole.split(*fit.bounds):
        ax.plot(times[regime.rows], fitted[regime.rows], color=BLUE, lw=1.1, label="fit by regime")
    for lower, upper in fit.bounds.values():
        ax.axvspan(
            times[lower], times[upper], color=VERMILION, alpha=0.18, lw=0, label="95% interval"
        )
    ax.set_ylabel(_plain(design.response_name, 40))
    ax.margins(x=0.01)
    return times


def _time_axis(design: Design, ax: Axes) -> np.ndarray:
    """Set up the x axis, and return each row's place on it."""
    labels = design.labels
    ax.set_xlabel(_plain("" if labels.name is None else str(labels.name), 80))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return labels.tz_localize(None).to_numpy()
    if labels.dtype.kind in "iuf" and labels.is_monotonic_increasing:
        return labels.to_numpy(dtype=float)

    def label(row: float, _: Any) -> str:
        return _plain(design.date(int(row))) if 0 <= row < design.nobs else ""

    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(label)
    return np.arange(design.nobs)


def _label_changes(ax: Axes, design: Design, times: np.ndarray, kinds: dict[int, str]) -> None:
    """Write each change's date above the plot, with its kind if there is room."""
    rows = list(kinds)
    crowded = len(rows) > MOST_LABELS or np.diff(rows).min(initial=design.nobs) < design.nobs / 11
    texts = [_plain(design.date(row) + ("" if crowded else f"\n{kinds[row]}")) for row in rows]
    top = ax.secondary_xaxis("top")
    top.set_xticks(
        ax.convert_xunits(times[rows]), texts, size=8 if crowded else 9, rotation=90 * crowded
    )
    top.spines[:].set_visible(False)


def _finish(ax: Axes, title: str) -> Figure:
    ax.set_title(_plain(title, 90), loc="left", size=11)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if distinct := dict(zip(labels, handles, strict=True)):
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
        ax.legend(distinct.values(), distinct, ncols=5, frameon=False, fontsize=9, **place)
    return _figure_of(ax)


def _plain(text: str, width: int | None = None) -> str:
    """Wrap users' text, and keep matplotlib from reading it as mathematics."""
    if width:
        text = textwrap.fill(text, width, max_lines=3, placeholder=" ...")
    return text.replace("$", r"\$")


def _new_figure(width: float, height: float) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def _figure_of(ax: Axes) -> Figure:
    figure: Any = ax.figure
    return figure.figure  # a subfigure's is the whole figure, and a figure's is itself
