"""Switch off each mechanism, or move each constant of `ccpstats.tuning`, and measure what it buys.

Each is tried on the worlds that it is there for, and on real series. The same series are analysed
with it and without. A series is right if just its causal changes are found, and in the worlds of
shapes.py also named. Each world gives one with changes and one without, if it has both. A panel is
named with its change, as in "curved/slope". The real series are those of real_series.py.
"""

from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from itertools import product
from unittest.mock import patch

import dated
import more_worlds
import numpy as np
import pandas as pd
import panels
import real_series
import shapes
import untidy
import worlds
from common import arguments, repeat, show
from twins import picked, surprise, twin_of

from ccpstats import ccp, simulation, tuning


def first(argument, *_):
    return argument


def second(_, argument, *__):
    return argument


def nothing(*_, **__):
    return None


def zero(*_):
    return 0.0


def empty(*_):
    return []


def unshared(subsets, log_p, *_, **__):
    return log_p, np.arange(len(subsets))


def unchecked(findings):
    return dict.fromkeys(findings.points, -np.inf)


# Name: what is replaced, by what, and the worlds.
MECHANISMS = {
    "start from many shifts": (
        "model.shift_search._many_shifts",
        empty,
        "alternating, burst with effect, iid",
    ),
    "each subset's persistence": (
        "model.shift_tests.ShiftTests.persistence",
        lambda _, subsets: np.ones(len(subsets)),
        "effect on a trend",
    ),
    "doubt about white noise": (
        "model.shift_tests.ShiftTests.least_log_pvalues",
        lambda *_: -np.inf,
        "few years: at 1%",
    ),
    "terms' steps": (
        "model.choice.OtherSearches._weightiest_terms",
        empty,
        "months, ar.9",
    ),
    "noise that drifts": ("model.selection._steps_may_be_drift", zero, "wandering noise"),
    "rhythm in the noise": ("model.spread.SHORT_PERIOD", 1, "controller"),
    "noise without its first term": ("model.spread._of_the_first_term", empty, "twin sensors"),
    "still stretches": ("model.noise.lacking_variance", zero, "stuck sensor"),
    "first levels of a count": ("model.space.blocks", empty, "dying counts, latent ar"),
    "lag in place of noise": ("model.selection.Selection._lags_or_noise", second, "dynamic"),
    "paths": ("model.proposals._best_paths", empty, "promotion, quick rise, fading"),
    "merging a staircase": ("model.shift_search.merged", empty, "slow rise, long strike"),
    "an outlier is no path": ("model.proposals.is_outlier", zero, "spikes"),
    "new season or drift": (
        "model.selection.Selection._drift_or_new_season",
        second,
        "weekends, moved wave",
    ),
    "each subset's steps in the noise": (
        "model.shift_tests.ShiftTests._scales",
        lambda _, fit: [fit],
        "peg",
    ),
    "redating": ("model.shift_search.redated", first, "dynamic2, ar+square, kink"),
    "leave out effects": ("model.reference._likeliest_effect", nothing, "counts, months"),
    "exact test at a shift": ("model.transform.ShiftTests", nothing, "local_level"),
    "many clear breaks": ("invariance.breaks.many_breaks", empty, "noise, burst with effect"),
    "windows": ("invariance.scan._Scanner.has_windows", False, "noise, burst with effect"),
    "leak test": ("invariance.scan._Scanner.can_leak", False, "iid, short experiment3"),
    "shared rejections": ("panel.scan.shared_rejections", unshared, "own trends/slope"),
    "level beside persistence": ("panel.level.beside_persistence", unchecked, "wide/"),
    "units' jumps": ("panel.scores.Scores.jump", zero, "persistent/"),
    "noise that follows a term": ("panel.scores._noise_shape", lambda *_: 1.0, "heteroskedastic/"),
    "curves in a panel": ("panel.means.with_curves", first, "curved/"),
    "units' tails": ("panel.steps._student_df", lambda _: 1000.0, "heavy steps/unit"),
}
# Name: another value, and the worlds.
CONSTANTS = {
    "SPARE_ROWS": (2, "short iid, short t3, promotion"),
    "ROWS_PER_PARAMETER": (2, "short iid"),
    "UNTIMED_TREND": (0, "counts, latent ar"),
    "DATE_SHARE": (0.05, "months, ar.5"),
    "OUTLIER_LIMIT": (1000, "outliers"),
    "SHORTEST_EPISODE": (2, "spikes, promotion"),
    "ADMITTED_LEVEL": (0.3, "months, local_level"),
    "SETTLED_LEVEL": (1e-300, "months, ar.5"),
    "GROSS_ERROR": (1e9, "stray"),
    "STEADY": (24, "counts, months"),
    "MOVED_LEVEL": (0.5, "quarters, local_level"),
    "LARGE_COUNT": (0, "counts, bursty counts: family"),
    "HAC_PERSISTENCE": (1, "latent ar, persistent rate"),
    "FEWEST_EVENTS": (0, "rare, binary"),
    "BLOCKS": (1, "whole numbers: family, counts: family, 50 weak"),
    "WIDEST_DISPERSION": (1e9, "sales: family"),
    "WIDEST_SCALE": (1e9, "hetero, fan"),
    "CLIP": (1000, "t3, garch"),
    "FEWEST_TIES": (0, "rounded, inflated"),
    "BANDWIDTH": (0.001, "inflated"),
    "SPLITS": (10, "iid, noise"),
    "TRIM": (0, "iid, t3"),
    "SCAN_SHARE": (0.8, "iid"),
    "SIDE_SHARE": (0.2, "months, ar.5"),
    "SHAPE_SHARE": (1e-6, "fading, moved wave"),
    "SLIGHT_SKEW": (1, "skewed"),
    "SKEW_ROWS": (0, "short skewed"),
    "CLEAR_LEVEL": (1e-300, "iid, noise shocks/"),
    "DATING_LENIENCY": (1, "iid, experiment3"),
    "FAINTER": (1, "iid: interval"),
    "EXPLAINS": (0, "50 weak"),
    "SHARING_LEVEL": (1e-9, "own trends/slope"),
    "BEATS_LINE": (1e9, "twelve dates/level"),
    "DEPENDENCE_LEVEL": (0, "persistent x/"),
    "AS_STABLE": (1e9, "persistent/unit"),
    "LEVEL_SHARE": (0.5, "independent/common"),
    "LOG_GAIN": (1e9, "multiplicative/"),
    "TENTATIVE_LEVEL": (1e-300, "persistent/unit"),
    "LARGE_STEPS": (1e9, "three units/unit"),
}
# These bound the work of a search, and stand beside it. One switch doubles them all.
LIMITS = {
    "explain.mechanism": "MOST_TRIED",
    "inference.robust": "MOST_BREAKS FEW_SUBSETS",
    "invariance.base": "SHORTLIST SCREENING_SPLITS HOPELESS",
    "invariance.breaks": "MOST_SUBSETS",
    "model.choice": "MOST_COLUMNS",
    "model.features": "MOST_LAGS MOST_IN_PRODUCTS",
    "model.noise": "MOST_PASSES",
    "model.proposals": "SEASON_ROWS WORTH_FITTING MOST_MOVES",
    "model.reml": "ROUNDS",
    "model.selection": "MOST_ROUNDS MOST_FEATURES",
    "model.shift_search": "MOST_SHIFTS",
    "panel.noise": "MOST_FACTORS",
    "panel.scores": "MOST_STEPS",
    "panel.units": "MOST_ROUNDS MOST_MOVES MOST_SWEEPS",
    "search.locate": "MOST_CANDIDATES",
}
DAYS, YEARS = pd.date_range("2021", periods=400), pd.date_range("1950", periods=60, freq="YS")
REAL = list(product(["M3", "Tourism"], real_series.PERIODS))
ALTERED = ["promotion", "stray", "whole numbers", "sales", "bursty counts", "persistent rate"]
# Those of origins, the monitor and effects come last, and have scripts of their own.
TUNED = list(filter(str.isupper, vars(tuning)))
assert CONSTANTS.keys() == set(TUNED[: TUNED.index("FIRST_TERMS")])


