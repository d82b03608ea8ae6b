"""Time ccpstats, its peers and statsmodels' own fit in one run, with each one's answer."""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import joblib
import numpy as np
import pandas as pd
import peers
import statsmodels.formula.api as smf
import systems
import worlds
from common import FORMULA, show
from scipy.signal import lfilter
from statsmodels.tsa.seasonal import MSTL
from threadpoolctl import threadpool_limits
from twins import picked

from ccpstats import CCPWarning, breakpoints, ccp, ccp_by, ccp_each, monitor, simulation

warnings.simplefilter("ignore", CCPWarning)
threadpool_limits(1)


def experiment3(n, seed, terms=4):
    """The scenario's data, padded to `terms` covariates with unrelated ones."""
    data = simulation.scenario("experiment3").simulate(n, seed)
    rng = np.random.default_rng([seed, 1])
    others = {f"x{number}": rng.normal(size=n) for number in range(5, terms + 1)}
    return data.join(pd.DataFrame(others, data.index))


def long_series(n, seed):
    """AR(2) noise. x1 shifts at 0.3 n, a slope at 0.5 n, and x4, an effect of y, at 0.7 n."""
    rng, t = np.random.default_rng(seed), np.arange(n) / n
    x = rng.normal(size=(n, 4))
    x[:, 0] += t >= 0.3
    noise = lfilter([1], [1, -0.5, -0.2], rng.normal(size=n))
    y = x[:, :3].sum(axis=1) + 0.5 * (t >= 0.5) * x[:, 1] + noise
    x[:, 3] += 0.5 * y + (t >= 0.7)
    return pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(y=y)


def with_factor(data, levels, seed):
    rng = np.random.default_rng([seed, 2])
    g = rng.integers(levels, size=len(data))
    return data.assign(g=g, y=data["y"] + rng.normal(size=levels)[g])


def fit_seconds(data, count, formula=FORMULA):
    """The mean time of one `smf.ols` fit, and no answer."""
    seconds, _ = timed(lambda: [smf.ols(formula, data).fit().df_model for _ in range(count)])
    return seconds / count, []


def timed(call):
    start = time.perf_counter()
    answer = call()
    return time.perf_counter() - start, answer


def race(title, contestants, rounds=15, patience=5):
    """Take turns, so that a busy moment slows all alike. One who is slow stops early.

    Each contestant returns its seconds and its answer. The ratios are to the first one's time.
    """
    times, answers = {name: [] for name in contestants}, {}
    for _ in range(rounds):
        for name, contestant in contestants.items():
            if sum(times[name]) < patience:
                try:
                    seconds, answer = contestant()
                    answers[name] = " ".join(str(int(row)) for row in answer)
                    times[name].append(seconds)
                except peers.Absent:
                    answers[name] = "skipped: not installed"
    seconds = pd.Series(
        {name: pd.Series(taken, dtype=float).median() for name, taken in times.items()}
    )
    ratios = (seconds / seconds.iloc[0]).map("{:.2f}".format, na_action="ignore")
    table = pd.DataFrame({"seconds": seconds, "ratio": ratios, "answer": pd.Series(answers)})
    show(f"{title}; median times", table.loc[list(contestants)].rename_axis("call"))


def dating(seed):
    data = experiment3(1000, seed)
    found = breakpoints(FORMULA, data).breakpoints
    with suppress(peers.Absent):
        peers.skchange(data[:200])  # so that numba has compiled
    contestants = {
        "breakpoints()": partial(timed, lambda: breakpoints(FORMULA, data).breakpoints),
        "strucchange": lambda: peers.strucchange(data),
        "ruptures, told the number": partial(timed, lambda: peers.ruptures(data, len(found))),
        "skchange PELT": partial(timed, lambda: peers.skchange(data)),
    }
    race("Structural breaks, n = 1000, regimes of at least 150 rows", contestants)


def causal(seed):
    calls = {"fastcpd.lm": peers.fastcpd, "ccp().summary()": summarised}
    calls["with adjust=False"] = partial(summarised, adjust=False)
    # The race turns on the data, so it is run on several sets.
    for number in range(3):
        data = experiment3(4000, seed + number)
        contestants = {name: partial(timed, partial(call, data)) for name, call in calls.items()}
        race(f"n = 4000, data set {number + 1}", contestants, rounds=7)


def real(seed, count=60):
    """Monthly series from the M3 and tourism competitions, each against its own fit."""

    def fits(source, number):
        y = np.exp(picked((seed, number), source, "monthly"))
        data = pd.DataFrame({"y": y}, pd.date_range("1980", periods=len(y), freq="MS"))
        seconds, _ = timed(partial(summarised, data, "y ~ 1"))
        return {"seconds": seconds, "fits": seconds / fit_seconds(data, 5, "y ~ 1")[0]}

    runs = pd.DataFrame(fits(source, k) for source in ("M3", "Tourism") for k in range(count))
    show(f"{len(runs)} real series", runs.quantile([0.5, 0.9]).rename_axis("quantile"))


