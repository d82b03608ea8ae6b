"""Origins and followers in the random systems of systems.py, beside DoWhy and CD-NOD.

An origin is found if its variable is named within 30 rows of its date; CD-NOD gives no dates, so
its name is enough. Any other row is a false origin. An alarm is any origin in the same system
without its changes. Every method shares a level of 0.05 among its tests of the variables.
"""

import time
import warnings
from contextlib import suppress
from functools import partial
from unittest.mock import patch

import peers
from common import arguments, repeat, show
from systems import KINDS, system

from ccpstats import ccp_each, tuning

ALPHA, SLACK = 0.05, 30


def ours(data):
    table = ccp_each("~ .", data, alpha=ALPHA, progress=False).table
    return list(zip(table["variable"], table["position"], strict=True))


def scored(found, origins):
    right = {
        variable
        for variable, row in found
        if variable in origins and (row is None or abs(row - origins[variable]) <= SLACK)
    }
    return {"origins found": len(right) / 2, "false origins a run": len(found) - len(right)}


def beside_peers(seed, kind, kernels=False):
    """With `kernels`, only CD-NOD runs, with a test that takes about a thousand times as long."""
    changed, calm = system(kind, seed), system(kind, seed, changes=False)
    dates, rows = sorted(changed.origins.values()), []
    methods = {
        "ccp_each": ours,
        "DoWhy": lambda data: peers.dowhy(data, changed.edges, dates, ALPHA),
        "CD-NOD, Fisher's z": lambda data: peers.cdnod(data, "fisherz", ALPHA),
    }
    if kernels:
        methods = {"CD-NOD, kernels": lambda data: peers.cdnod(data, "kci", ALPHA)}
    for name, find in methods.items():
        with suppress(peers.Absent), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            alarm, start = bool(find(calm.data)), time.process_time()
            score = scored(find(changed.data), changed.origins)
            seconds = time.process_time() - start
            rows.append({"method": name, **score, "alarms": alarm, "seconds": seconds})
    return rows


def many_variables(seed, kind, size=20):
    """A follower is due if it is a direct effect of an origin that was found."""
    changed = system(kind, seed, size)
    table = ccp_each("~ .", changed.data, progress=False).table
    right = [
        row
        for row in table.itertuples()
        if row.variable in changed.origins
        and abs(row.position - changed.origins[row.variable]) <= SLACK
    ]
    named = {(row.variable, name) for row in right for name in row.followers}
    due = {edge for edge in changed.edges if edge[0] in {row.variable for row in right}}
    return {
        **scored(list(zip(table["variable"], table["position"], strict=True)), changed.origins),
        "alarms": bool(ours(system(kind, seed, size, changes=False).data)),
        "direct effects": len(due),
        "of them named": len(due & named),
        "followers": len(named),
        "of them no effect": sum(name not in changed.descendants(origin) for origin, name in named),
    }


def screening(seed, kind, causes):
    changed, rows = system(kind, seed, 20, causes=causes), []
    for count in (3, tuning.FIRST_TERMS, 8):
        with patch.object(tuning, "FIRST_TERMS", count):
            start = time.process_time()
            score = scored(ours(changed.data), changed.origins)
        rows.append({"first terms": count, **score, "seconds": time.process_time() - start})
    return rows


if __name__ == "__main__":
    args = arguments(__doc__, runs=40, parts=["peers", "kernels", "many", "screening"])
    kinds = [{"kind": kind} for kind in KINDS]
    for part in (part for part in ("peers", "kernels") if part in args.only):
        runs = repeat(partial(beside_peers, kernels=part == "kernels"), kinds, args)
        if len(runs):
            table = runs.groupby(["kind", "method"], sort=False).mean()
            show("Six variables of 600 rows; a peer that is absent is skipped", table, digits=2)
    if "many" in args.only:
        runs = repeat(many_variables, kinds, args).groupby("kind", sort=False)
        rates = runs.mean().iloc[:, :3]
        show("Twenty variables of 600 rows", rates.join(runs.sum().iloc[:, 3:]), digits=2)
    if "screening" in args.only:
        cases = [{"kind": kind, "causes": n} for kind in ("steps", "slopes") for n in (2, 4)]
        runs = repeat(screening, cases, args).drop(columns="kind")
        show("The terms to start with", runs.groupby(["causes", "first terms"]).mean(), digits=2)
