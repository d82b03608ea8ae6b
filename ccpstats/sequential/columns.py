"""The columns on which subsets are watched: the user's, and those that the history's model adds."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.adjust import Feature, Model
from ccpstats.adjust.features import RESPONSE
from ccpstats.adjust.refit import catalogue_of
from ccpstats.arrays import Bools, Floats
from ccpstats.design import Design
from ccpstats.inference.ties import tie_share

# Tuned: a covariate that moves by this many of the history's deviations in one row is wild.
JUMP = 50
GOLDEN = (5**0.5 - 1) / 2


class Prepared(NamedTuple):
    """Rows that are ready to be tested. `shapes` are those that the noise's size follows."""

    columns: Floats
    response: Floats
    shapes: Floats
    usual: Bools


class Columns:
    """Learnt on the history, and then applied alike to any rows.

    A filter fitted once would leave some autocorrelation for good, and a long watch would find
    it. So each echo becomes lags of the response and of the terms, which go on being learnt.
    """

    def __init__(self, design: Design, model: Model, jitter: bool) -> None:
        self.design, self.model, self.catalogue = design, model, catalogue_of(design, model)
        variables = self.catalogue.variables
        varies = np.ptp(variables, axis=1) > 0
        terms = np.flatnonzero(varies[:-1] & ~design.seasonal).tolist()
        lags = [Feature("lag", c, lag) for lag in model.echoes for c in (RESPONSE, *terms)]
        self.features = list(dict.fromkeys([*model.added, *lags]))
        self.reach = max([1, *(feature.lag for feature in self.features)])
        self.units = np.where(
            varies, variables.std(axis=1), np.abs(variables[:, 0]) + (variables[:, 0] == 0)
        )
        has_constant = (~varies[:-1] & (variables[:-1, 0] != 0)).any()
        self.means = variables.mean(axis=1) * varies * has_constant
        self.jitter = tuning.BANDWIDTH * tie_share(design.response) * jitter

    def masks(self, subset: int) -> tuple[Bools, Bools]:
        """The subset's columns, and its shapes."""
        own = np.append(self.design.masks[subset], True)
        added = [
            own[list(f.columns)].all() or (f.lag and f in self.model.mean) for f in self.features
        ]
        shapes = [own[feature.column] for feature in self.model.spread]
        return np.append(own[:-1], np.array(added, dtype=bool)), np.array(shapes, dtype=bool)

    def prepare(self, variables: Floats, first: int) -> Prepared:
        """Prepare all but the first `reach` of these rows; the next is row `first` of the watch."""
        scaled = (variables - self.means[:, None]) / self.units[:, None]
        columns = np.vstack([scaled[:-1], self.catalogue.evaluate(self.features, variables)])
        shapes = self.catalogue.evaluate(list(self.model.spread), variables)
        linear = [True] * len(scaled[:-1]) + [bool(feature.lag) for feature in self.features]
        usual = np.abs(np.diff(columns[linear], axis=1)).max(axis=0) < JUMP
        # Ties are broken by a noise that depends on the row's number alone.
        numbers = first + np.arange(variables.shape[1] - self.reach)
        noise = special.ndtri((0.5 + numbers * GOLDEN) % 1).clip(-4, 4)
        new = slice(self.reach, None)
        response = scaled[-1, new] + self.jitter * noise
        return Prepared(columns[:, new], response, shapes[:, new], np.append(True, usual)[new])