def series(kind, seed):
    """The data and their causal changes: for one series without any, and for one with."""
    number, n = seed[1] + 10**6 * seed[0], 150 if "short" in kind else 500
    if "experiment" in kind:
        story = simulation.scenario(kind.removeprefix("short "))
        n = 400 if "short" in kind else 1000
        return [(story.simulate(n, seed), story.causal_points(n))]
    kind = kind.removeprefix("short ")
    if kind in ("effect on a trend", "wandering noise"):
        return [dated_trouble(kind, number, change) for change in (False, True)]
    if kind.split()[0] in ("burst", "alternating", "noise"):
        data, truth = worlds.episodes(kind.split()[0], number)
        return [(data if "effect" in kind else data.drop(columns="z"), truth)]
    if kind in shapes.WORLDS:
        return [shapes.world(kind, number, change) for change in (False, True)]
    if kind in ("controller", "twin sensors", "stuck sensor"):
        return [sensor(kind, number)]
    rng = np.random.default_rng([39, number])
    if kind == "dying counts":
        return [(pd.DataFrame({"y": rng.poisson(40 * np.exp(-np.arange(400) / 40))}, DAYS), [])]
    if kind == "few years":  # false alarms are rare, so each run has many series
        each = (worlds.ar(rng.normal(size=60), 0.5) for _ in range(20))
        return [(pd.DataFrame({"y": y}, YEARS), []) for y in each]
    if kind == "inflated":
        return [(more_worlds.tied(kind, n, number).drop(columns="t"), [])]
    if kind == "50 weak":
        return [more_worlds.sparse_graph(50, 2000, number, weak=True)]
    if kind in worlds.DATED | more_worlds.DATED:
        return [dated.draw(kind, seed, change) for change in (False, True)]
    makers = dict.fromkeys(more_worlds.DISCRETE, more_worlds.discrete)
    makers |= dict.fromkeys(more_worlds.MIXED, more_worlds.mixed)
    makers |= dict.fromkeys(ALTERED, altered)
    return [makers.get(kind, worlds.world)(kind, n, number, change) for change in (False, True)]


