"""Untidy data in other forms than `worlds`: mixed troubles, other lags, other shapes, and ties."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit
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


DISCRETE = ["rare", "negative binomial", "latent ar", "feedback", "exposure"]


def discrete(kind, n, seed, change=False):
    """0/1 or counts. Covariates shift at 0.3 n and 0.7 n; with `change`, so does y's equation."""
    rng, t = np.random.default_rng([33, seed]), np.arange(n) / n
    late = (t >= 0.5) * change
    x1 = ar(rng.standard_normal(n), 0.5) + 1.5 * (t >= 0.3)
    x2 = 0.5 * x1 + rng.standard_normal(n) * (1 + 0.5 * (t >= 0.7))
    mean = (1 + 0.5 * late) * x1 + 0.5 * x2 + 0.5 * late
    rate, size = np.exp(0.35 * mean + 0.3 * late), np.exp(rng.normal(size=n) / 2 + t)
    if kind == "rare":
        y = rng.random(n) < expit(0.5 * mean - 3.95 + 2 * late)
    elif kind == "feedback":
        y = np.zeros(n)
        for row in range(n):
            y[row] = rng.poisson(rate[row] * (1 + y[row - 1]) ** 0.4)
    else:
        factors = {
            "negative binomial": rng.gamma(3, 1 / 3, n),
            "latent ar": np.exp(0.4 * ar(rng.standard_normal(n), 0.7)),
            "exposure": size,
        }
        y = rng.poisson(rate * factors[kind])
    x3 = (1 - 0.7 * (t >= 0.7)) * y / y.std() * 1.5 + rng.standard_normal(n)
    frame = pd.DataFrame({"y": y * 1.0, "x1": x1, "x2": x2, "x3": x3})
    return frame.assign(size=size) if kind == "exposure" else frame, [n // 2] * change


def sparse_graph(terms, n, seed, change=False, weak=False):
    """Y has three causes and two effects. A cause shifts, an effect changes, and so do others.

    With `weak`, the cause that shifts has a small slope.
    """
    rng, t = np.random.default_rng([34, seed]), np.arange(n) / n
    place = terms // 2
    weights = rng.uniform(0.5, 1.2, (terms + 1,) * 2) * rng.choice([-1, 1], (terms + 1,) * 2)
    edges = np.tril(rng.random(weights.shape) < 2 / terms, -1)
    causes, effects = rng.choice(place, 3, False), place + 1 + rng.choice(terms - place, 2, False)
    edges[place], edges[:, place] = False, False
    edges[place, causes] = edges[effects, place] = True
    weights *= edges
    if weak:
        weights[place, causes[0]] = 0.12
    values = rng.standard_normal((terms + 1, n))
    values[causes[0]] += (3 if weak else 1.5) * (t >= 0.25)
    values[effects[0]] += 2 * (t >= 0.75)
    for other in rng.choice(np.delete(np.arange(terms + 1), place), 5, False):
        values[other] += 1.5 * (t >= rng.uniform(0.1, 0.9))
    values[place] += change * (t >= 0.5)
    for row in range(terms + 1):
        values[row] += weights[row] @ values
    names = [f"x{number}" for number in rng.permutation(terms + 1)]
    names[place] = "y"
    return pd.DataFrame(values.T, columns=names).sort_index(axis=1), [n // 2] * change


DATED = {  # kind: frequency, rows
    "working days": ("B", 500),
    "s-curve": ("MS", 200),
    "drifting slope": ("MS", 200),
    "drifting season": ("MS", 216),
    "seasonal noise": ("D", 1100),
    "heavy tails": ("W", 260),
    "scattered": ("D", 900),
    "daily counts": ("D", 500),
    "daily 0/1": ("D", 1200),
    "new slope": ("MS", 192),
    "new noise": ("D", 500),
    "no dates": ("MS", 180),
}


def dated(kind, seed, change=False):
    """Other forms of calendar and trend than those of `worlds`. x shifts at 0.25 n.

    With `change`, y's level steps near 0.6 n; or its slope on x or its noise does, if so named.
    """
    rng = np.random.default_rng([35, seed])
    frequency, n = DATED[kind]
    date, t = pd.date_range("1995-01-02", periods=n, freq=frequency), np.arange(n)
    late = change * (t >= (at := int(n * rng.uniform(0.5, 0.7))))
    x, noise = ar(rng.standard_normal(n), 0.3) + 1.5 * (t >= n / 4), rng.standard_normal(n)
    pattern, year = rng.normal(0, 2, 13), np.cos(2 * np.pi * date.day_of_year.to_numpy() / 365.25)
    usual = pattern[date.month if frequency == "MS" else date.day_of_week] + 5 * t / n
    time = {
        "s-curve": 14 * expit(9 * (t / n - 0.45)),
        "drifting slope": 0.006 * rng.standard_normal(n).cumsum().cumsum(),
        "drifting season": usual
        + 0.3 * rng.normal(size=(n // 12 + 1, 12)).cumsum(axis=0).ravel()[:n],
        "seasonal noise": usual + 3 * year,
        "heavy tails": 3 * year,
    }.get(kind, usual)
    noise = {
        "seasonal noise": noise * np.exp(0.5 * year),
        "heavy tails": rng.standard_t(3, n) / np.sqrt(3),
        "scattered": ar(noise, 0.7),
        "new noise": noise * (1 + late),
    }.get(kind, noise)
    step = {"new slope": 1.5 * (x - 1.5), "new noise": 0}.get(
        kind, 3.5 * rng.choice([-1, 1])
    ) * late
    y = x + time + step + noise
    if kind == "daily counts":
        y = rng.poisson(np.exp(0.8 + 0.2 * (x + time + step)))
    if kind == "daily 0/1":
        y = 1 * (rng.random(n) < expit(0.5 * (x + time + step) - 2))
    frame = pd.DataFrame({"date": date, "y": y, "x": x})
    if kind == "scattered":
        frame = frame[rng.random(n) < 0.4].reset_index(drop=True)
    truth = [int(frame["date"].searchsorted(date[at]))] * change
    return (frame.drop(columns="date") if kind == "no dates" else frame), truth
