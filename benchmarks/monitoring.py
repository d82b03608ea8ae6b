"""The monitor: false alarms however long it runs, delays, and rows a second."""

import time

import numpy as np
import pandas as pd
import worlds
from common import FORMULA, arguments, repeat, show

from ccpstats import CCPError, monitor, simulation

HISTORY = 200
NOISES = {"normal": {}, "t(3)": {"noise": "t3"}, "AR(1)": {"ar": 0.5}}
SUBSETS = {"all subsets": {"formula": FORMULA}, "causes": {"formula": "y ~ 1", "keep": "x1 + x2"}}


def alarm(data, **model):
    """The row of the alarm: infinite if there is none, and NaN if the history is refused."""
    try:
        row = monitor(history=data[:HISTORY], **model).update(data[HISTORY:]).alarm
    except CCPError:
        return np.nan
    return np.inf if row is None else row


def rang(row):
    return np.nan if np.isnan(row) else float(row < np.inf)


def quiet(seed, noise, rows):
    data = simulation.scenario("non_causal_only").simulate(HISTORY + rows, seed, **NOISES[noise])
    found = {name: rang(alarm(data, **model)) for name, model in SUBSETS.items()}
    classical = rang(alarm(data, formula=FORMULA, type="OLS-CUSUM"))
    return found | {"OLS-CUSUM": classical, "history refused": np.isnan(found["causes"])}


def untidy(seed, kind):
    data, _ = worlds.world(kind, 1000, seed[1] + 10**6 * seed[0])
    return {"false alarms": rang(alarm(data, formula="y ~ ."))}


def delay(seed, scenario):
    story = simulation.scenario(scenario)
    rows = alarm(story.simulate(1000, seed), formula=FORMULA) - story.causal_points(1000)[0]
    return [] if np.isnan(rows) else {"early": rows < 0, "found": 0 <= rows < np.inf, "delay": rows}


def throughput(seed):
    data, rows = simulation.scenario("no_change").simulate(HISTORY + 100_000, seed), {}
    for size, count in [(1, 500), (100, 10_000), (100_000, 100_000)]:
        watch, start = monitor(FORMULA, data[:HISTORY]), time.perf_counter()
        for first in range(HISTORY, HISTORY + count, size):
            watch.update(data[first : first + size])
        rows[size] = round(count / (time.perf_counter() - start)), len(watch.standing)
    return pd.DataFrame(rows, ["rows a second", "subsets standing"]).T.rename_axis("batch")


if __name__ == "__main__":
    args = arguments(__doc__, runs=500, parts=["quiet", "delay", "untidy", "speed"])
    if "quiet" in args.only:
        runs = repeat(quiet, [{"noise": z, "rows": n} for z in NOISES for n in (800, 8000)], args)
        show(f"False alarms, {args.runs} runs", runs.groupby(["noise", "rows"], sort=False).mean())
    if "delay" in args.only:
        cases = [{"scenario": name} for name in ("experiment1", "experiment2_middle", "noise_only")]
        runs = repeat(delay, cases, args)
        table = runs.groupby("scenario", sort=False)[["early", "found"]].mean()
        table["median delay"] = runs[~runs["early"]].groupby("scenario")["delay"].median()
        show(f"Delays in rows, {args.runs} runs", table)
    args.runs = max(args.runs // 5, 1)
    if "untidy" in args.only:
        runs = repeat(untidy, [{"kind": kind} for kind in worlds.CONTINUOUS], args)
        show(f"Untidy worlds, 800 rows, {args.runs} runs", runs.groupby("kind", sort=False).mean())
    if "speed" in args.only:
        show("Throughput, four terms", throughput(args.seed))
