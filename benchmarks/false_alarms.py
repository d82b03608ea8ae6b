"""How often a causal change is reported where there is none, and what the cures cost in power."""

from common import FORMULA, arguments, recovered, repeat, show

from ccpstats import Scan, ccp, simulation

OPTIONS = {
    "default": {},
    "lags=1": {"lags": 1},
    "HAC": {"cov_type": "HAC"},
    "HC": {"cov_type": "HC"},
    "HC, noise=False": {"cov_type": "HC", "test": Scan(noise=False)},
}
SUBSETS = {"all": {"formula": FORMULA}, "parents": {"formula": "y ~ 1", "keep": "x1 + x2"}}
CASES = [
    *((noise, "default", (100, 500, 2000)) for noise in ("normal", "t3", "exponential")),
    ("AR(1)", "default", (500,)),
    ("AR(1)", "lags=1", (500, 2000)),
    ("AR(1)", "HAC", (500, 2000)),
    ("growing", "default", (500,)),
    ("growing", "HC, noise=False", (500, 2000)),
]


def simulate(scenario, n, seed, noise):
    story = simulation.scenario(scenario)
    if noise == "AR(1)":
        return story.simulate(n, seed, ar=0.5)
    if noise != "growing":
        return story.simulate(n, seed, noise=noise)
    # The noise of y grows with x2, which shifts; x3 inherits the difference.
    data = story.simulate(n, seed)
    extra = (data.y - 1 - data.x1 - data.x2) * (0.5 * data.x2.abs() - 0.7)
    model, passed_on = story.model, extra.copy()
    for at, change in story.changes.items():
        model = model.changed(**change)
        passed_on[round(at * n) :] = extra[round(at * n) :] * model.parameters["y_to_x3"]
    return data.assign(y=data.y + extra, x3=data.x3 + passed_on)


def false_alarm(seed, noise, option, n):
    data = simulate("non_causal_only", n, seed, noise)
    return {
        name: len(ccp(data=data, **model, **OPTIONS[option]).breakpoints) > 0
        for name, model in SUBSETS.items()
    }


def power(seed, scenario, noise):
    data, truth = (
        simulate(scenario, 1000, seed, noise),
        simulation.scenario(scenario).causal_points(1000),
    )
    return {
        name: recovered(ccp(FORMULA, data, **options).breakpoints, truth, 1000)
        for name, options in OPTIONS.items()
    }


def notes(seed, noise):
    res = ccp(FORMULA, simulate("experiment3", 500, seed, noise))
    return {"with a doubt": any("residuals" in note for note in res.to_dict()["notes"])}


if __name__ == "__main__":
    args = arguments(__doc__, runs=500, parts=["levels", "power", "notes"])
    if "levels" in args.only:
        cases = [{"noise": z, "option": o, "n": n} for z, o, sizes in CASES for n in sizes]
        table = (
            repeat(false_alarm, cases, args).groupby(["noise", "option", "n"], sort=False).mean()
        )
        show(f"False alarms at alpha = 0.05, by subsets tried, {args.runs} runs", table)
    args.runs = max(args.runs // 5, 1)
    if "power" in args.only:
        cases = [
            {"scenario": scenario, "noise": noise}
            for scenario in ("experiment1", "experiment3", "experiment4")
            for noise in ("normal", "AR(1)")
        ]
        table = repeat(power, cases, args).groupby(["scenario", "noise"], sort=False).mean()
        show(f"Exact recovery at n = 1000, {args.runs} runs", table, digits=2)
    if "notes" in args.only:
        cases = [{"noise": noise} for noise in ("normal", "t3", "exponential", "AR(1)")]
        table = repeat(notes, cases, args).groupby("noise", sort=False).mean()
        show(f"Summaries with a note on the residuals, {args.runs} runs", table, digits=2)
