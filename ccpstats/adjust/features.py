"""The columns that a model may add to the user's, each with the level at which it may enter.

All levels are tuned. Together they let clean data draw an adjustment in about one run of
twenty, and they favour what data most often need: the first lag, a square, a plain slope.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.design import Design

RESPONSE = -1
NOISE_LAGS = {1: 0.012, 2: 0.002, 3: 0.001, 4: 0.002, 12: 0.002}
NOISE_LAGS |= dict.fromkeys([5, 6, 7, 8, 9, 10, 11, 13, 24, 52], 0.0004)
RESPONSE_LAGS = {1: 0.005, 2: 0.001, 3: 0.0003, 4: 0.0005, 7: 0.0002, 12: 0.0003}
# From here on, each level is shared among the columns.
TERM_LAGS = {1: 0.004, 2: 0.001, 3: 0.0005, 4: 0.0005}
CURVES = {"square": 0.01, "cube": 0.002, "log": 0.002, "hinge": 0.0005, "product": 0.003}
SPREADS = {"line": 0.015, "log": 0.004, "fold": 0.004, "hinge": 0.0005}
KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)
# A shape in a column that follows time can mimic a change, so it must be as plain as one.
TIME_LIKE, TIME_LIKE_LEVEL = 0.95, 2e-5
# A lag may use up at most one row in this many.
ROWS_PER_LAG = 8
MOST_IN_PRODUCTS = 10
# A column with fewer values takes no knots and no lags unless it is optional.
FEWEST_VALUES = 10


class Feature(NamedTuple):
    """A `shape` of one column, or of the response. `at` is a lag, a knot or a second column."""

    shape: str
    column: int
    at: float = 0

    @property
    def lag(self) -> int:
        return int(self.at) if self.shape in ("lag", "echo") else 0

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column, int(self.at)) if self.shape == "product" else (self.column,)


class Catalogue:
    """Offers features for a design, and evaluates them. An "echo" is a lag of the noise."""

    def __init__(self, design: Design, variables: Floats) -> None:
        self.design, self.variables, self.n = design, variables, design.nobs
        spreads = variables.std(axis=1)
        self._varies = np.ptp(variables, axis=1) > 0
        self._units = np.where(self._varies, spreads, 1)
        self._means = variables.mean(axis=1)
        self._centred = (variables - self._means[:, None]) / self._units[:, None]
        # Without a constant in the model, centring would bring one in.
        self._origins = self._means / self._units * self._varies[:-1].all()
        ordered = np.sort(self._centred, axis=1)
        self._values = 1 + (np.diff(ordered, axis=1) > 0).sum(axis=1)
        self._knots = ordered[:, (np.array(KNOTS) * self.n).astype(int)]
        clock = np.linspace(-1, 1, self.n)
        self._trend = np.abs(self._centred @ clock) / (self.n * clock.std())

    def dynamics(self, columns: Ints) -> dict[Feature, float]:
        """Lags of the noise, of the response and of the terms."""
        design = self.design
        terms = [
            column
            for column in columns.tolist()
            if self._varies[column]
            and self._trend[column] < 1 - 1e-9
            and not design.column_names[column].startswith("lag(")
            and (self._values[column] >= FEWEST_VALUES or design.term_of_column[column] >= 0)
        ]
        offers = {Feature("echo", RESPONSE, k): level for k, level in NOISE_LAGS.items()}
        if terms:  # otherwise these are the echoes over again
            offers |= {Feature("lag", RESPONSE, k): level for k, level in RESPONSE_LAGS.items()}
        for k, level in TERM_LAGS.items():
            offers |= {Feature("lag", column, k): level / len(terms) for column in terms}
        return {f: level for f, level in offers.items() if f.lag * ROWS_PER_LAG <= self.n}

    def curves(self, columns: Ints) -> dict[Feature, float]:
        numeric = columns[self._values[columns] > 2].tolist()
        offers = self._shapes(numeric, CURVES)
        free = [column for column in numeric if self._trend[column] < TIME_LIKE]
        pairs = list(combinations(free, 2)) if len(free) <= MOST_IN_PRODUCTS else []
        return offers | {
            Feature("product", *pair): CURVES["product"] / len(pairs) for pair in pairs
        }

    def spreads(self, columns: Ints) -> dict[Feature, float]:
        return self._shapes(columns[self._varies[columns]].tolist(), SPREADS)

    def evaluate(self, features: list[Feature], variables: Floats | None = None) -> Floats:
        """One row for each feature, on our `variables` or on later ones.

        A lag repeats the first value where it has none.
        """
        centred = self._centred
        if variables is not None:
            centred = (variables - self._means[:, None]) / self._units[:, None]
        values = np.empty((len(features), centred.shape[1]))
        for row, feature in zip(values, features, strict=True):
            row[:] = self._evaluate(
                feature, centred, self.variables if variables is None else variables
            )
        return values

    def _shapes(self, columns: list[int], levels: dict[str, float]) -> dict[Feature, float]:
        offers = {}
        for column in columns:
            shapes = [Feature("line", column), Feature("square", column)]
            is_rich = self._values[column] >= FEWEST_VALUES
            if is_rich and self.variables[column].min() > 0:
                shapes.append(Feature("log", column))
            elif is_rich:
                shapes.append(Feature("fold", column, -self._means[column] / self._units[column]))
            follows_time = self._trend[column] >= (TIME_LIKE if is_rich else 0.7)
            if is_rich and not follows_time:
                shapes.append(Feature("cube", column))
                shapes += [Feature("hinge", column, knot) for knot in self._knots[column].tolist()]
            for feature in shapes:
                if feature.shape in levels:
                    level = levels[feature.shape] / len(columns)
                    offers[feature] = TIME_LIKE_LEVEL if follows_time else level
        return offers

    def _evaluate(self, feature: Feature, centred: Floats, raw: Floats) -> Floats:
        x = centred[feature.column]
        match feature.shape:
            case "lag":
                return shifted(x, feature.lag, x[0]) + self._origins[feature.column]
            case "square":
                return (x + self._origins[feature.column]) ** 2
            case "cube":
                x = x + self._origins[feature.column]
                return x * x * x
            case "product":
                first, second = (centred[c] + self._origins[c] for c in feature.columns)
                return first * second
            case "hinge":
                return np.maximum(x - feature.at, 0)
            case "log":
                logs = np.log(self.variables[feature.column])
                own = np.log(np.maximum(raw[feature.column], np.exp(logs.min() - 2)))
                return (own - logs.mean()) / logs.std()
            case "fold":  # the log of the distance from zero, softened there
                return np.log(np.abs(x - feature.at) + 0.25)
        return x


def shifted(values: np.ndarray, lag: int, fill: float = 0) -> np.ndarray:
    """The values `lag` rows earlier."""
    return np.concatenate([np.full(lag, fill, dtype=values.dtype), values])[: len(values)]