def factors(seed):
    data = experiment3(4000, seed)
    calls = {"no keep": partial(summarised, data)} | {
        f"{k} levels": partial(summarised, with_factor(data, k, seed), FORMULA, keep="C(g)")
        for k in (200, 400)
    }
    race("A kept factor, n = 4000", {n: partial(timed, call) for n, call in calls.items()}, 5, 15)


def long(seed):
    data = long_series(200_000, seed)
    contestants = {
        "a fit": partial(fit_seconds, data, 10),
        "ccp().summary()": partial(timed, partial(summarised, data)),
    }
    race("200,000 rows with AR(2) noise", contestants, 3, 30)


def hourly(seed, patience=3):
    """MSTL takes many minutes, so it is stopped once it has had so many times as long."""
    dates = pd.date_range("2015", periods=5 * 8766, freq="h")
    t, noise = np.arange(len(dates)), np.random.default_rng(seed).normal(size=len(dates))
    y = 3 * np.sin(2 * np.pi * t / 24) + np.cos(4 * np.pi * t / 24) + 2 * (dates.day_of_week < 5)
    y += 4 * np.cos(2 * np.pi * t / 8766) + lfilter([1], [1, -0.5], noise) + (t >= len(t) // 2)
    seconds, found = timed(partial(summarised, pd.DataFrame({"y": y}, dates), "y ~ 1"))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(timed, [time.time])  # so that its start does not count
        job = pool.apply_async(MSTL(y, periods=(24, 168, 8766)).fit)
        theirs, _ = timed(partial(job.wait, patience * seconds))
        outcome = "done" if job.ready() and job.get() else "stopped"
    table = {"seconds": [seconds, theirs], "answer": [" ".join(map(str, found)), outcome]}
    show("Five years of hours", pd.DataFrame(table, pd.Index(["ccp()", "MSTL"], name="call")))


def updates(seed, count=20):
    """The terms are causes and nothing changes, so all 16 subsets stand."""
    data = pd.DataFrame(np.random.default_rng(seed).normal(size=(500, 4)), columns=range(1, 5))
    data = data.add_prefix("x")
    data["y"] = data.sum(axis=1) + np.random.default_rng([seed, 1]).normal(size=500)
    watch, rows = monitor(FORMULA, data[:200]), iter([data[k : k + 1] for k in range(200, 500)])

    def one_row():
        seconds, _ = timed(lambda: [watch.update(next(rows)) for _ in range(count)])
        return seconds / count, [len(watch.standing)]

    contestants = {"a fit of 200 rows": partial(fit_seconds, data[:200], count), "update": one_row}
    race("Monitor.update() of one row; the answer is the subsets standing", contestants)


def robust(seed):
    for count in (4, 7, 10):
        data = experiment3(1000, seed, count)
        calls = {
            kind: partial(summarised, data, cov_type=kind) for kind in ("nonrobust", "HC", "HAC")
        }
        race(
            f"n = 1000, {count} terms", {n: partial(timed, call) for n, call in calls.items()}, 3, 3
        )


def untidy(seed):
    kinds = ("iid", "dynamic", "curved", "garch", "binary", "counts")
    sets = {kind: worlds.world(kind, 4000, seed, change=True)[0] for kind in kinds}
    race(
        "Untidy worlds, n = 4000",
        {k: partial(timed, partial(summarised, d)) for k, d in sets.items()},
        5,
    )


def seeded(seed):
    def search(engine):
        return timed(lambda: ccp(FORMULA, data, method="seeded", engine=engine).breakpoints)

    data = experiment3(1000, seed)
    race("Seeded, n = 1000", {name: partial(search, name) for name in ("moments", "statsmodels")})


def summarised(data, formula="y ~ .", **options):
    res = ccp(formula, data, progress=False, **options)
    str(res.summary())
    return res.breakpoints


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak // (2**20 if sys.platform == "darwin" else 2**10)


def footprint(n, terms, seed):
    """Time an analysis with its summary, and read this process's peak memory."""
    summarised(experiment3(200, seed))
    data = experiment3(n, seed, terms) if terms else long_series(n, seed)
    runs = [timed(lambda: summarised(data)) for _ in range(1 if n > 10**5 else 3)]
    return {
        "rows": f"{n:,}",
        "terms": data.shape[1] - 1,
        "seconds": np.median([seconds for seconds, _ in runs]),
        "peak MB": peak_megabytes(),
        "answer": " ".join(map(str, runs[0][1])),
    }


def growth(title, sizes, seed):
    rows = []
    for n, terms in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows.append(process.submit(footprint, n, terms, seed).result())
    table = pd.DataFrame(rows).set_index("rows")
    ratios = table["seconds"] / table["seconds"].shift()
    table.insert(2, "ratio", ratios.map("{:.1f}".format, na_action="ignore"))
    show(f"{title}: ccp() with summary(); each ratio is to the row above", table)


def rows(seed):
    growth("More rows, with AR(2) noise", [(10**power, None) for power in (5, 6)], seed)


def terms(seed):
    growth("More terms", [(2000, 4), (2000, 100)], seed)


def imports(seed):
    def load(module):
        seconds, _ = timed(
            lambda: subprocess.check_call([sys.executable, "-c", f"import {module}"])
        )
        return seconds, []

    modules = ["statsmodels.formula.api", "statsmodels.api", "ccpstats"]
    race("Starting Python and importing", {name: partial(load, name) for name in modules})


def groups(seed, count=500, n=200):
    panel = pd.concat(experiment3(n, seed + firm).assign(firm=firm) for firm in range(count))
    analyse, first = partial(ccp_by, FORMULA, panel, "firm", progress=False), experiment3(n, seed)
    before, _ = fit_seconds(first, 200)
    runs = {"one worker": timed(lambda: analyse().table)}
    fit = (before + fit_seconds(first, 200)[0]) / 2
    runs["n_jobs=2"] = timed(lambda: analyse(n_jobs=2).table)
    with suppress(ImportError):
        from distributed import Client

        with (
            Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None),
            joblib.parallel_config(backend="dask"),
        ):
            runs["Dask, two workers"] = timed(lambda: analyse().table)
    table = pd.DataFrame({"seconds": {name: seconds for name, (seconds, _) in runs.items()}})
    table["fits a series"] = table["seconds"] / count / fit
    table["times as fast"] = table["seconds"].iloc[0] / table["seconds"]
    table["same table"] = [found.equals(runs["one worker"][1]) for _, found in runs.values()]
    show(f"ccp_by().table on {count} series of {n} rows", table.rename_axis("run"), digits=2)


