"""Changes that build up, fade, end or fall in the season: how often just one is found, and named.

The worlds are simulated. ``real_series.py --only shapes`` plants such changes in real noise.
"""

import numpy as np
import pandas as pd
import panel_worlds
import worlds
from common import arguments, repeat, show

from ccpstats import ccp

# The name in compare(), and the rows by which the date may be early and late.
WORLDS = {
    "quick rise": ("gradual", 4, 10),
    "slow rise": ("gradual", 15, 50),
    "fading": ("temporary", 2, 2),
    "strike": ("temporary", 2, 2),
    "long strike": ("temporary", 2, 2),
    "weekends": ("season", 10, 10),
    "moved wave": ("season", 12, 12),
    "growing wave": ("season", 12, 12),
    "spikes": ("temporary", 2, 2),
    "peg": ("step", 2, 2),
}
IN_UNITS = {"gradual": "gradual", "fading": "temporary", "episode": "temporary"}


def path(shape, ages, length):
    """From 0 before the change to 1 at its height. It rises, halves or lasts over `length` rows."""
    paths = {
        "step": 1.0,
        "gradual": np.minimum((ages + 1) / length, 1),
        "fading": 0.5 ** (np.abs(ages) / length),
        "episode": ages < length,
    }
    return (ages >= 0) * paths[shape]


def world(kind, seed, change):
    """Days or months with AR(1) noise of 0.3, and the rows of their causal changes."""
    rng, n = np.random.default_rng([38, seed]), 240 if "wave" in kind or kind == "peg" else 500
    t, at = np.arange(n), int(n * rng.uniform(0.35, 0.65))
    shocks = rng.standard_t(3, n) / np.sqrt(3) if kind == "spikes" else rng.standard_normal(n)
    noise, ages = worlds.ar(shocks, 0.3), t - at if change else t - n
    data = pd.DataFrame({"date": pd.date_range("2000", periods=n, freq="D" if n == 500 else "MS")})
    weekend, late = data["date"].dt.day_of_week >= 5, ages >= 0
    if kind == "peg":  # the noise grows as well, which shows only beside the cause
        x = 3 * rng.standard_normal(n).cumsum()
        return data.assign(x=x, y=x + noise * np.where(late, 2, 0.3) + 20 * late), [at] * change
    means = {
        "quick rise": 6 * path("gradual", ages, 10),
        "slow rise": 6 * path("gradual", ages, 50),
        "fading": 6 * path("fading", ages, 8),
        "spikes": 6 * path("fading", ages, 8),
        "strike": -5 * path("episode", ages, 12),
        "long strike": -5 * path("episode", ages, 120),
        "weekends": (2.5 * late - 8) * weekend,
        "moved wave": 5 * np.sin(2 * np.pi * (t - late) / 12),
        "growing wave": (3 + 3 * t / n + 3 * late) * np.sin(2 * np.pi * t / 12),
    }
    ends = {"strike": [at + 12], "long strike": [at + 120]}.get(kind, [])
    return data.assign(y=means[kind] + noise), [at, *ends] * change


def is_exact(found, truth, kind):
    _, early, late = WORLDS[kind]
    errors = np.subtract(found, truth) if len(found) == len(truth) else np.array([np.inf])
    return bool(np.all((-early <= errors) & (errors <= late)))


def is_named(res, kind):
    return set(res.compare().query("verdict == 'causal'")["shape"]) <= {WORLDS[kind][0]}


def series(seed, kind):
    number, formula = seed[1] + 10**6 * seed[0], "y ~ x" if kind == "peg" else "y ~ 1"
    (calm, _), (data, truth) = (world(kind, number, change) for change in (False, True))
    res = ccp(formula, data, time="date")
    is_right = is_exact(res.breakpoints, truth, kind)
    return {
        "false alarms": len(ccp(formula, calm, time="date").breakpoints) > 0,
        "exact": is_right,
        "named": is_named(res, kind) if is_right else np.nan,
    }


def units(seed, kind):
    """One of 50 firms falls by 6 in 1992: over six years, halving every three, or for five."""
    data = panel_worlds.panel_world("common_shocks", seed[1] + 10**6 * seed[0], None)[0]
    length = {"gradual": 6, "fading": 3, "episode": 5}[kind]
    data["y"] -= 6 * (data["firm"] == 7) * path(kind, data["year"] - 1992, length)
    table = ccp("y ~ x1 + x2 + x3", data, time="year", unit="firm").units()
    table = table.query("verdict == 'causal' and unit == 7")
    is_right = len(table) == 1 and 1989 <= table["date"].item() <= 1997
    return {
        "exact": is_right,
        "named": table["shape"].item() == IN_UNITS[kind] if is_right else np.nan,
    }


if __name__ == "__main__":
    args = arguments(__doc__, runs=40, parts=["series", "units"])
    for trial, kinds in (series, WORLDS), (units, IN_UNITS):
        if trial.__name__ in args.only:
            table = repeat(trial, [{"kind": kind} for kind in kinds], args)
            table = table.set_index("kind").astype(float).groupby("kind", sort=False).mean()
            show(f"{trial.__name__}, {args.runs} runs", table, 2)
