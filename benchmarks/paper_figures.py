"""One figure for each experiment in paper.py."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ccpstats.report.plots.axes import BLUE, VERMILION


def panels(rows, columns, height, width=10):
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)


def colour(method):
    return VERMILION if method == "default" else BLUE


def draw_rates(ax, runs, x, value):
    """A line for each method, with binomial 95% error bars."""
    for marker, (method, of_method) in zip(
        "o^vs", runs.groupby("method", sort=False), strict=False
    ):
        rate = of_method.groupby(x)[value].agg(["mean", "sem"])
        style = f"{marker}{'-' if method == 'default' else '--'}"
        ax.errorbar(
            rate.index, rate["mean"], 1.96 * rate["sem"], fmt=style, c=colour(method), label=method
        )
    ax.set_ylim(-0.03, 1.03)


def histograms(runs, causal, others):
    """Where each method (rows) puts changes at each sample size (columns)."""
    methods, sizes = list(runs["method"].unique()), list(runs["n"].unique())
    figure, axes = panels(len(methods), len(sizes), 0.8 + 1.05 * len(methods))
    for (method, n), of_case in runs.groupby(["method", "n"]):
        ax, found = axes[methods.index(method), sizes.index(n)], np.concatenate([*of_case["found"]])
        weights = np.full(len(found), 1 / len(of_case))
        ax.hist(found, np.arange(0.0125, 1, 0.025), weights=weights, color=colour(method))
        for at in [*causal, *others]:
            ax.axvline(at, color="0.4", lw=0.8, ls="-" if at in causal else ":", zorder=0)
        ax.text(0.01, 0.8, f"none: {of_case['none'].mean():.0%}", size=8, transform=ax.transAxes)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    for ax, method in zip(axes[:, 0], methods, strict=True):
        ax.set_ylabel(method, rotation=0, ha="right", va="center")
    for ax, n in zip(axes[0], sizes, strict=True):
        ax.set_title(f"n = {n}")
    figure.supxlabel("estimated location (solid: causal change; dotted: non-causal)", size=10)
    return figure


def detection(runs):
    count = runs["n"].nunique()
    figure, (axes,) = panels(1, count, 3.2, width=2.5 * (count + 1))
    for ax, (n, of_size) in zip(axes, runs.groupby("n"), strict=True):
        draw_rates(ax, of_size.dropna(), "at", "rejected")
        for marker, (method, level) in zip(
            "o^", of_size[of_size["at"].isna()].groupby("method"), strict=True
        ):
            ax.plot(0, level["rejected"].mean(), marker, c=colour(method))
        ax.axhline(0.05, color="0.4", lw=0.8, ls=":")
        ax.set_xticks([0, 0.3, 0.5, 0.7, 0.9], ["none", 0.3, 0.5, 0.7, 0.9])
        ax.set(title=f"n = {n}", xlabel="location of the causal change")
    axes[0].set_ylabel("share rejected")
    axes[0].legend(frameon=False)
    return figure


midpoint = detection


def experiment1(runs):
    return histograms(runs, [0.5], [0.25, 0.75])


def experiment2(runs):
    figure, (axes,) = panels(1, 2, 3.8, width=8)
    for ax, (method, of_method) in zip(axes, runs.groupby("method", sort=False), strict=True):
        points = of_method.explode("found").dropna()
        jitter = np.random.default_rng(0).uniform(-0.025, 0.025, len(points))
        ax.plot([0, 1], [0, 1], color="0.4", lw=0.8)
        ax.plot(points["at"] + jitter, points["found"], ".", c=colour(method), alpha=0.15)
        ax.set(title=method, xlabel="true location")
    axes[0].set_ylabel("estimated location")
    return figure


def experiment3(runs):
    return histograms(runs, [0.2, 0.8], [0.5])


def experiment4(runs):
    figure, ((ax,),) = panels(1, 1, 3.4, width=6)
    draw_rates(ax, runs, "n", "kept")
    ax.set(xscale="log", xlabel="n", ylabel="share that finds all its changes")
    ax.set_xticks(runs["n"].unique(), runs["n"].unique())
    ax.minorticks_off()
    ax.legend(frameon=False)
    return figure


def experiment5(runs):
    figure, ((ax,),) = panels(1, 1, 3.6, width=7)
    rates = runs.groupby("error").mean()
    ax.bar(rates.index, rates["flagged"], 0.03, color=BLUE, label="kept, with a warning")
    ax.plot(rates["kept"], "kx", label="kept")
    ax.plot(rates["default"], color=VERMILION, label="default finds the true date")
    ax.set(xlabel="the candidate's error, as a share of n", ylabel="share of runs")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
