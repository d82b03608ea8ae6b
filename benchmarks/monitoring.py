"""The monitor: false alarms however long it runs, delays, and rows a second."""

import time
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
import worlds
from common import FORMULA, arguments, repeat, show
from twins import picked, surprise, twin_of

from ccpstats import CCPError, monitor, simulation, tuning
from ccpstats.monitoring import examination
from ccpstats.monitoring.screen import Budget

HISTORY, WITHIN = 200, 24
NOISES = {"normal": {}, "t(3)": {"noise": "t3"}, "AR(1)": {"ar": 0.5}}
# For each of the monitor's constants: a value that switches it off, and the world that it serves.
CONSTANTS = {
    "HISTORY_SHARE": (1.0, "wandering"),
    "FORECAST_YEARS": (2.0, "second year"),
    "RELEARN_GROWTH": (1000.0, "short history"),
    "TESTS_PER_ROW": (1.0, "clusters"),
    "LOCAL_ROWS": (10**6, "clusters"),
    "CALM_ROWS": (1, "restart"),
    "MEMORY_PRIOR": (0.0, "small step"),
    "CONFIRMING_AGE": (0.0, "garch"),
}
# The same for its mechanisms: the owner and the name of each, and what stands in for it.
MECHANISMS = {
    "known dates": (Budget, "events", [], "strong cause"),
    "clustered scale": (examination, "clustering", lambda _: None, "clusters"),
    "outlier veto": (examination, "_is_outlier", lambda *_: False, "heavy tails"),
    "GLM's own ratio": (examination.Examination, "_skew_factor", lambda *_: 1, "rare counts"),
}
SWITCHES = {name: (tuning, name, *rest) for name, rest in CONSTANTS.items()} | MECHANISMS
# The rows, the row and the size of the step, and the history's share. Under 200 rows are months.
PLAIN = {
    "wandering": (150, 90, 7, 0.4),
    "second year": (32, 19, 6, 0.5),
    "short history": (120, 72, 6, 0.09),
    "strong cause": (120, 72, 4, 0.5),
    "small step": (400, 300, 0.8, 0.5),
    "clusters": (500, 200, 3, 0.25),
    "heavy tails": (500, 200, 3, 0.25),
    "rare counts": (500, 200, 1, 0.25),
    "overdispersed counts": (500, 200, 3, 0.25),
}
TUNED = list(filter(str.isupper, vars(tuning)))
assert [*CONSTANTS] == TUNED[TUNED.index("HISTORY_SHARE") : TUNED.index("WANDERING_PRIOR")]


def alarm(data, rows=HISTORY, **model):
    """The row of the alarm: infinite if there is none, and NaN if the history is refused."""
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
    """A world without a change, and with one. A refused history finds nothing.

    The history is this `share` of the time span, and so ends before the change.
    """
    (calm, _), (changed, [row]) = draw(change=False), draw(change=True)
    times = calm["date"] if "date" in calm else calm.index.to_series()
    rows = int((times - times.min() < share * (times.max() - times.min())).sum())
    false = alarm(calm, rows, **model)
    late = alarm(changed[: row + 4 * WITHIN], rows, **model) - row
    return {
        "refused": float(np.isnan(false)),
        "false alarms": rang(false),
        f"within {WITHIN} rows": 0 <= late <= WITHIN,
        f"within {4 * WITHIN}": 0 <= late < np.inf,
        "delay": late if 0 <= late < np.inf else np.nan,
    }


def world(seed, kind, **model):
    model = {"formula": "y ~ x1 + x2 + x3"} | model
    if kind in worlds.DATED:
        draw = partial(worlds.dated_world, kind, number(seed))
        return calm_and_changed(draw, 0.4, time="date", **model)
    return calm_and_changed(partial(worlds.world, kind, 1000, number(seed)), 0.2, **model)


def twin(seed, source, frequency):
    """The twin of a real series, as it is and with a step of five surprises after 60% of it."""
    period, logs = 12 if frequency == "monthly" else 4, picked(seed, source, frequency)
    calm, _, noise = twin_of(logs, period, np.random.default_rng(seed))
    dates, row = (
        pd.date_range("1980", periods=len(logs), freq=f"{12 // period}MS"),
        len(logs) * 3 // 5,
    )

    def draw(change):
        step = 5 * change * surprise(noise, period) * (np.arange(len(logs)) >= row)
        return pd.DataFrame({"date": dates, "y": np.exp(calm + step)}), [row]

    return calm_and_changed(draw, 0.4, formula="y ~ 1", time="date")