def dated_trouble(kind, seed, change, n=200):
    """Months with noise whose size wanders; or with a trend, and an effect that steps anyway."""
    rng, t = np.random.default_rng([37, seed]), np.arange(n)
    errors, others = (worlds.ar(rng.standard_normal(n), 0.5) for _ in range(2))
    data = pd.DataFrame({"date": pd.date_range("1990", periods=n, freq="MS")})
    step, truth = 6 * (t >= n // 2), [n // 2] * change
    if kind == "wandering noise":
        sizes = np.exp(0.06 * rng.standard_normal(n).cumsum())
        return data.assign(y=errors * sizes + change * step), truth
    y = t / 5 + errors
    return data.assign(y=y + change * step, z=y + others + step), truth


def sensor(kind, seed, n=1200):
    """Readings from a plant, of which only the stuck sensor has a causal change."""
    rng, t = np.random.default_rng([38, seed]), np.arange(n)
    if kind == "controller":  # it corrects its output on every fifth row
        return pd.DataFrame({"y": worlds.ar(rng.normal(size=n) * (1 + 3 * (t % 5 == 0)), 0.9)}), []
    if kind == "stuck sensor":
        y = worlds.ar(rng.standard_t(10, size=n), 0.7)
        return pd.DataFrame({"y": np.where(t < n // 2, y, y.mean())}), [n // 2]
    # Three lamps are turned up in turn, and each adds flicker to both readings.
    lamps = rng.uniform(0.1, 1, (n, 3)) + (t[:, None] * 4 // n == [1, 2, 3])
    y, twin = lamps.sum(axis=1) + 0.2 * np.sqrt(lamps.prod(axis=1)) * rng.normal(size=(2, n))
    return pd.DataFrame(lamps).add_prefix("x").assign(y=y, twin=twin), []


def altered(kind, n, seed, change):
    """A plain world with one more feature."""
    data, truth = worlds.world("iid", n, seed, change and kind != "promotion")
    if kind == "stray":
        return data.assign(x1=data["x1"].mask(data.index == 77, 9999)), truth
    if kind == "whole numbers":
        return data.assign(y=np.round(3 * data["y"] + 100)), truth
    if kind == "sales":
        return data.assign(y=np.round(np.exp(8 + 0.2 * data["y"]))), truth
    rng = np.random.default_rng([36, seed])
    if kind == "bursty counts":
        return data.assign(y=rng.poisson(np.exp(3 + 0.2 * data["y"]) * rng.gamma(1, 1, n))), truth
    if kind == "persistent rate":
        logs = 2 + 0.2 * data["x1"] + 0.4 * worlds.ar(rng.standard_normal(n), 0.9)
        y = rng.poisson(np.exp(logs + change * (data.index >= n // 2)))
        return pd.DataFrame({"y": y, "x1": data["x1"]}), truth
    spell = (data.index >= 400) & (data.index < 410)
    return data.drop(columns="x3").assign(y=data["y"] + 2.5 * change * spell), [400, 410] * change


def real_trials(seed):
    """A real series and its twin, alone; and the twin between a cause and an effect, also twins."""
    source, frequency = REAL[seed[1] % len(REAL)]
    rng, period = np.random.default_rng(seed), real_series.PERIODS[frequency]
    logs = [picked([seed[0] + k, seed[1] // len(REAL)], source, frequency) for k in range(3)]
    n = min(map(len, logs))
    twins, residuals, noises = zip(*(twin_of(each[:n], period, rng) for each in logs), strict=True)
    units = [surprise(noise, period) for noise in noises]
    at, (y, x, z) = int(n * rng.uniform(0.25, 0.75)), np.divide(twins, np.c_[units])
    step = rng.choice([-1, 1]) * (np.arange(n) >= at)
    dates = pd.date_range("1980", periods=n, freq="MS" if period == 12 else "QS")

    def is_found(truth, only=True, **columns):
        formula = "y ~ x + z" if "x" in columns else "y ~ 1"
        found = ccp(formula, pd.DataFrame(columns, dates)).breakpoints
        is_near = [(abs(found - row) <= real_series.NEAR).any() for row in truth]
        return all(is_near) and (len(found) == len(truth) or not only)

    planted = logs[0][:n] + real_series.IN_REAL * surprise(residuals[0], period) * step
    stepped = y + real_series.IN_TWIN * step
    return [
        partial(is_found, [], y=np.exp(twins[0])),
        partial(is_found, [at], only=False, y=np.exp(planted)),
        partial(is_found, [at], y=np.exp(stepped * units[0])),
        partial(is_found, [at], x=x, y=x + y + 8 * step, z=x + y + z + 8 * step),
        partial(is_found, [], x=x, y=x + y, z=x + y + z + 8 * step),
    ]


def is_right(data, truth, kind):
    """After a colon, the `kind` asks for the family, a short and true interval, or a level."""
    res = ccp(
        "y ~ ." if set(data) - {"y", "date"} else "y ~ 1",
        data,
        time="date" if "date" in data else None,
    )
    if kind in shapes.WORLDS:
        return shapes.is_exact(res.breakpoints, truth, kind) and shapes.is_named(res, kind)
    if "date" in data:
        return dated.is_exact(res.breakpoints, truth, kind)
    if kind.endswith(": interval") and len(res.breakpoints) == len(truth) == 1:
        lower, upper = res.conf_int().iloc[0][["lower", "upper"]]
        return lower <= truth[0] <= upper < lower + len(data) / 5
    if kind.endswith(": family"):
        return ("family" in res.adjustments) == ("counts" in kind)
    if kind.endswith(": at 1%"):
        return res.pvalue > 0.01
    return untidy.is_exact(res.breakpoints, truth)


def worlds_of(kinds):
    """Those that are named; and the real series, unless the switch is for panels alone."""
    named = kinds.split(", ")
    return named if all("/" in kind for kind in named) else [*named, "real"]


def doubled_limits():
    modules = {import_module(f"ccpstats.{module}"): names for module, names in LIMITS.items()}
    return [
        patch.object(module, name, 2 * getattr(module, name))
        for module, names in modules.items()
        for name in names.split()
    ]


# Name: the patches, and the worlds.
SWITCHES = {
    name: ([patch(f"ccpstats.{target}", new)], worlds_of(kinds))
    for name, (target, new, kinds) in MECHANISMS.items()
}
SWITCHES |= {
    f"{name} = {value:g}": ([patch.object(tuning, name, value)], worlds_of(kinds))
    for name, (value, kinds) in CONSTANTS.items()
}
SWITCHES["doubled limits"] = (
    doubled_limits(),
    worlds_of("months, ar.5, ar+square, alternating, slow rise, persistent/unit"),
)


@contextmanager
def switched(name):
    with ExitStack() as stack:
        for each in SWITCHES[name][0]:
            stack.enter_context(each)
        yield


def ablation(seed, kind, names):
    """The plain call on one world, and again with each switch that is there for it."""
    rows, (world, is_panel, change) = [], kind.partition("/")
    if is_panel:
        trials = [partial(panels.is_all_right, world, seed, change or None)]
    elif kind == "real":
        trials = real_trials(seed)
    else:
        trials = [partial(is_right, *case, kind) for case in series(kind.partition(":")[0], seed)]
    for trial in trials:
        usual = trial()
        for name in (name for name in names if kind in SWITCHES[name][1]):
            with switched(name):
                other = trial()
            rows.append({"switch": name, "lost": usual and not other, "won": other and not usual})
    return rows


if __name__ == "__main__":
    args = arguments(__doc__, runs=80, parts=[name.partition(" = ")[0] for name in SWITCHES])
    names = [name for name in SWITCHES if name.partition(" = ")[0] in args.only]
    kinds = dict.fromkeys(kind for name in names for kind in SWITCHES[name][1])
    runs = repeat(partial(ablation, names=names), [{"kind": kind} for kind in kinds], args)
    counts = {"series": ("won", len), "lost": ("lost", "sum"), "won": ("won", "sum")}
    real, simulated = (
        runs[mask].groupby("switch").agg(**counts).astype("Int64")
        for mask in (runs["kind"] == "real", runs["kind"] != "real")
    )
    table = real.add_prefix("real: ").join(simulated.add_prefix("worlds: "), how="right")
    show("Series that are lost and won by each switch", table.loc[names])