def each(seed, tables=()):
    """The loop only dates each variable's changes: it finds no shapes and no followers."""

    def loop(data):
        alpha = 0.05 / data.shape[1]
        found = (ccp(f"{name} ~ .", data, alpha=alpha, progress=False) for name in data)
        return sorted(row for result in found for row in result.breakpoints)[:5]

    def table(data):
        return ccp_each("~ .", data, progress=False).table["position"][:5]

    sets = {kind: systems.system(kind, seed, 33, 480).data for kind in systems.KINDS}
    for name, data in (sets | {path: pd.read_csv(path) for path in tables}).items():
        calls = {"a loop over ccp()": loop, "ccp_each().table": table}
        contestants = {call: partial(timed, partial(job, data)) for call, job in calls.items()}
        race(f"{name}: {data.shape[1]} variables of {len(data)} rows", contestants, 3, 20)


def wide_footprint(seed):
    data = systems.system("autocorrelated", seed, 100, 2000).data
    seconds, _ = timed(lambda: str(ccp_each("~ .", data, progress=False).summary()))
    return {"variables": 100, "rows": "2,000", "seconds": seconds, "peak MB": peak_megabytes()}


def variables(seed):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        row = process.submit(wide_footprint, seed).result()
    show("ccp_each() with summary()", pd.DataFrame([row]).set_index("variables"))


def corners(seed):
    """The slowest kinds of call within docs/limits.md, once each."""
    data, rng = experiment3(4000, seed), np.random.default_rng(seed)
    factor, many = with_factor(data, 200, seed), experiment3(4000, seed, 100)
    others = " + ".join(many.columns.drop(data.columns))
    calls = {
        "499 terms, screened": partial(summarised, experiment3(4000, seed, 499)),
        "100 terms, max_terms=1": partial(summarised, many, max_terms=1),
        "96 kept terms": partial(summarised, many, FORMULA, keep=others),
        "an optional factor of 490 levels": partial(
            summarised, with_factor(data, 490, seed), f"{FORMULA} + C(g)"
        ),
        "200 kept levels, autocorrelated noise": partial(
            summarised,
            factor.assign(y=factor["y"] + lfilter([2], [1, -0.7], rng.normal(size=4000))),
            FORMULA,
            keep="C(g)",
        ),
        "100 kept levels, HAC": partial(
            summarised, with_factor(data, 100, seed), FORMULA, keep="C(g)", cov_type="HAC"
        ),
    }
    race("Many columns, n = 4000", {name: partial(timed, call) for name, call in calls.items()}, 1)


# Memory goes first: a child process inherits the peak that its parent has reached.
_PARTS = rows, terms, variables, long, hourly, dating, causal, real, factors, untidy, updates
PARTS = {part.__name__: part for part in (*_PARTS, groups, each, corners, robust, seeded, imports)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other data")
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--tables", nargs="+", default=[], help="more CSV files for the part each")
    args = parser.parse_args()
    PARTS["each"] = partial(each, tables=args.tables)
    for name in args.only:
        PARTS[name](args.seed)