def plain_world(kind, seed, change):
    """A response that steps, with the one trouble of this `kind`."""
    n, row, size, _ = PLAIN[kind]
    rng, k = np.random.default_rng(seed), np.arange(n)
    (x, e), step = rng.standard_normal((2, n)), size * change * (k >= row)
    y = step + {
        "strong cause": 3 * x + e,
        "second year": 8 * np.sin(k * np.pi / 6) + e,
        "short history": rng.normal(0, 5, 12)[k % 12] + e,
        "wandering": e + x.cumsum() / 3,
        "clusters": worlds.garch(rng, n, 0.2, 0.75),
        "heavy tails": rng.standard_t(3, n),
    }.get(kind, e)
    if kind.endswith("counts"):
        y = rng.poisson(step + (0.05 if kind == "rare counts" else rng.gamma(2, 1, n)))
    data = pd.DataFrame({"x": x, "y": y})
    return data.assign(date=pd.date_range("2000", periods=n, freq="MS")) if n < 200 else data, [row]


def plain(seed, kind):
    model = {"formula": "y ~ x" if kind == "strong cause" else "y ~ 1"}
    model |= {"time": "date"} if PLAIN[kind][0] < 200 else {}
    return calm_and_changed(partial(plain_world, kind, seed[:2]), PLAIN[kind][3], **model)


def restarted(seed):
    """White noise steps once, and the watch goes on for 30 rows. A second alarm is false."""
    steps = 4 * (np.arange(230) >= 200)
    data = pd.DataFrame({"y": np.random.default_rng(seed).normal(size=230) + steps})
    try:
        alarms = monitor("y ~ 1", data[:190], restart=True).update(data[190:]).alarms
    except CCPError:
        return {"refused": 1.0}
    return {"refused": 0.0, "false alarms": float(len(alarms) > 1)}


def switched(seed, name, value):
    """The same world with a constant or a mechanism as it is, or switched off."""
    *target, kind = SWITCHES[name]
    with patch.object(*target) if value == "off" else nullcontext():
        if kind == "restart":  # the trouble is rare, and a run is quick
            return [restarted([*seed[:2], series]) for series in range(5)]
        return world(seed, kind) if kind in worlds.CONTINUOUS else plain(seed, kind)


def shape(seed, length):
    """The level of white noise rises by 8 deviations over so many rows."""
    y = np.random.default_rng(seed).normal(size=260) + 8 * np.clip(
        np.arange(-199, 61) / length, 0, 1
    )
    try:
        alarms = monitor("y ~ 1", pd.DataFrame({"y": y[:150]})).update({"y": y[150:]}).alarms
    except CCPError:
        return []
    found = alarms[alarms["alarm"] >= 200]
    named = {"found": len(found), "called gradual": (found["shape"] == "gradual").sum()}
    return named | {"delay": found["alarm"].mean() - 200}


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
    """Print the rates, and the median of any delays. Also return them."""
    runs = repeat(trial, cases, args).groupby(list(cases[0]), sort=False)
    table = runs.mean()
    if "delay" in table:
        table["delay"] = runs["delay"].median()
    show(f"{title}, {args.runs} runs", table)
    return table


if __name__ == "__main__":
    parts = ["twins", "quiet", "long", "delay", "dated", "untidy", "shapes", "proxy"]
    parts += ["counts", "constants", "speed"]
    args = arguments(__doc__, runs=30, parts=parts)
    if "twins" in args.only:
        cases = [
            {"source": s, "frequency": f}
            for s in ("M3", "Tourism")
            for f in ("monthly", "quarterly")
        ]
        show("Their mean", means("Twins", twin, cases, args).mean().to_frame("mean").T)
    for part, rows in {"quiet": 800, "long": 8000}.items():
        if part in args.only:
            means("False alarms", quiet, [{"noise": z, "rows": rows} for z in NOISES], args)
    if "delay" in args.only:
        cases = [{"scenario": name} for name in ("experiment1", "experiment2_middle", "noise_only")]
        runs = repeat(delay, cases, args)
        table = runs.groupby("scenario", sort=False)[["early", "found"]].mean()
        table["median delay"] = runs[~runs["early"]].groupby("scenario")["delay"].median()
        show(f"Delays in rows, {args.runs} runs", table)
    for part, kinds in {
        "dated": worlds.DATED,
        "untidy": [*worlds.CONTINUOUS, *worlds.DISCRETE],
    }.items():
        if part in args.only:
            table = means(f"The {part} worlds", world, [{"kind": kind} for kind in kinds], args)
            show("Their mean", table.mean().to_frame("mean").T)
    if "shapes" in args.only:
        means("A rise by 8 deviations", shape, [{"length": n} for n in (1, 4, 12, 40)], args)
    if "constants" in args.only:
        cases = [{"name": name, "value": value} for name in SWITCHES for value in ("on", "off")]
        means("The constants and the mechanisms", switched, cases, args)
    if "counts" in args.only:
        means("Counts alone", plain, [{"kind": k} for k in PLAIN if k.endswith("counts")], args)
    if "proxy" in args.only:
        cases = [{"noise": noise, "step": step} for noise in (0.2, 0.5) for step in (0.5, 1, 2)]
        means("A close effect steps", proxy, cases, args)
    if "speed" in args.only:
        show("Throughput, four terms", throughput(args.seed))
