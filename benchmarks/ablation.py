"""Switch off each mechanism of the model, or move each tuned constant, and measure what it buys.

Each is tried on the worlds that it is there for, and on the same series with and without it.
"Right" is the share of series, half of them with a change, in which just the truth is found.
"""

from unittest.mock import patch

import dated
import more_worlds
import numpy as np
import untidy
import worlds
from common import arguments, repeat, show

from ccpstats import ccp, tuning

ADJUST = "ccpstats.adjust."


def unchanged(first, *_):
    return first


def second(_, fit, *__):
    return fit


# Name: what is replaced, by what, and the worlds.
MECHANISMS = {
    "start from many shifts": (
        "selection.Selection._many_shifts",
        lambda _: [],
        ["alternating", "line"],
    ),
    "give up mimicked shifts": ("selection.Selection.unless_mimicked", second, ["local_level"]),
    "lag in place of noise": ("selection.Selection._lags_or_noise", second, ["dynamic"]),
    "episodes": ("shifts.Profile.best_episode", lambda _: [], ["promotion"]),
    "redating": ("selection.redated", unchanged, ["kink", "bend"]),
    "leave out effects": (
        "reference._likeliest_effect",
        lambda *_, **__: None,
        ["binary", "hetero"],
    ),
    "terms that stood still": (
        "evidence.ShiftTests._find_still",
        lambda *_: False,
        ["quarters", "local_level"],
    ),
    "exact test at a shift": ("working.ShiftTests", lambda *_: None, ["line"]),
}
# Name: another value, and the worlds.
CONSTANTS = {
    "UNTIMED_TREND": (0, ["counts", "latent ar"]),
    "STAIRCASE": (0, ["local_level"]),
    "TURN_LENGTH": (12, ["kink"]),
    "TREND_TESTS": (1, ["quarters", "bend"]),
    "FEWEST_ROUNDS": (3, ["alternating"]),
    "ROUNDS_PER_DRIFT": (1000, ["evolving_season"]),
    "CLUSTERING": (2, ["garch"]),
    "FAR": (1000, ["outliers"]),
    "WILD": (1e9, ["stray"]),
    "STEADY": (24, ["binary"]),
    "TREND_UNREST": (0, ["iid"]),
    "MOVED_LEVEL": (0.5, ["quarters"]),
    "LARGE_COUNT": (0, ["counts"]),
    "HAC_PERSISTENCE": (0, ["latent ar"]),
    "FEWEST_EVENTS": (0, ["rare"]),
    "LEAST_WEIGHT": (0.001, ["binary"]),
}
assert CONSTANTS.keys() == set(filter(str.isupper, vars(tuning)))


def draw(kind, seed, change):
    number = seed[1] + 10**6 * seed[0]
    if kind in worlds.DATED:
        return dated.draw(kind, seed, change)
    if kind == "alternating":
        data, truth = worlds.episodes(kind, 2 * number + change)
        return data.drop(columns="z"), truth
    if kind in more_worlds.DISCRETE:
        return more_worlds.discrete(kind, 500, number, change)
    if kind not in ("promotion", "stray"):
        return worlds.world(kind, 500, number, change)
    data, truth = worlds.world("iid", 500, number, change and kind == "stray")
    if kind == "stray":
        return data.assign(x1=data["x1"].mask(data.index == 77, 9999)), truth
    spell = (data.index >= 400) & (data.index < 410)
    return data.drop(columns="x3").assign(y=data["y"] + 2.5 * change * spell), [400, 410] * change


def right(kind, seed):
    outcomes = []
    for data, truth in (draw(kind, seed, change) for change in (False, True)):
        found = ccp("y ~ .", data, time="date" if "date" in data else None).breakpoints
        outcomes.append(
            dated.is_exact(found, truth, kind) if "date" in data else untidy.is_exact(found, truth)
        )
    return np.mean(outcomes)


def ablation(seed, kind):
    """The plain call on one world, and again with each switch that is there for it."""
    switches = {
        name: patch(ADJUST + target, new)
        for name, (target, new, kinds) in MECHANISMS.items()
        if kind in kinds
    }
    switches |= {
        f"{name} = {value:g}": patch.object(tuning, name, value)
        for name, (value, kinds) in CONSTANTS.items()
        if kind in kinds
    }
    usual, rows = right(kind, seed), []
    for name, switch in switches.items():
        with switch:
            rows.append(
                {"switch": name, "right as it is": usual, "right when switched": right(kind, seed)}
            )
    return rows


if __name__ == "__main__":
    args = arguments(__doc__, runs=100)
    kinds = {kind: None for *_, own in (*MECHANISMS.values(), *CONSTANTS.values()) for kind in own}
    runs = repeat(ablation, [{"kind": kind} for kind in kinds], args)
    table = runs.groupby("switch").agg(
        {"kind": lambda own: ", ".join(own.unique())} | dict.fromkeys(runs.columns[2:], "mean")
    )
    show(f"{args.runs} pairs of series from each world", table, digits=2)
