"""The lags and curves that a model may add to the user's columns.

They are listed from the commonest need to the rarest. A feature's place in its list is the number
of candidates from which the criterion takes it to have been picked.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.formula import Design
from ccpstats.intervals import batches

RESPONSE = -1
# The shape of a lag of the noise, spelt as stored results have it.
AR = "echo"
KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)
MOST_LAGS, MOST_IN_PRODUCTS = 4, 10
# A column with fewer values is close to a factor, and takes no knots.
FEWEST_VALUES = 10
# The most numbers that are kept, and that are worked on at once.
KEPT_NUMBERS, NUMBERS_AT_ONCE = 2**24, 2**20


class Feature(NamedTuple):
    """A `shape` of one column, or of the response. `at` is a lag, a knot or a second column."""

    shape: str
    column: int
    at: float = 0

    @property
    def lag(self) -> int:
        return int(self.at) if self.shape in ("lag", AR) else 0

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column, int(self.at)) if self.shape == "product" else (self.column,)


class Catalogue:
    """Lists the candidate features of a design, each with its rank, and evaluates them."""

    def __init__(self, design: Design, variables: Floats) -> None:
        self.design, self.variables, self.n = design, variables, design.nobs

    @cached_property
    def varies(self) -> Bools:
        return np.asarray(np.ptp(self.variables, axis=1) > 0)

    @cached_property
    def _units(self) -> Floats:
        return np.where(self.varies, self.variables.std(axis=1), 1)

    @cached_property
    def _means(self) -> Floats:
        return np.asarray(self.variables.mean(axis=1))

    @cached_property
    def _origins(self) -> Floats:
        """Without a constant in the model, centring would bring one in."""
        has_constant = not self.varies[:-1].all()
        return np.zeros(len(self._means)) if has_constant else self._means / self._units

    @cached_property
    def _order_statistics(self) -> tuple[Ints, Floats]:
        """How many distinct values each variable has, and its values at the `KNOTS`."""
        places, counts, knots = (np.array(KNOTS) * self.n).astype(int), [], []
        for ordered in map(np.sort, self.variables):
            counts.append(1 + np.count_nonzero(ordered[1:] != ordered[:-1]))
            knots.append(ordered[places])
        return np.array(counts), np.array(knots)

    @property
    def _values(self) -> Ints:
        return self._order_statistics[0]

    def lags(self, columns: Ints) -> dict[Feature, int]:
        """Lags of the response and of the terms."""
        design = self.design
        terms = [
            column
            for column in columns[self.varies[columns]].tolist()
            if not design.column_names[column].startswith("lag(")
            and (self._values[column] >= FEWEST_VALUES or design.term_of_column[column] >= 0)
        ]
        # Without terms, lags of the response are those of the noise over again.
        lags = range(1, 1 + (MOST_LAGS if terms else 0))
        return _ranked(
            [
                [Feature("lag", c, k) for c in sources]
                for k in lags
                for sources in ([RESPONSE], terms)
            ]
        )

    def curves(self, columns: Ints) -> dict[Feature, int]:
        numeric = columns[self._values[columns] > 2].tolist()
        pairs = combinations(numeric, 2) if len(numeric) <= MOST_IN_PRODUCTS else []
        products = [Feature("product", *pair) for pair in pairs]
        squares, *others = self._shapes(numeric, ("square", "log", "cube", "hinge"))
        return _ranked([squares, products, *others])

    def spreads(self, columns: Ints) -> dict[Feature, int]:
        varying = columns[self.varies[columns]].tolist()
        return _ranked(self._shapes(varying, ("line", "log", "fold", "hinge")))

    def evaluate(self, features: list[Feature], variables: Floats | None = None) -> Floats:
        """One row for each feature, on our `variables` or on later ones.

        A lag repeats the first value where it has none.
        """
        raw = self.variables if variables is None else variables
        values = np.empty((len(features), raw.shape[1]))
        for row, feature in zip(values, features, strict=True):
            row[:] = self._evaluate(feature, raw)
        return values

    def _shapes(self, columns: list[int], shapes: tuple[str, ...]) -> list[list[Feature]]:
        features = [Feature(shape, column) for shape in ("line", "square") for column in columns]
        for column in (c for c in columns if self._values[c] >= FEWEST_VALUES):
            zero = -self._means[column] / self._units[column]
            is_positive = self.variables[column].min() > 0
            features.append(
                Feature("log", column) if is_positive else Feature("fold", column, zero)
            )
            features.append(Feature("cube", column))
            features += [Feature("hinge", column, knot) for knot in self._knots(column)]
        return [[feature for feature in features if feature.shape == shape] for shape in shapes]

    def _knots(self, column: int) -> list[float]:
        return list(self._centred(self._order_statistics[1], column).tolist())

    def _centred(self, raw: Floats, column: int) -> Floats:
        return (raw[column] - self._means[column]) / self._units[column]

    def _evaluate(self, feature: Feature, raw: Floats) -> Floats:
        x = self._centred(raw, feature.column)
        match feature.shape:
            case "lag":
                return shifted(x, feature.lag, x[0]) + self._origins[feature.column]
            case "square":
                return (x + self._origins[feature.column]) ** 2
            case "cube":
                x = x + self._origins[feature.column]
                return x * x * x
            case "product":
                first, second = (self._centred(raw, c) + self._origins[c] for c in feature.columns)
                return first * second
            case "hinge":
                return np.maximum(x - feature.at, 0)
            case "log":
                logs = np.log(self.variables[feature.column])
                row_logs = np.log(np.maximum(raw[feature.column], np.exp(logs.min() - 2)))
                return (row_logs - logs.mean()) / logs.std()
            case "fold":  # the log of the distance from zero, softened there
                return np.log(np.abs(x - feature.at) + 0.25)
        return x


def _ranked(groups: list[list[Feature]]) -> dict[Feature, int]:
    """Give each feature the number of those in its own group and the earlier ones."""
    counts = np.cumsum([len(group) for group in groups]).tolist()
    return {f: count for group, count in zip(groups, counts, strict=True) for f in group}


def shifted(values: np.ndarray, lag: int, fill: float = 0) -> np.ndarray:
    """The values `lag` rows earlier."""
    return np.concatenate([np.full(lag, fill, dtype=values.dtype), values])[: len(values)]


class Candidates:
    """One column for each of the `penalties`; the first stand for `features`.

    `make` evaluates those of given numbers, as rows of length `n`.
    """

    def __init__(
        self,
        make: Callable[[Ints], Floats],
        penalties: Floats,
        n: int,
        features: Sequence[Feature] = (),
    ) -> None:
        self._make, self.penalties, self._n, self.features = make, penalties, n, features

    @classmethod
    def of(cls, values: Floats, penalties: Floats) -> "Candidates":
        return cls(values.__getitem__, penalties, values.shape[1])

    def values(self, places: Sequence[int]) -> Floats:
        return self._make(np.array(places)) if self._kept is None else self._kept[list(places)]

    def measure(self, statistics: Callable[[Floats], Floats]) -> Floats:
        """Apply `statistics`, which gives a result for each row that it is given, to them all."""
        return np.concatenate([*map(statistics, self._blocks())])

    def times(self, vectors: Floats) -> Floats:
        return self.measure(lambda values: values @ vectors)

    def clear_cache(self) -> None:
        vars(self).pop("_kept", None)

    def _blocks(self) -> Iterator[Floats]:
        places = np.arange(len(self.penalties))
        for block in batches(len(places), NUMBERS_AT_ONCE // self._n):
            yield self._make(places[block]) if self._kept is None else self._kept[block]

    @cached_property
    def _kept(self) -> Floats | None:
        count = len(self.penalties)
        return self._make(np.arange(count)) if count * self._n <= KEPT_NUMBERS else None
