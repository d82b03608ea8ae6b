"""Untidy data in other forms than `worlds`: mixed troubles, other lags, other shapes, and ties."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from worlds import ar, garch

MIXED = [
    *["ar2", "seasonal", "negative", "delayed", "dynamic2", "sine", "exp", "product", "fan"],
    *["arch", "t3", "skewed", "ar+square", "ar+fan", "dynamic+spikes", "square+garch"],
    "ar+square+fan+spikes",
    "slow",
]
TIED = ["poisson", "inflated", "rare"]


def mixed(kind, n, seed, change=False):
    """Covariates shift at 0.25 n and 0.75 n. With `change`, so does y's equation, at 0.55 n."""
    rng, parts = np.random.default_rng([31, seed]), kind.split("+")
    t = np.arange(n) / n
    late = (t >= 0.55) * change
    x1 = ar(rng.standard_normal(n), 0.4) + 1.2 * (t >= 0.25)
    x2 = rng.standard_normal(n) - 0.4 * x1 + (t >= 0.75)
    shapes = {
        "square": 0.3 * x2**2,
        "sine": np.sin(1.5 * x1),
        "exp": 0.5 * np.exp(0.6 * x1),
        "product": 0.4 * x1 * x2,
        "delayed": 0.8 * np.roll(x1, 2),
    }
    mean = x1 + (0.7 + 0.4 * late) * x2 + 0.8 * late + sum(shapes.get(part, 0) for part in parts)
    draws = {
        "garch": lambda: garch(rng, n, 0.15, 0.8),
        "arch": lambda: garch(rng, n, 0.5, 0),
        "slow": lambda: (ar(rng.standard_normal(n), 0.95) + rng.standard_normal(n)) / np.sqrt(2),
        "t3": lambda: rng.standard_t(3, n) / np.sqrt(3),
        "skewed": lambda: rng.exponential(size=n) - 1,
    }
    noise = next((draws[p]() for p in parts if p in draws), rng.standard_normal(n))
    if "fan" in parts:
        noise *= 0.4 + 0.6 * np.abs(x2)
    echoes = {"ar": [0.6], "ar2": [0.3, 0.4], "seasonal": [0, 0, 0, 0.6], "negative": [-0.5]}
    for slopes in (np.array(echoes[part]) for part in parts if part in echoes):
        noise = lfilter([0.8], np.append(1, -slopes), noise)
    y = mean + noise
    for slopes in ({"dynamic": [0.5], "dynamic2": [0.2, 0.4]}.get(part) for part in parts):
        y = lfilter([1], np.append(1, -np.array(slopes)), y) if slopes else y
    x3 = (1 + (t >= 0.75)) * y / y.std() + rng.standard_normal(n)
    if "spikes" in parts:
        y = y + (rng.random(n) < 0.01) * rng.choice([-25, 25], n)
    frame = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "x3": x3})
    return frame, [int(np.argmax(t >= 0.55))] * change


def tied(kind, n, seed):
    """A response that is mostly zero and never changes, beside a trend and a covariate."""
    rng = np.random.default_rng([32, seed])
    y = {
        "poisson": rng.poisson(0.3, n),
        "inflated": (rng.random(n) < 0.3) * rng.lognormal(size=n),
        "rare": rng.random(n) < 0.05,
    }[kind]
    return pd.DataFrame({"y": y * 1.0, "x": rng.normal(size=n), "t": np.arange(n)})
