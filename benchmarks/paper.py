"""Rerun the experiments of Huang, Peters and Pfister (2024), beside the default method."""

from pathlib import Path

import numpy as np
import pandas as pd
import paper_figures
from common import FORMULA, arguments, recovered, repeat, show

from ccpstats import BinSeg, Loss, Prune, SeededBinSeg, breakpoints, ccp, ccp_test, simulation

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
TENTHS = [tenth / 10 for tenth in range(1, 10)]


def moved(name, old, new):
    """A ready-made scenario with one change moved, or taken out if `new` is NaN."""
    story = simulation.scenario(name)
    change = story.changes.pop(old)
    if not np.isnan(new):
        story.changes[new] = change
    return story


def scored(story, n, fits):
    """A row for each method: where it puts changes, and how many are right to within 2% of n."""
    truth, rows = story.causal_points(n), []
    for method, fit in fits.items():
        found = fit.breakpoints
        near = np.abs(np.subtract.outer(found, truth)) <= 0.02 * n
        right = near.any(axis=0).sum()
        rows.append(
            {
                "method": method,
                "found": found / n,
                "exact": recovered(found, truth, n),
                "none": len(found) == 0,
                "true": right,
                "false": len(found) - right,
            }
        )
    return rows


def rejections(formula, data, **options):
    return [
        {
            "method": method,
            "rejected": ccp_test(formula, data, test=test, adjust=False, **options).pvalue < 0.05,
        }
        for method, test in [("Chow", "chow"), ("default", "scan")]
    ]


def detection(seed, n, at):
    return rejections(FORMULA, moved("detection", 0.5, at).simulate(n, seed))


def midpoint(seed, n, at):
    """Not in the paper: a faint change with the causes known, where Chow is at its best."""
    changes = {} if np.isnan(at) else {at: {"x1_to_y": 1.25}}
    data = simulation.Scenario(simulation.five_node_model(), changes).simulate(n, seed)
    return rejections("y ~ 1", data, keep="x1 + x2")


def experiment1(seed, n):
    story = simulation.scenario("experiment1")
    data = story.simulate(n, seed)
    fits = {
        "BP-1": breakpoints(FORMULA, data, min_size=0.1, breaks=1),
        "Prune-Oracle": ccp(FORMULA, data, method=Prune(story.truth(n).index), min_size=0.1),
        "Prune-BP": ccp(FORMULA, data, method="prune", min_size=0.1),
        "Loss": ccp(FORMULA, data, method=Loss(step=n // 20), min_size=0.1),
        "default": ccp(FORMULA, data, adjust=False),
    }
    return scored(story, n, fits)


def experiment2(seed, at, n=2000):
    story = moved("experiment2_middle", 0.5, at)
    data = story.simulate(n, seed)
    loss = ccp(FORMULA, data, method=Loss(step=n // 10), min_size=0.1)
    return scored(story, n, {"Loss": loss, "default": ccp(FORMULA, data, adjust=False)})


def experiment3(seed, n):
    story = simulation.scenario("experiment3")
    data = story.simulate(n, seed)
    # The paper's 0.2 n is the shortest interval that its searches split: two regimes of 0.1 n.
    seeded = ccp(FORMULA, data, method=SeededBinSeg(prune=False), min_size=0.1)
    binseg = ccp(FORMULA, data, method=BinSeg(prune=False), min_size=0.1)
    fits = {
        "BP-2": breakpoints(FORMULA, data, min_size=0.2, breaks=2),
        "BP": breakpoints(FORMULA, data, min_size=0.2),
        "Prune-BP": ccp(FORMULA, data, method="prune", min_size=0.2),
        "Seeded": seeded,
        "Seeded-Prune": ccp(FORMULA, data, method=Prune(seeded.breakpoints)),
        "BinSeg": binseg,
        "BinSeg-Prune": ccp(FORMULA, data, method=Prune(binseg.breakpoints)),
        "default": ccp(FORMULA, data, adjust=False),
    }
    return scored(story, n, fits)


def experiment4(seed, n):
    story = simulation.scenario("experiment4")
    data, truth = story.simulate(n, seed), story.causal_points(n)
    candidates = {"first": truth[:1], "second": truth[1:], "both": truth}
    return [
        *(
            {
                "method": f"Prune, {name}",
                "kept": len(ccp(FORMULA, data, method=Prune(rows)).breakpoints) == len(rows),
            }
            for name, rows in candidates.items()
        ),
        {
            "method": "default",
            "kept": recovered(ccp(FORMULA, data, adjust=False).breakpoints, truth, n),
        },
    ]


def experiment5(seed, n=4000):
    story = simulation.scenario("experiment5")
    data, rows = story.simulate(n, seed), []
    default = recovered(ccp(FORMULA, data, adjust=False).breakpoints, story.causal_points(n), n)
    for error in np.arange(-4, 5) / 20:
        res = ccp(FORMULA, data, method=Prune([round((0.5 + error) * n)]))
        kept = len(res.breakpoints) == 1
        flagged = kept and res.segments["invariant_set"].isna().any()
        rows.append({"error": error, "kept": kept, "flagged": flagged, "default": default})
    return rows


def sizes(*values):
    return [{"n": n} for n in values]


# Each experiment's cases, then the rows, columns and values of its table.
EXPERIMENTS = {
    detection: (
        [size | {"at": at} for size in sizes(100, 250, 1000) for at in [np.nan, *TENTHS]],
        ["n", "method"],
        "at",
        ["rejected"],
    ),
    midpoint: (
        [{"n": 250, "at": at} for at in [np.nan, *TENTHS]],
        "method",
        "at",
        ["rejected"],
    ),
    experiment1: (sizes(250, 1000, 4000), "method", "n", ["exact", "none"]),
    experiment2: ([{"at": at} for at in TENTHS], "method", "at", ["exact"]),
    experiment3: (sizes(1000, 2000, 4000), "method", "n", ["exact", "true", "false"]),
    experiment4: (sizes(250, 1000, 4000), "method", "n", ["kept"]),
    experiment5: ([{}], None, "error", ["kept", "flagged", "default"]),
}


def tabulate(runs, rows, columns, values):
    runs = runs.fillna({"at": 0}).astype(dict.fromkeys(values, float))
    table = runs.pivot_table(values, rows, columns, sort=False)
    if isinstance(table.columns, pd.MultiIndex):
        several = len(values) > 1
        table.columns = [f"{value}, {at}" if several else at or "none" for value, at in table]
    return table


if __name__ == "__main__":
    by_name = {trial.__name__: trial for trial in EXPERIMENTS}
    args = arguments(__doc__, runs=200, parts=by_name, out=FIGURES)
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.only:
        cases, *layout = EXPERIMENTS[by_name[name]]
        runs = repeat(by_name[name], cases, args)
        show(f"{name}, {args.runs} runs", tabulate(runs, *layout), digits=2)
        getattr(paper_figures, name)(runs).savefig(args.out / f"{name}.png", dpi=100)
