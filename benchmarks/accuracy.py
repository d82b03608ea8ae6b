"""How often each method finds exactly the causal changes, and how well the intervals cover."""

import numpy as np
from common import FORMULA, arguments, recovered, repeat, show

from ccpstats import breakpoints, ccp, simulation

N = 1000
SCENARIOS = [name for name in simulation.SCENARIOS if name not in ("detection", "experiment5")]


def recovery(seed, scenario):
    story = simulation.scenario(scenario)
    data, truth = story.simulate(N, seed), story.causal_points(N)
    return {
        method: recovered(ccp(FORMULA, data, method=method).breakpoints, truth, N)
        for method in ("partition", "prune", "seeded", "binseg")
    }


def coverage(seed, scenario):
    story = simulation.scenario(scenario)
    res, truth = ccp(FORMULA, story.simulate(N, seed)), story.causal_points(N)
    if len(res.breakpoints) != len(truth):
        return []
    return [
        {"covered": bounds.lower <= point <= bounds.upper, "width": bounds.upper - bounds.lower}
        for point, bounds in zip(truth, res.conf_int().itertuples(), strict=True)
    ]


def random_graph(seed, causal):
    """Six variables in random order with random edges; two covariates change, and maybe y."""
    rng = np.random.default_rng(seed)
    names = list(rng.permutation(["y", "a", "b", "c", "d", "e"]))
    edges = {
        f"{cause}_to_{effect}": rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
        for place, cause in enumerate(names)
        for effect in names[place + 1 :]
        if rng.random() < 0.4
    }

    def change(name):
        slopes = {edge: w * rng.uniform(0, 2) for edge, w in edges.items() if edge.endswith(name)}
        mean = rng.choice([-1, 1]) * rng.uniform(1, 2)
        return {f"mean_{name}": mean, f"sd_{name}": rng.uniform(0.7, 1.5), **slopes}

    moved = [*rng.choice(list("abcde"), 2, replace=False), *["y"] * causal]
    changes = dict(zip(rng.permutation([0.25, 0.5, 0.75]), map(change, moved), strict=False))
    story = simulation.Scenario(simulation.LinearSCM(names, edges), changes)
    data, truth = story.simulate(N, rng), story.causal_points(N)
    return {
        method: recovered(ccp(story.formula, data, method=method).breakpoints, truth, N)
        for method in ("partition", "prune")
    }


def kink(seed, slope):
    """A trend that steepens half way, which Bai's interval does not allow for."""
    t = np.arange(200)
    y = slope * np.maximum(t - 100, 0) + np.random.default_rng(seed).normal(size=200)
    res = breakpoints("y ~ t", {"y": y, "t": t}, breaks=1)
    bounds = {method: res.conf_int(method=method).iloc[0] for method in ("Bai", "LR")}
    return {method: ends["lower"] <= 100 <= ends["upper"] for method, ends in bounds.items()}


if __name__ == "__main__":
    args = arguments(__doc__, runs=100, parts=["recovery", "coverage", "graphs", "kink"])
    if "recovery" in args.only:
        runs = repeat(recovery, [{"scenario": name} for name in SCENARIOS], args)
        show(f"Exact recovery, {args.runs} runs", runs.groupby("scenario", sort=False).mean())
    if "coverage" in args.only:
        cases = [{"scenario": name} for name in ("experiment1", "experiment3", "noise_only")]
        table = (
            repeat(coverage, cases, args)
            .groupby("scenario")
            .agg(
                intervals=("covered", "size"),
                coverage=("covered", "mean"),
                width=("width", "median"),
            )
        )
        show(f"95% intervals and their median width in rows, {args.runs} runs", table)
    if "kink" in args.only:
        runs = repeat(kink, [{"slope": slope} for slope in (0.03, 0.1, 0.5)], args)
        show(
            f"Coverage of 95% intervals for a kink, {args.runs} runs", runs.groupby("slope").mean()
        )
    if "graphs" in args.only:
        runs = repeat(random_graph, [{"causal": 0}, {"causal": 1}], args)
        show(f"Exact recovery on random graphs, {args.runs} runs", runs.groupby("causal").mean())
