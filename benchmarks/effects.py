"""Known spans, effects and forecasts where nothing happened, in simulated series and panels.

real_series.py has the same on real series.
"""

from unittest.mock import patch

import numpy as np
import pandas as pd
import worlds
from common import arguments, repeat, show

from ccpstats import ccp, ccp_test

ROWS, FIRST, HORIZON = 160, 120, 12
NOISES = ["white", "AR(1) of 0.6", "wandering"]
KINDS = [*NOISES, "straight trend", "logs", "small counts", "successes"]


def noise(kind, rng, rows):
    errors = rng.standard_normal(rows)
    if kind == "wandering":
        return errors + rng.standard_normal(rows).cumsum() / 4
    return worlds.ar(errors, 0.6) if kind.startswith("AR") else errors


def covers_zero(effect):
    """Whether the total's interval does, and its half-width for each row."""
    lower, upper = effect[["cumulative_lower", "cumulative_upper"]].iloc[-1]
    return lower <= 0 <= upper, (upper - lower) / 2 / len(effect)


def series(seed, kind):
    rng, dates = np.random.default_rng(seed), pd.date_range("2000", periods=ROWS, freq="MS")
    x, errors = rng.standard_normal(ROWS), noise(kind, rng, ROWS)
    responses = {
        "straight trend": x + errors + np.arange(ROWS) / 20,
        "logs": np.exp(3 + (x + errors) / 2),
        "small counts": rng.poisson(np.exp(x / 5)),
        "successes": rng.binomial(200, 1 / (1 + np.exp(1 - x / 5 - errors / 3))),
    }
    data = pd.DataFrame({"y": responses.get(kind, x + errors), "x": x, "size": 200}, dates)
    options = {"trials": "size"} if kind == "successes" else {}
    later = data[FIRST : FIRST + HORIZON]
    long, short = (
        ccp_test("y ~ x", data, at=later.index[0], until=later.index[last], **options)
        for last in (-1, 1)
    )
    ahead = ccp("y ~ x", data[:FIRST], **options).forecast(later.drop(columns="y"))
    return {
        "false alarms, 12 rows": long.pvalue < 0.05,
        "false alarms, 2 rows": short.pvalue < 0.05,
        "total covers 0": covers_zero(long.effect())[0],
        "forecast band covers": later["y"].between(ahead["lower"], ahead["upper"]).mean(),
    }


def unit(seed, kind, units, earlier=11, later=8):
    """One unit's effect, with the noise that all units share, and with its own alone."""
    rng, years = np.random.default_rng(seed), earlier + later
    errors = np.array([noise(kind, rng, years) for _ in range(units)])
    y = errors + rng.standard_normal(years) + rng.standard_normal((units, 1))
    firm, year = np.indices(y.shape).reshape(2, -1)
    data = pd.DataFrame({"y": y.ravel(), "firm": firm, "year": 1980 + year})
    res = ccp("y ~ 1", data, time="year", unit="firm")
    shared = covers_zero(res.effect(1980 + earlier, unit=0))
    with patch("ccpstats.panel.effects._shared_noise", return_value=None):
        alone = covers_zero(res.effect(1980 + earlier, unit=0))
    names = ["total covers 0", "half-width", "alone: covers", "alone: half-width"]
    return dict(zip(names, [*shared, *alone], strict=True))


if __name__ == "__main__":
    args = arguments(__doc__, runs=100, parts=["series", "units"])
    if "series" in args.only:
        runs = repeat(series, [{"kind": kind} for kind in KINDS], args)
        show("Series without a change", runs.groupby("kind", sort=False).mean(), 2)
    if "units" in args.only:
        runs = repeat(unit, [{"kind": k, "units": n} for k in NOISES for n in (4, 30)], args)
        show("A unit without a change", runs.groupby(["kind", "units"], sort=False).mean(), 2)
