"""The monitor: false alarms however long it runs, delays, and rows a second."""

import os
import time
from functools import partial

import numpy as np
import pandas as pd
import worlds
from common import FORMULA, arguments, repeat, show

from ccpstats import CCPError, monitor, simulation, tuning

HISTORY, WITHIN = 200, 24
NOISES = {"normal": {}, "t(3)": {"noise": "t3"}, "AR(1)": {"ar": 0.5}}
SEASONS_AND_TRENDS = ["months", "week_and_year", "line", "compound"]


def alarm(data, rows=HISTORY, **model):
    """The row of the alarm: infinite if there is none, and NaN if the history is refused."""
    for setting in os.environ.get("TUNING", "").split():
        name, value = setting.split("=")
        setattr(tuning, name, type(getattr(tuning, name))(value))
    try:
        watch = monitor(history=data[:rows], **model)
    except CCPError:
        return np.nan
    label = watch.update(data[rows:]).alarm
    times = pd.Index(data[model["time"]]) if "time" in model else data.index
    return np.inf if label is None else times.get_loc(label)


def rang(row):
    return np.nan if np.isnan(row) else float(row < np.inf)


def number(seed):
    return seed[1] + 10**6 * seed[0]


def quiet(seed, noise, rows):
    data = simulation.scenario("non_causal_only").simulate(HISTORY + rows, seed, **NOISES[noise])
    false = rang(alarm(data, formula="y ~ 1", keep="x1 + x2"))  # with one subset, the harder case
    classical = rang(alarm(data, formula=FORMULA, type="OLS-CUSUM"))
    return {"false alarms": false, "OLS-CUSUM": classical, "refused": float(np.isnan(false))}


def delay(seed, scenario):
    story = simulation.scenario(scenario)
    rows = alarm(story.simulate(1000, seed), formula=FORMULA) - story.causal_points(1000)[0]
    return [] if np.isnan(rows) else {"early": rows < 0, "found": 0 <= rows < np.inf, "delay": rows}


def calm_and_changed(draw, share, **model):
    """A world without a change, and with one. A refused history finds nothing."""
    (calm, _), (changed, [row]) = draw(change=False), draw(change=True)
    rows = int(share * len(calm))
    false, late = (
        alarm(calm, rows, **model),
        alarm(changed[: row + 4 * WITHIN], rows, **model) - row,
    )
    return {
        "refused": float(np.isnan(false)),
        "false alarms": rang(false),
        f"within {WITHIN} rows": 0 <= late <= WITHIN,
        f"within {4 * WITHIN}": 0 <= late < np.inf,
    }


def dated(seed, kind):
    draw = partial(worlds.dated_world, kind, number(seed))
    return calm_and_changed(draw, 0.4, formula="y ~ x1 + x2 + x3", time="date")


def untidy(seed, kind):
    return calm_and_changed(partial(worlds.world, kind, 1000, number(seed)), 0.2, formula="y ~ .")


def proxy(seed, noise, step):
    """An effect that measures y closely steps. That is most easily taken for y's own step."""
    errors = np.random.default_rng(seed).standard_normal((2, 400))
    z = errors[0] + noise * errors[1] + step * (np.arange(400) >= 250)
    return {"false alarms": rang(alarm(pd.DataFrame({"y": errors[0], "z": z}), formula="y ~ z"))}


def throughput(seed):
    data, rows = simulation.scenario("no_change").simulate(HISTORY + 10_000, seed), {}
    for size, count in [(1, 500), (100, 10_000), (10_000, 10_000)]:
        watch, start = monitor(FORMULA, data[:HISTORY]), time.perf_counter()
        for first in range(HISTORY, HISTORY + count, size):
            watch.update(data[first : first + size])
        rows[size] = round(count / (time.perf_counter() - start)), len(watch.standing)
    return pd.DataFrame(rows, ["rows a second", "subsets standing"]).T.rename_axis("batch")


def means(title, trial, cases, args):
    runs = repeat(trial, cases, args)
    show(f"{title}, {args.runs} runs", runs.groupby(list(cases[0]), sort=False).mean())


if __name__ == "__main__":
    parts = ["quiet", "long", "delay", "dated", "other", "untidy", "proxy", "speed"]
    args = arguments(__doc__, runs=100, parts=parts)
    for part, rows in {"quiet": 800, "long": 8000}.items():
        if part in args.only:
            means("False alarms", quiet, [{"noise": z, "rows": rows} for z in NOISES], args)
    if "delay" in args.only:
        cases = [{"scenario": name} for name in ("experiment1", "experiment2_middle", "noise_only")]
        runs = repeat(delay, cases, args)
        table = runs.groupby("scenario", sort=False)[["early", "found"]].mean()
        table["median delay"] = runs[~runs["early"]].groupby("scenario")["delay"].median()
        show(f"Delays in rows, {args.runs} runs", table)
    if "dated" in args.only:
        means("Seasons and trends", dated, [{"kind": kind} for kind in SEASONS_AND_TRENDS], args)
    if "other" in args.only:
        kinds = [kind for kind in worlds.DATED if kind not in SEASONS_AND_TRENDS]
        means("Other dated worlds", dated, [{"kind": kind} for kind in kinds], args)
    if "untidy" in args.only:
        kinds = [*worlds.CONTINUOUS, *worlds.DISCRETE]
        means("Untidy worlds, 800 rows", untidy, [{"kind": kind} for kind in kinds], args)
    if "proxy" in args.only:
        cases = [{"noise": noise, "step": step} for noise in (0.2, 0.5) for step in (0.5, 1, 2)]
        means("A close effect steps", proxy, cases, args)
    if "speed" in args.only:
        show("Throughput, four terms", throughput(args.seed))
