"""The plain call on series with a calendar and a trend, and beside X-13ARIMA-SEATS and BEAST."""

import time
from contextlib import suppress

import more_worlds
import numpy as np
import peers
import worlds
from common import arguments, repeat, show

from ccpstats import ccp

# X-13 takes months and quarters only.
PERIODS = {"MS": 12, "QS": 4}
FOR_PEERS = [kind for kind, (frequency, _) in worlds.DATED.items() if frequency in PERIODS]
# In rows: a turn, a 0/1 response and a change in the noise cannot be dated as sharply as a step.
TOLERANCES = {"kink": 10, "new noise": 15, "new slope": 10, "daily 0/1": 30, "daily counts": 10}


def draw(kind, seed, change):
    make = worlds.dated_world if kind in worlds.DATED else more_worlds.dated
    return make(kind, seed[1] + 10**6 * seed[0], change)


def is_exact(found, truth, kind):
    distances = np.abs(np.subtract(found, truth)) if len(found) == len(truth) else [np.inf]
    return bool(np.max(distances, initial=0) <= TOLERANCES.get(kind, 4))


def plain_call(data):
    return ccp("y ~ .", data, time="date" if "date" in data else None)


def world(seed, kind):
    calm, (data, truth) = plain_call(draw(kind, seed, False)[0]), draw(kind, seed, True)
    res = plain_call(data)
    row = {
        "false alarms": len(calm.breakpoints) > 0,
        "exact": is_exact(res.breakpoints, truth, kind),
    }
    if len(res.breakpoints) == 1:
        bounds = res.conf_int().iloc[0]
        row["covered"] = float(bounds["lower"] <= truth[0] <= bounds["upper"])
    return row


def beside_peers(seed, kind):
    """The peers are told the period and the causes. For BEAST, their true part is taken out."""
    period, rows = PERIODS[worlds.DATED[kind][0]], []

    def without_causes(data):
        y = (np.log(data["y"]) - 4) / 0.07 if kind == "compound" else data["y"]
        return y - data["x1"] - 0.5 * data["x2"]

    calls = {
        "ccpstats": lambda data: plain_call(data).breakpoints,
        "X-13ARIMA-SEATS": lambda data: peers.x13(data, period),
        "BEAST": lambda data: peers.beast(without_causes(data), period),
    }
    for name, call in calls.items():
        with suppress(peers.Absent):
            start, (data, truth) = time.perf_counter(), draw(kind, seed, True)
            alarms, exact = (
                len(call(draw(kind, seed, False)[0])) > 0,
                is_exact(call(data), truth, kind),
            )
            seconds = (time.perf_counter() - start) / 2
            rows.append(
                {"method": name, "false alarms": alarms, "exact": exact, "seconds": seconds}
            )
    return rows


PARTS = {
    "worlds": (world, worlds.DATED, "kind"),
    "others": (world, more_worlds.DATED, "kind"),
    "peers": (beside_peers, FOR_PEERS, "method"),
}

if __name__ == "__main__":
    args = arguments(__doc__, runs=100, parts=PARTS)
    for part in args.only:
        trial, kinds, by = PARTS[part]
        runs = repeat(trial, [{"kind": kind} for kind in kinds], args)
        table = runs.groupby(by, sort=False).mean(numeric_only=True)
        if by == "kind":
            table.loc["mean"] = table.mean()
        show(f"{part}, {args.runs} runs of each kind", table)
