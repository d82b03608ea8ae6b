"""Random linear systems in which two variables' mechanisms change, and others only follow."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

KINDS = ("steps", "autocorrelated", "seasons", "slopes")


class System(NamedTuple):
    """`edges` are (cause, effect) pairs, and `origins` has the row at which each variable broke."""

    data: pd.DataFrame
    edges: list[tuple[str, str]]
    origins: dict[str, int]

    def descendants(self, variable):
        children = {effect for cause, effect in self.edges if cause == variable}
        return children.union(*map(self.descendants, children))


def system(kind, seed, size=6, n=600, changes=True, causes=2):
    """A variable has about so many `causes`, or fewer where there are few variables.

    Under "slopes" the slope on one cause, of 0.5 to 1, grows by 1. In the other kinds the level
    steps by twice the standard deviation of the variable's own noise.
    """
    rng = np.random.default_rng(seed)
    has_edge = np.tril(rng.random((size, size)) < min(0.45, 2 * causes / size), -1)
    broken = rng.choice(np.arange(kind == "slopes", size), 2, replace=False)
    if kind == "slopes":
        has_edge[broken, rng.integers(broken)] = True
    weights = has_edge * rng.choice([-1, 1], has_edge.shape) * rng.uniform(0.5, 1, has_edge.shape)
    weights, errors = np.tile(weights, (n, 1, 1)), _errors(kind, rng, n, size)
    rows = (n * (np.array([0.33, 0.66]) + rng.uniform(-0.06, 0.06, 2))).astype(int)
    names = [f"v{number}" for number in rng.permutation(size)]
    origins = dict(zip(broken, rows.tolist(), strict=True)) if changes else {}
    for variable, row in origins.items():
        if kind == "slopes":
            cause = rng.choice(np.flatnonzero(has_edge[variable]))
            weights[row:, variable, cause] += np.sign(weights[0, variable, cause])
        else:
            errors[row:, variable] += rng.choice([-2, 2])
    values = np.linalg.solve(np.eye(size) - weights, errors[..., None])[..., 0]
    index = pd.period_range("1975-01", periods=n, freq="M") if kind == "seasons" else None
    return System(
        pd.DataFrame(values, index, names)[[f"v{number}" for number in range(size)]],
        [(names[cause], names[effect]) for effect, cause in np.argwhere(has_edge)],
        {names[variable]: row for variable, row in origins.items()},
    )


def _errors(kind, rng, n, size):
    """Each variable's own noise, with a variance of 1; and under "seasons" its own season."""
    most = {"autocorrelated": 0.8, "seasons": 0.5}.get(kind, 0)
    memories = rng.uniform(most / 2, most, size)
    errors = np.column_stack(
        [lfilter([np.sqrt(1 - ar**2)], [1, -ar], rng.normal(size=n + 50))[50:] for ar in memories]
    )
    if kind == "seasons":
        phases = np.arange(n)[:, None] / 12 + rng.random(size)
        errors += rng.uniform(1, 3, size) * np.sin(2 * np.pi * phases)
    return errors
