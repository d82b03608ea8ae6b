"""What the benchmarks share: seeded runs in parallel, scoring, and Markdown tables."""

import argparse
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import ccpstats

FORMULA = "y ~ x1 + x2 + x3 + x4"


def arguments(description, runs, parts=(), out=None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs, help=f"default: {runs}")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other data")
    parser.add_argument("--jobs", type=int, default=-1, help="workers (default: all cores)")
    if parts:
        parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    if out:
        parser.add_argument("--out", type=Path, default=out, help="the folder for the figures")
    return parser.parse_args()


def repeat(trial, cases, args):
    """Call ``trial(seed, **case)`` for each case and run; each returns a dict or a list of them."""
    tasks = [(case, run) for case in cases for run in range(args.runs)]
    calls = (delayed(_quietly)(trial, case, [args.seed, run]) for case, run in tasks)
    outcomes = Parallel(args.jobs, return_as="generator")(calls)
    bar = tqdm(outcomes, total=len(tasks), disable=None, leave=False)
    return pd.DataFrame([row for rows in bar for row in rows])


def _quietly(trial, case, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ccpstats.CCPWarning)
        rows = trial([*seed, zlib.crc32(repr(case).encode())], **case)
    return [case | row for row in (rows if isinstance(rows, list) else [rows])]


def recovered(found, truth, n):
    """Exactly the right number of changes, each within 2% of n."""
    return len(found) == len(truth) and bool(np.all(np.abs(np.subtract(found, truth)) <= 0.02 * n))


def show(title, table, digits=3):
    """Print a table as Markdown."""
    table = table.reset_index()
    rows = [
        ["" if pd.isna(v) else f"{v:.{digits}f}" if isinstance(v, float) else str(v) for v in row]
        for row in table.itertuples(index=False)
    ]
    print(f"\n{title}\n")
    for cells in [map(str, table.columns), ["---"] * table.shape[1], *rows]:
        print(f"| {' | '.join(cells)} |", flush=True)
