"""explain() where the truth is known: the level's interval, and the terms that moved."""

from itertools import pairwise

import numpy as np
import worlds
from common import arguments, repeat, show

from ccpstats import ccp, simulation

N, NEAR = 1000, 20


def models(story):
    """The models before and after each change, by row."""
    pairs, model = {}, story.model
    for at in sorted(story.changes):
        pairs[round(at * N)] = model, (model := model.changed(**story.changes[at]))
    return pairs


def covered(res, row, gap):
    """Whether the interval of a change near `row` holds the mean of `gap` over its regime."""
    edges = [*res.breakpoints, res.nobs]
    levels = res.explain().query("quantity == 'level' and variable == 'y'").set_index("position")
    return [
        {"covered": abs(level.difference - gap[start:stop].mean()) < 1.96 * level.std_err}
        for start, stop in pairwise(edges)
        if abs(start - row) <= NEAR
        for level in [levels.loc[start]]
    ]


def level(seed, case):
    if case in worlds.CONTINUOUS:
        data, (row,) = worlds.world(case, N, seed[1] + 10**6 * seed[0], change=True)
        gap = (0.5 + 0.5 * data["x1"].to_numpy()) / (0.4 if case == "dynamic" else 1)
        return covered(ccp("y ~ .", data), row, gap)
    story = simulation.scenario(case)
    data, rows = story.simulate(N, seed), []
    res, causes = ccp("y ~ .", data), data[["x1", "x2"]].assign(Intercept=1.0)
    if len(res.breakpoints) < len(story.causal_points(N)):
        return []  # a regime that holds a missed change has no one equation
    for row in story.causal_points(N):
        before, after = (model.coefficients(["x1", "x2"]) for model in models(story)[row])
        rows += covered(res, row, (causes @ (after - before)).to_numpy())
    return rows


def moved(seed, case):
    """Whether `moved` is just the terms whose population regression on the stable ones changed."""
    story = simulation.scenario(case)
    changes = ccp("y ~ .", story.simulate(N, seed)).compare().query("kind == 'non-causal'")

    def regression(model, term, stable):
        of_term = simulation.LinearSCM(model.variables, model.parameters, response=term)
        return [*of_term.coefficients(stable), of_term.residual_variance(stable)]

    def truth(pair, stable):
        others = [term for term in story.model.covariates if term not in stable]
        return {t for t in others if not np.allclose(*(regression(m, t, stable) for m in pair))}

    return [
        {"agrees": set(change.moved) == truth(pair, change.invariant_set or ())}
        for row, pair in models(story).items()
        for change in changes.itertuples()
        if abs(change.position - row) <= NEAR and row not in story.causal_points(N)
    ]


LEVELS = ["experiment1", "experiment2_middle", "experiment3", "experiment4"]
LEVELS += ["iid", "outliers", "ar.5", "ar.9", "dynamic", "garch", "hetero", "curved"]
PARTS = {"level": (level, LEVELS), "moved": (moved, ["non_causal_only", "experiment3"])}

if __name__ == "__main__":
    args = arguments(__doc__, runs=200, parts=PARTS)
    for part in args.only:
        trial, cases = PARTS[part]
        runs = repeat(trial, [{"case": case} for case in cases], args).groupby("case", sort=False)
        show(f"{part}, {args.runs} runs", runs.mean().assign(changes=runs.size()))
