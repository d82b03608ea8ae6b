"""Panels with a known truth. `y` depends on x1 and x2; x3 depends on `y`."""

import numpy as np
import pandas as pd
from scipy.special import expit
from worlds import ar

PANELS = {  # kind: units, dates
    "independent": (30, 36),
    "common_shocks": (50, 24),
    "persistent": (36, 36),
    "unequal_loadings": (45, 36),
    "unbalanced": (60, 28),
    "wide": (400, 12),
}
TROUBLES = {  # kind: units, dates
    "wandering units": (40, 30),
    "own trends": (40, 30),
    "own seasons": (20, 72),
    "common trend": (40, 30),
    "heavy tails": (40, 30),
    "unequal noise": (40, 30),
    "late entry": (60, 30),
    "own slopes": (40, 30),
    "persistent x": (40, 30),
    "slope shocks": (40, 30),
    "heteroskedastic": (40, 30),
    "curved": (40, 30),
    "three units": (3, 300),
    "six dates": (300, 6),
    "counts": (40, 30),
    "trials": (40, 30),
    "no units": (15, 90),
    "heavy steps": (40, 30),
    "noise shocks": (40, 30),
    "multiplicative": (40, 30),
    "strong effect": (40, 30),
    "twelve dates": (100, 12),
}
CHANGES = ["slope", "level", "noise", "unit", "cause in a unit"]


def panel_world(kind, seed, change=None):
    """Firms by year, in no order. Returns the frame and the true (firm, year) pairs.

    `change` is None, "common" (every firm's slope on x2 falls by 0.35; the firm is None) or
    "unit" (two firms step by 3).
    """
    rng = np.random.default_rng([999, seed])
    units, dates = shape = PANELS[kind]
    t, levels = np.arange(dates), rng.normal(0, 2, (units, 1))
    x1 = levels + rng.normal(size=shape) + rng.normal(size=dates) + 1.0 * (t >= 0.3 * dates)
    x2 = rng.normal(size=shape)
    noise = rng.normal(size=shape)
    if kind == "persistent":
        noise = np.array([ar(row, 0.6) for row in noise])
    if kind == "unequal_loadings":
        noise += rng.normal(0, 0.7, (units, 1)) * ar(rng.normal(size=dates), 0.6)
    if kind == "unbalanced":
        noise *= rng.uniform(0.6, 1.4, (units, 1))
    if kind != "independent":
        noise += ar(rng.normal(size=dates), 0.4)
    y, truth = 2 * levels + x1 + 0.5 * x2 + noise, []
    if change == "common":
        at = int(dates * rng.uniform(0.4, 0.6))
        y, truth = y - 0.35 * x2 * (t >= at), [(None, 1980 + at)]
    for firm in rng.choice(units, 2, replace=False) if change == "unit" else []:
        at = int(dates * rng.uniform(0.3, 0.7))
        y[firm] += rng.choice([-3, 3]) * (t >= at)
        truth.append((firm, 1980 + at))
    x3 = (0.6 - 0.4 * (t >= 0.75 * dates)) * y + rng.normal(size=shape)
    firm, year = np.meshgrid(np.arange(units), 1980 + t, indexing="ij")
    frame = pd.DataFrame(
        {
            k: v.ravel()
            for k, v in {"firm": firm, "year": year, "y": y, "x1": x1, "x2": x2, "x3": x3}.items()
        }
    )
    return frame.sample(frac=0.85 if kind == "unbalanced" else 1, random_state=seed).reset_index(
        drop=True
    ), truth


def troubled(kind, seed, change=None):
    """The frame, the options of `ccp`, the dates, and the firm and the place of a change.

    x1 shifts for all firms at 0.3 of the dates, and x3 at 0.75. A common `change` is in the "slope"
    on x2 (by 0.5), the "level" (by 4) or the "noise" (times 1.5). Or one "unit" steps by 5, or x1
    does in one unit.
    """
    rng = np.random.default_rng([1001, *seed])
    units, dates = shape = TROUBLES[kind]
    t, firm = np.arange(dates), int(rng.integers(units))
    at = int(dates * rng.uniform(0.4, 0.6) + 0.5)
    late, one = t >= at, (np.arange(units) == firm)[:, None]

    def normal(*size):
        return rng.normal(size=size or shape)

    def persistent(rho):
        return np.array([ar(normal(dates + 50), rho)[50:] for _ in range(units)])

    levels = normal(units, 1) * (kind != "no units")
    x1 = levels + normal() + 0.5 * normal(dates) + (t >= 0.3 * dates)
    x1 = x1 + 5 * one * late * (change == "cause in a unit")
    x2 = persistent(0.7) if kind == "persistent x" else normal()
    noise = {
        "heavy tails": lambda: rng.standard_t(3, shape) / 1.5,
        "unequal noise": lambda: normal() * np.exp(0.6 * normal(units, 1) * ~one),
        "heavy steps": lambda: 0.25 * rng.standard_t(4, shape).cumsum(axis=1),
        "noise shocks": lambda: normal() * np.exp(0.25 * ar(normal(dates + 50), 0.3)[50:]),
        "late entry": lambda: normal() * np.linspace(0.7, 1.5, units)[:, None],
        "persistent x": lambda: persistent(0.6),
        "heteroskedastic": lambda: normal() * np.exp(0.25 * (x1 - 1)),
        "wandering units": lambda: 0.6 * normal() + 0.5 * normal().cumsum(axis=1),
    }.get(kind, normal)()
    extra = {
        "own trends": lambda: 0.15 * normal(units, 1) * t,
        "own seasons": lambda: (
            2 * normal(units, 1) * np.sin(np.pi * t / 6) + 3 * normal(12)[t % 12]
        ),
        "common trend": lambda: 0.3 * t,
        "own slopes": lambda: 0.4 * normal(units, 1) * x2,
        "slope shocks": lambda: 0.15 * normal(dates) * x2,
        "curved": lambda: 0.15 * x1**2,
    }.get(kind, float)()
    mean = (
        2 * levels
        + x1
        + (0.5 - 0.5 * late * (change == "slope")) * x2
        + extra
        + 0.7 * normal(dates)
    )
    mean = mean + late * (4 * (change == "level") + 5 * one * (change == "unit"))
    y, options = mean + noise * (1 + 0.5 * late * (change == "noise")), {"time": "date"}
    seen, visits = y, rng.integers(100, 300, (units, 1)) * (1 + t // 10)
    if kind == "multiplicative":
        seen = np.exp(0.25 * y)
    if kind == "counts":
        seen = rng.poisson(np.exp(1.5 + 0.25 * y))
    if kind == "trials":
        seen, options["trials"] = rng.binomial(visits, expit(0.25 * y - 2)), "visits"
    x3 = 0.4 * y + 1.5 * (t >= 0.75 * dates) + normal() * (0.2 if kind == "strong effect" else 1)
    firms, places = np.meshgrid(np.arange(units), t, indexing="ij")
    columns = {"firm": firms, "y": seen, "x1": x1, "x2": x2, "x3": x3, "visits": visits}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    labels = pd.date_range(
        "1990", periods=dates, freq="MS" if kind == "own seasons" else "YS" if dates < 100 else "W"
    )
    frame["date"] = labels[places.ravel()]
    if kind == "late entry":
        frame = frame[((places >= firms * dates / units - dates / 2) | one).ravel()]
    if kind == "no units":
        frame = frame.sample(frac=0.7, random_state=rng).drop(columns="firm")
    else:
        options["unit"] = "firm"
    return frame, options, labels, (firm, at)
