"""What a stored monitor is made of, and the way from those of formats 2 and 3."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.formula import Design
from ccpstats.formula.future import Times, read_times
from ccpstats.model import ADJUSTMENTS, TIME, Shift
from ccpstats.model.shapes import COEFFICIENTS
from ccpstats.monitoring.alarms import Alarm, Size
from ccpstats.monitoring.cusum import ClassicalWatch
from ccpstats.monitoring.findings import WatchFindings
from ccpstats.monitoring.screen import Finding
from ccpstats.monitoring.stream import Batch, Feed, Health, joined, plain_clock
from ccpstats.monitoring.watch import InvarianceWatch, Look
from ccpstats.options import Options
from ccpstats.results import storage

Fields = dict[str, Any]


def _from_format3(old: Fields) -> InvarianceWatch:
    """A watch of format 3 keeps its rows, model and regimes. The subsets that stood go on."""
    watch = object.__new__(InvarianceWatch)
    kept = "settings", "holidays", "rows", "count", "first", "history_rows", "learnt", "model"
    vars(watch).update({name: old[name] for name in kept}, falls={})
    watch.changes = [Shift(regime["date"], COEFFICIENTS) for regime in old["regimes"]]
    watch.go_on(np.flatnonzero(old["fell_at"] == np.inf).tolist())
    return watch


def _from_format2(old: Fields) -> WatchFindings:
    """All that it showed stays. It goes on under today's test, with the adjustments that it had."""
    assert old["design"].recipe is not None
    history, stream = _with_times(old["design"]), old["stream"]
    last = _last(history)
    if stream["last"] is not None:
        last = read_times(stream["last"], history, old["design"].recipe.spelling, last)
    feed = Feed(stream["tail"], last, stream["count"], old["design"].recipe.spelling)
    watch = _causal(old, history) if old["kind"] == "causal" else _classical(old, history)
    found = WatchFindings(history, watch, feed, old["alpha"], restarts=False)
    kept = "seen", "stride", "labels", "path", "latest", "fallen"
    vars(found).update({name: old[name] for name in kept})
    found.history_notes, found.health.dropped = old["doubts"] + old["history_notes"], old["dropped"]
    found.alarms = [Alarm(old["alarm"], old["date"], None)] if old["alarm"] is not None else []
    return found


def _last(history: Design) -> Times:
    return Times(history.labels, plain_clock(history.times)).take(slice(-1, None))


def _with_times(history: Design) -> Design:
    assert history.recipe is not None
    timeline = history.recipe.timeline(history.recipe.source)
    if timeline.clock is None:
        return history
    return replace(history, times=timeline.clock[np.isin(timeline.rows, history.rows)])


def _classical(old: Fields, history: Design) -> ClassicalWatch:
    watch = ClassicalWatch.after(history, old["alpha"])
    for old_watch in old["watches"].values():
        errors = old_watch["recent"] * watch.deviation * history.nobs**0.5
        watch.total, watch.seen = old_watch["total"], old_watch["seen"]
        watch.recent = np.vstack([errors, errors + history.response.mean()])
    return watch


def _causal(old: Fields, history: Design) -> InvarianceWatch:
    adjust = [name for name in ADJUSTMENTS if name not in (*TIME, "family")]
    settings = Options(alpha=old["alpha"], adjust=adjust, is_monitor=True).settings(history)
    standing = np.isin(range(len(history.subsets)), list(old["watches"]) or [0])
    watch = InvarianceWatch(history, old["model"], settings, None, [], standing)
    if old["watches"] and old["seen"]:
        rows = _latest_rows(old, history)
        watch.rows, watch.count = joined(watch.rows, rows), watch.count + rows.nobs
        watch.go_on(watch.looks)
    return watch


def _latest_rows(old: Fields, history: Design) -> Design:
    """As many of the watched rows as can be made out, as consecutive ones.

    The path has their response until it is thinned. Each subset that stands has their columns,
    standardised; a column that none has is taken to be at its mean.
    """
    count = 0
    if old["stride"] == 1:
        count = min(old_watch["recent"].shape[1] for old_watch in old["watches"].values())
    exog, varies = np.zeros((count, history.ncoef)), np.ptp(history.exog, axis=0) > 0
    for subset, old_watch in old["watches"].items():
        mask = history.masks[subset]
        exog[:, mask] = old_watch["recent"][: mask.sum(), old_watch["recent"].shape[1] - count :].T
    has_constant = history.exog[0, ~varies].any()
    means = history.exog.mean(axis=0) if has_constant else 0.0
    exog = np.where(varies, exog * history.exog.std(axis=0) + means, history.exog[0])
    points = old["path"][len(old["path"]) - count :]
    rows = old["stream"]["count"] - count + np.arange(count)
    times = Times(pd.Index(rows), None)
    if history.times is not None:
        times = Times(history.labels[:0], plain_clock(history.times)[:0])
    if history.times is not None and count:
        times = read_times(pd.Series([point[1] for point in points]), history, "", _last(history))
    response = np.array([point[2] for point in points], dtype=float)
    by_row = {"labels": times.labels, "times": times.clock, "rows": rows, "positions": rows}
    return replace(history, response=response, exog=exog, **by_row)


storage.register(Alarm, Batch, ClassicalWatch, Feed, Finding, Health, InvarianceWatch, Look, Size)
storage.register(Times, WatchFindings)
_FORMER = "Stream SubsetWatch CusumWatch Filter Regime Regressions SequentialTest Volatility"
storage.MIGRATIONS.update(dict.fromkeys(_FORMER.split(), dict))
storage.MIGRATIONS.update(MonitorFindings=_from_format2, CausalWatch=_from_format3)
