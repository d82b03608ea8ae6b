"""The plain call on untidy data: false alarms, recovery, verdicts, and changes that come and go."""

import more_worlds
import numpy as np
import worlds
from common import arguments, repeat, show

from ccpstats import breakpoints, ccp, simulation

TOLERANCE = 15


def is_exact(found, truth):
    return len(found) == len(truth) and bool(np.all(np.abs(np.subtract(found, truth)) <= TOLERANCE))


def world(seed, kind, n):
    make = more_worlds.mixed if kind in more_worlds.MIXED else worlds.world
    make = more_worlds.discrete if kind in more_worlds.DISCRETE else make
    options = {"exposure": "size"} if kind == "exposure" else {}
    calm = ccp("y ~ .", make(kind, n, seed[1] + 10**6 * seed[0])[0], **options)
    row = {"false alarms": len(calm.breakpoints) > 0, "adjusted": bool(calm.adjustments)}
    if n != 500:
        return row
    data, truth = make(kind, n, seed[1] + 10**6 * seed[0], change=True)
    res = ccp("y ~ .", data, **options)
    row["exact"] = is_exact(res.breakpoints, truth)
    if len(res.breakpoints) == 1:
        bounds = res.conf_int().iloc[0]
        row["covered"] = float(bounds["lower"] <= truth[0] <= bounds["upper"])
    return row


def many(seed, graph):
    terms, weak = int(graph.split()[0]), "weak" in graph
    row = {}
    for name, change in [("false alarms", False), ("exact", True)]:
        data, truth = more_worlds.sparse_graph(terms, 2000, seed[1] + 10**6 * seed[0], change, weak)
        row[name] = is_exact(ccp("y ~ .", data).breakpoints, truth) == change
    return row


def literal(seed, case):
    """Without adjustments, under each covariance."""
    kind, cov_type = case.split()
    row = {}
    for name, change in [("false alarms", False), ("exact", True)]:
        data, truth = worlds.world(kind, 500, seed[1] + 10**6 * seed[0], change)
        found = ccp("y ~ .", data, adjust=False, cov_type=cov_type).breakpoints
        row[name] = is_exact(found, truth) == change
    return row


def ties(seed, kind):
    data = more_worlds.tied(kind, 500, seed[1] + 10**6 * seed[0])
    return {
        name: len(ccp("y ~ x", data, keep=keep).breakpoints) > 0
        for name, keep in [("plain", None), ("kept trend", "t")]
    }


def stray(seed, column):
    """One 9999 in 200 rows, without and with a step of ten deviations."""
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(2, 200))
    row = {}
    for name, truth in [("false alarms", []), ("step found", [100])]:
        data = {"x": x.copy(), "y": x + noise + 10 * len(truth) * (np.arange(200) >= 100)}
        data[column][rng.integers(200)] = 9999
        res = ccp("y ~ x", data)
        row[name] = is_exact(res.breakpoints, truth) == bool(truth)
        row[f"compare() right, {len(truth)} step"] = is_exact(res.compare()["position"], truth)
    return row


def verdict(seed, case):
    """The verdicts on rows of compare() at a true change of the kind that `case` is about."""
    if isinstance(case, str):
        story = simulation.scenario(case)
        data, kinds = story.simulate(1000, seed), story.truth(1000)
        truth = kinds.index[kinds == "non-causal"]
    else:
        data, truth = worlds.slope_change(case, seed)
    changes = ccp("y ~ .", data).compare()
    return [
        {name: change.verdict == name for name in ("causal", "non-causal", "undecided")}
        for change in changes.itertuples()
        if any(abs(change.position - row) <= 20 for row in truth)
    ]


def episode(seed, kind):
    data, truth = worlds.episodes(kind, seed[1] + 10**6 * seed[0])
    row = {
        formula: is_exact(ccp(formula, data).breakpoints, truth) for formula in ("y ~ x", "y ~ .")
    }
    return row | {
        "Bai-Perron": is_exact(breakpoints("y ~ x", data, min_size=30).breakpoints, truth)
    }


def cases(name, values, **others):
    return [{name: value, **others} for value in values]


PARTS = {
    "worlds": (world, cases("kind", worlds.CONTINUOUS, n=500), 1),
    "short": (world, cases("kind", worlds.CONTINUOUS, n=150), 0.4),
    "long": (world, cases("kind", worlds.CONTINUOUS, n=2000), 0.4),
    "mixed": (world, cases("kind", more_worlds.MIXED, n=500), 0.25),
    "families": (world, cases("kind", [*worlds.DISCRETE, *more_worlds.DISCRETE], n=500), 0.6),
    "many": (many, cases("graph", ["50 terms", "100 terms", "50 weak", "100 weak"]), 0.2),
    "literal": (
        literal,
        cases("case", ["iid nonrobust", "iid HC", "ar.5 nonrobust", "ar.5 HAC"]),
        0.4,
    ),
    "ties": (ties, cases("kind", more_worlds.TIED), 1),
    "strays": (stray, cases("column", "yx"), 0.4),
    "verdicts": (verdict, cases("case", [1.1, -1.0, "non_causal_only", "experiment3"]), 0.4),
    "episodes": (episode, cases("kind", ["burst", "alternating", "noise"]), 0.4),
}

if __name__ == "__main__":
    args = arguments(__doc__, runs=200, parts=PARTS)
    most = args.runs
    for part in args.only:
        trial, cases_of_part, share = PARTS[part]
        args.runs = max(int(share * most), 1)
        table = (
            repeat(trial, cases_of_part, args)
            .groupby(next(iter(cases_of_part[0])), sort=False)
            .mean()
        )
        show(f"{part}, {args.runs} runs", table.drop(columns="n", errors="ignore"))
