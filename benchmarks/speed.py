"""Time ccpstats and its peers in one run on experiment3, with each one's answer."""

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

import numpy as np
import pandas as pd
import peers
import worlds
from common import FORMULA, show

from ccpstats import CCPWarning, breakpoints, ccp, ccp_by, simulation

warnings.simplefilter("ignore", CCPWarning)


def experiment3(n, seed, terms=4):
    """The scenario's data, padded to `terms` covariates with unrelated ones."""
    data = simulation.scenario("experiment3").simulate(n, seed)
    rng = np.random.default_rng([seed, 1])
    return data.assign(**{f"x{number}": rng.normal(size=n) for number in range(5, terms + 1)})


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
    seconds = pd.Series({name: pd.Series(own, dtype=float).median() for name, own in times.items()})
    ratios = (seconds / seconds.iloc[0]).map("{:.1f}".format, na_action="ignore")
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
    calls = {
        "ccp()": lambda data: ccp(FORMULA, data).breakpoints,
        "ccp(adjust=False).summary()": partial(summarised, adjust=False),
        "ccp().summary()": summarised,
        "fastcpd.lm": peers.fastcpd,
    }
    # The race turns on the data, so it is run on several sets.
    for number in range(3):
        data = experiment3(4000, seed + number)
        contestants = {name: partial(timed, partial(call, data)) for name, call in calls.items()}
        race(f"n = 4000, data set {number + 1}", contestants, rounds=5)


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


def summarised(data, **options):
    res = ccp("y ~ .", data, progress=False, **options)
    str(res.summary())
    return res.breakpoints


def footprint(n, terms, seed):
    """Time an analysis with its summary, and read this process's peak memory."""
    summarised(experiment3(200, seed))
    data = experiment3(n, seed, terms) if terms else worlds.world("ar.5", n, seed, change=True)[0]
    runs = [timed(lambda: summarised(data)) for _ in range(1 if n > 10**5 else 3)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "rows": f"{n:,}",
        "terms": data.shape[1] - 1,
        "seconds": np.median([seconds for seconds, _ in runs]),
        "peak MB": peak // (2**20 if sys.platform == "darwin" else 2**10),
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
    growth("More rows, in the ar.5 world", [(10**power, None) for power in (4, 5, 6)], seed)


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


def groups(seed, count=100, n=200):
    panel = pd.concat(experiment3(n, seed + firm).assign(firm=firm) for firm in range(count))
    table = pd.DataFrame({"workers": [1, 2]})
    runs = [
        timed(partial(ccp_by, FORMULA, panel, "firm", n_jobs=jobs)) for jobs in table["workers"]
    ]
    table["seconds"] = [seconds for seconds, _ in runs]
    table["series a second"] = count / table["seconds"]
    table["same table"] = [found.table.equals(runs[0][1].table) for _, found in runs]
    show(f"ccp_by() on {count:,} series of {n} rows", table.set_index("workers"), digits=1)


# Memory goes first: a child process inherits the peak that its parent has reached.
PARTS = {
    part.__name__: part
    for part in (rows, terms, dating, causal, robust, untidy, seeded, imports, groups)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other data")
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    args = parser.parse_args()
    for name in args.only:
        PARTS[name](args.seed)
