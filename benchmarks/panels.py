"""Rates and times on panels: common changes, single units' changes, and speed against PanelOLS."""

import resource
import time

import numpy as np
import pandas as pd
import panel_worlds
from common import arguments, repeat, show

from ccpstats import ccp

FORMULA = "y ~ x1 + x2 + x3"


def causal_units(res):
    return res.units().query("verdict == 'causal'")


def plain(seed, kind):
    number, options = seed[1] + 10**6 * seed[0], {"time": "year", "unit": "firm"}
    draws = [panel_worlds.panel_world(kind, number, change) for change in (None, "common", "unit")]
    calm, common, single = (ccp(FORMULA, data, **options) for data, _ in draws)
    found, year = causal_units(single), draws[1][1][0][1]
    hits = sum(
        ((found["unit"] == firm) & (abs(found["date"] - at) <= 1)).any() for firm, at in draws[2][1]
    )
    is_exact = len(common.dates) == 1 and abs(common.dates[0] - year) <= 2
    ends = common.conf_int()
    return {
        "alarms": len(calm.dates) > 0,
        "exact": is_exact,
        "covered": ends["lower_date"][0] <= year <= ends["upper_date"][0]
        if len(ends) == 1
        else np.nan,
        "unit alarms": len(causal_units(calm)) > 0,
        "units found": hits / 2,
        "extra": len(found) - hits,
    }


def is_right(kind, seed, change):
    """Whether just the causal changes are found, within 2 dates or 2%: common ones, and units'."""
    data, options, labels, (firm, at) = panel_worlds.troubled(kind, seed, change)
    res, reach = ccp(FORMULA, data, **options), max(2, len(labels) // 50)
    truth = [at] * (change in ("slope", "level", "noise"))
    common = labels.get_indexer(res.dates)
    common = len(common) == len(truth) and (abs(common - truth) <= reach).all()
    if truth or "unit" not in options:
        return common, np.nan
    found = causal_units(res)
    near = (found["unit"] == firm) & (abs(labels.get_indexer(found["date"]) - at) <= reach)
    return common, len(found) == near.sum() == (change == "unit")


def is_all_right(kind, seed, change):
    """For the ablation: the common changes, and the units' too if one steps."""
    if kind in panel_worlds.TROUBLES:
        return all(is_right(kind, seed, change)[: 1 + (change == "unit")])
    data, truth = panel_worlds.panel_world(kind, seed[1] + 10**6 * seed[0], change)
    res = ccp(FORMULA, data, time="year", unit="firm")
    if change == "unit":
        return sorted(causal_units(res)["unit"]) == sorted(firm for firm, _ in truth)
    return len(res.dates) == len(truth) and all(abs(res.dates[0] - at) <= 2 for _, at in truth)


def troubles(seed, kind):
    common, units = is_right(kind, seed, None)
    row = {"alarms": not common} | {
        change: is_right(kind, seed, change)[0] for change in panel_worlds.CHANGES[:3]
    }
    if kind in ("counts", "trials"):  # their dispersion is free to change
        row["noise"] = np.nan
    if kind != "no units":
        row |= {"unit alarms": not units}
        row |= {change: all(is_right(kind, seed, change)) for change in panel_worlds.CHANGES[3:]}
    return row


def large(units, seed):
    rng, shape = np.random.default_rng(seed), (units, 100)
    x = rng.normal(size=(4, *shape)) + rng.normal(size=(4, units, 1))
    y = x.sum(axis=0) + rng.normal(size=shape) + rng.normal(size=100) + rng.normal(size=(units, 1))
    y[:, 60:] += 0.2 * x[0, :, 60:]
    y[:3, 30:] += 3
    index = pd.MultiIndex.from_product(map(range, shape), names=["firm", "date"])
    return pd.DataFrame(np.reshape([y, *x], (5, -1)).T, index, ["y", "x1", "x2", "x3", "x4"])


def speed(args):
    """The best of three, for a panel with a common change and three units' own."""
    from linearmodels import PanelOLS

    def ours(data):
        return ccp("y ~ x1 + x2 + x3 + x4", data, unit="firm").units()

    def theirs(data):
        return PanelOLS(data["y"], data.iloc[:, 1:], entity_effects=True, time_effects=True).fit()

    def seconds(job, data):
        start = time.perf_counter()
        job(data)
        return time.perf_counter() - start

    rows = {}
    for units in (100, 1000, 10_000):
        data = large(units, args.seed)
        ccp_seconds = min(seconds(ours, data) for _ in range(3 if units < 10_000 else 1))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # kilobytes, on Linux
        peer = min(seconds(theirs, data) for _ in range(3)) if units == 1000 else np.nan
        rows[units] = {"seconds": ccp_seconds, "PanelOLS fits": ccp_seconds / peer, "peak MB": peak}
    show("ccp().units() on 100 dates and four terms", pd.DataFrame(rows).T.rename_axis("units"), 1)


if __name__ == "__main__":
    args = arguments(__doc__, runs=40, parts=["plain", "troubles", "speed"])
    for name, trial, kinds in [
        ("plain", plain, panel_worlds.PANELS),
        ("troubles", troubles, panel_worlds.TROUBLES),
    ]:
        if name in args.only:
            table = repeat(trial, [{"kind": kind} for kind in kinds], args)
            table = table.set_index("kind").astype(float).groupby("kind", sort=False).mean()
            show(
                f"{name}, {args.runs} runs", pd.concat([table, table.mean().to_frame("mean").T]), 2
            )
    if "speed" in args.only:
        speed(args)
