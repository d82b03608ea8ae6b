"""Fitting the model to one regression: cuts and features are chosen in turn."""

from collections.abc import Collection

import numpy as np
from scipy import special

from ccpstats.adjust.features import Catalogue
from ccpstats.adjust.mean import Regression, Residuals, choose_mean, prices, residuals_of
from ccpstats.adjust.model import Model
from ccpstats.adjust.outliers import FAR, far_out
from ccpstats.adjust.spread import CLUSTER_PRICE, choose_spread, cluster_scale
from ccpstats.adjust.steps import sharpened
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines import MomentsEngine
from ccpstats.engines.basis import condition
from ccpstats.inference.segments import cut_price, regression_cost, segment, squares_cost
from ccpstats.inference.tails import TINY
from ccpstats.inference.ties import variance_floor
from ccpstats.intervals import Interval, Spans

MOST_ROUNDS = 6
# Tuned for speed: the start without cuts is first tried with this many features, and not at all
# if it is this far behind in twice the log likelihood.
TRIAL_FEATURES, HOPELESS = 3, 30
# Tuned: where one cut is needed more are likely, so they cost this share of the price.
LATER_CUTS = 0.6


class Pilot:
    """Chooses a model for the regression on `columns`, with the adjustments that are `allowed`.

    For a GLM, `linearised` has the response and the scale of the noise.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        columns: Ints,
        wild: Bools,
        allowed: Collection[str],
        margin: int,
        ties: float,
        linearised: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.wild, self.allowed, self.ties = wild, allowed, ties
        response = linearised[0] if linearised else catalogue.variables[-1]
        self.scale: Floats = linearised[1] if linearised else np.ones(len(wild))
        basis = condition(np.vstack([catalogue.variables[columns], response]), len(columns))
        self.is_exact, self.margin = basis.fits_perfectly, margin
        offers = catalogue.dynamics(columns) if "dynamics" in allowed else {}
        offers |= catalogue.curves(columns) if "curvature" in allowed else {}
        values = catalogue.evaluate([feature for feature in offers if feature.shape != "echo"])
        # In these units the pooled residuals, like the features, have a variance near 1.
        variables = basis.variables * np.sqrt(len(wild))
        self.is_glm = bool(linearised)
        if linearised and not self.is_exact:
            variables[-1] /= np.sqrt(np.mean((variables[-1] / self.scale) ** 2))
        self.regression = Regression(
            variables[:-1], variables[-1], offers, values, variance_floor(ties)
        )
        self.spreads = catalogue.spreads(columns) if "spread" in allowed else {}
        self.spread_values = catalogue.evaluate(list(self.spreads))
        self.cut_price = float(cut_price(len(basis.survivors)))

    def fit(self) -> Model:
        """Start once from cuts and once from none, and keep the cheaper model.

        Cuts can mimic persistence or a curve, and those can mimic cuts, so either start alone
        may stay in a reading that the other beats.
        """
        plain = Model(self.wild.copy(), self.scale)
        if self.is_exact:
            return plain
        cut = Model(self.wild.copy(), self.scale, self.plain_cuts())
        if not cut.cuts:
            self._improve(plain)
            return plain
        cost = self._improve(cut)
        if not cut.cuts or (not cut.names and self._least_uncut_cost() > cost + HOPELESS):
            return cut
        return plain if self._improve(plain, len(cut.cuts)) < cost else cut

    def plain_cuts(self) -> list[int]:
        """The cuts of the regression as it stands."""
        return [] if self.is_exact else self._cuts(Model(self.wild, self.scale))

    def _least_uncut_cost(self) -> float:
        """What the mean could reach without cuts, with all features at once and for free."""
        scale = self.scale / np.exp(np.log(self.scale).mean())
        columns = np.vstack([self.regression.columns, self.regression.values]) / scale
        response = self.regression.response / scale
        gram, cross = columns @ columns.T, columns @ response
        explained = cross @ np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), cross)
        return len(response) * np.log(max(response @ response - explained, TINY) / len(response))

    def _improve(self, model: Model, rival_cuts: int | None = None) -> float:
        """Choose each part given the others until none changes, and return the cost.

        Give up if, after a quick first round, there are as many cuts as the rival has.
        """
        for number in range(MOST_ROUNDS):
            before, is_trial = self._outline(model), number == 0 and rival_cuts is not None
            residuals = choose_mean(self.regression, model, TRIAL_FEATURES if is_trial else None)
            if "spread" in self.allowed:
                residuals = self._choose_scale(model, residuals)
            if "outliers" in self.allowed and self.ties < 0.5:
                model.outliers = self.wild | far_out(residuals, model)
            if self._outline(model) == before and not model.names:
                return self._cost(model, residuals)
            model.cuts = self._cuts(model)
            if is_trial and len(model.cuts) >= (rival_cuts or 0):
                return np.inf
            if self._outline(model) == before:
                break
        return self._cost(model, residuals_of(self.regression, model))

    def _outline(self, model: Model) -> tuple[object, ...]:
        features = set(model.mean), set(model.spread)
        return features, model.clusters, len(model.cuts), model.outliers.tobytes()

    def _choose_scale(self, model: Model, residuals: Residuals) -> Residuals:
        had_scale = bool(model.spread) or model.clusters
        sizes = np.sqrt(residuals.innovations**2 + self.regression.floor)
        used = residuals.used
        model.spread, model.scale = choose_spread(
            sizes, used, model.pieces, self.spreads, self.spread_values
        )
        clustered = cluster_scale(sizes / model.scale, used, self.margin)
        model.clusters = clustered is not None
        if clustered is not None:
            model.scale = model.scale * clustered
        if had_scale or model.spread or model.clusters:
            return residuals_of(self.regression, model)
        return residuals

    def _cuts(self, model: Model) -> list[int]:
        regression, rows = self.regression, np.flatnonzero(model.usable())
        if len(rows) < 2 * self.margin:
            return []
        variables = np.vstack([regression.columns, regression.target(model)])
        working = (model.filtered(variables) / model.scale)[:, rows]
        engine = MomentsEngine(working[-1], working[:-1].T, len(working) - 1)
        masks = np.ones((1, len(working) - 1), dtype=bool)
        cost = regression_cost(engine, masks, np.array([regression.floor]))
        if self.is_glm:  # its variance follows from its mean, and so is the same in every piece
            variance = engine.fit(masks, Spans.of([Interval(0, len(rows))])).rss[0, 0] / len(rows)
            cost = squares_cost(engine, masks, variance + TINY)
        cuts = [
            int(rows[cut - 1]) + 1 for cut in segment(cost, self.cut_price, len(rows), self.margin)
        ]
        return sharpened(variables, model, cuts, self.margin) if model.echoes else cuts

    def _cost(self, model: Model, residuals: Residuals) -> float:
        """Twice the negative log likelihood, and the price of every part."""
        if not residuals.used.any():
            return -np.inf
        deviations = (residuals.sizes * model.scale)[model.usable()]
        return float(
            2 * len(model.scale) * np.log(deviations).mean()
            + self.cut_price * (min(len(model.cuts), 1) + LATER_CUTS * max(len(model.cuts) - 1, 0))
            + prices(self.regression, model, list(model.mean)).sum()
            + special.chdtri(1, [self.spreads[feature] for feature in model.spread]).sum()
            + CLUSTER_PRICE * model.clusters
            + FAR**2 * model.outliers.sum()
        )
