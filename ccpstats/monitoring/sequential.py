"""The sequential test of some subsets under one model: predict a row, score it, learn from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.monitoring.evidence import (
    CANDIDATES,
    FEWEST_SCORES,
    MEANS,
    PRIOR,
    Factors,
    Regressions,
)
from ccpstats.monitoring.kalman import Filter
from ccpstats.monitoring.regressors import Prepared, Regressors
from ccpstats.monitoring.volatility import Volatility

# A row whose prediction is this much less sure than the noise is learnt from, and not scored.
UNKNOWN = 100


@dataclass(eq=False)
class SequentialTest:
    """All arrays are by place among the numbered `subsets`. `tick` is that of the last row."""

    subsets: Ints
    kalman: Filter
    evidence: Regressions
    volatility: Volatility
    tick: int = -1

    @classmethod
    def under(cls, regressors: Regressors, subsets: Ints) -> SequentialTest:
        count, width, paths = len(subsets), regressors.masks.shape[1], 2 + len(regressors.slopes)
        noises = [regressors.noise_of(subset) for subset in subsets]
        kalman = Filter.of(
            regressors.model, [noise.ar for noise in noises], width, 1 + CANDIDATES * paths
        )
        volatility = Volatility.of(regressors.model, noises)
        return cls(subsets, kalman, Regressions.blank(count, paths), volatility)

    def keep(self, places: Bools) -> None:
        self.subsets = self.subsets[places]
        for part in (self.kalman, self.evidence, self.volatility):
            part.keep(places)

    def start_regime(self, regressors: Regressors) -> None:
        """Forget the equation and the size of the noise, and keep the calendar."""
        self.kalman.forget(regressors.mechanism)
        self.evidence = Regressions.blank(len(self.subsets), 2 + len(regressors.slopes))

    def take(self, regressors: Regressors, rows: Prepared, row: int, number: int | None) -> None:
        """Take one row. If it has a `number` among the watched ones, a change may start there."""
        kalman, evidence, tick = self.kalman, self.evidence, int(rows.ticks[row])
        if number is not None:
            place = evidence.open(number, tick, regressors.floor)
            kalman.means[..., 1 + place :: CANDIDATES] = 0
        if not rows.is_scored[row]:
            return
        columns = rows.columns[row] * regressors.masks[self.subsets]
        response, variances, event = self._observed(regressors, rows, row, columns)
        kalman.advance(tick - self.tick, variances)
        self.tick, values = tick, response[:, None]
        if number is not None:
            own = evidence.paths(tick, columns[:, regressors.slopes])
            values = np.hstack([values, own.reshape(len(own), -1)])
        errors, totals, gains = kalman.predict(columns, values)
        counted, usual = totals < UNKNOWN * variances, np.sqrt(evidence.variances(regressors.floor))
        is_sized = counted & (evidence.powers[0] >= FEWEST_SCORES)
        counted &= is_sized | rows.is_learnt[row]  # an outlier counts only once it can be cut off
        # A few events are never far out, however rare they are.
        unit = np.where(is_sized, usual + event, np.inf)
        sizes = errors[:, 0] / unit
        is_far, limit = np.abs(sizes) > tuning.OUTLIER_LIMIT, tuning.LARGEST_SCORE * unit
        scores = errors[:, 0] = np.maximum(np.minimum(errors[:, 0], limit), -limit)
        kalman.learn(gains * (rows.is_learnt[row] & ~is_far)[:, None], errors)
        filtered = None if number is None else errors[:, 1:].reshape(len(errors), -1, CANDIDATES)
        evidence.add(counted, scores, sizes * is_far, filtered)
        self.volatility.learn(rows.shapes[row], is_sized, (scores / usual) ** 2)

    def factors(self, regressors: Regressors, number: int) -> Factors:
        model, prior = regressors.model, PRIOR.copy()
        prior[MEANS.index("trend")] *= model.has_trend
        prior[MEANS.index("slopes")] *= bool(len(regressors.slopes))
        prior[:, 1] *= not (model.glm or model.on_logs)  # the dispersion of counts is free
        return self.evidence.factors(number, regressors.floor, prior / prior.sum())

    def shared_odds(self, larger: int, place: int) -> Floats:
        """The log odds that each subset inside the `larger` one has its step, at a candidate.

        If it has none, the terms that it lacks must have moved instead. Their move is the
        difference of the two steps, whose variance is that of theirs (Hausman 1978).
        """
        steps, variances = self.evidence.steps(place)
        apart = variances - variances[:, [larger]]
        moved = (steps - steps[:, [larger]]) ** 2 / np.maximum(apart, 1e-100)
        odds = np.where(apart > 0, (steps**2 / variances - moved) / 2, -1e9)
        # The larger one chose the date; and the closer the two are, the more by the same noise.
        chosen = (
            tuning.SHARED_DATE_PENALTY * np.minimum(variances[0, larger] / variances[0], 1) ** 2
        )
        return np.logaddexp(*odds) - np.log(2) - chosen

    def _observed(
        self, regressors: Regressors, rows: Prepared, row: int, columns: Floats
    ) -> tuple[Floats, Floats, Floats | float]:
        """The response and its noise's variance; and the error that one event would make.

        A GLM is linearised about each subset's prediction, or a guess while that is unsure.
        """
        if not (family := regressors.model.glm):
            variances = self.volatility.variances(rows.shapes[row])
            return np.full(len(columns), rows.response[row]), variances, 0.0
        own, doubt = self.kalman.regression(columns)
        about = rows.guess[row] + (own - rows.guess[row]) / (1 + 4 * doubt**2)
        means = family.mean(predictor := family.bounded(about + rows.offset[row]))
        weights = family.variance(means)
        working = predictor - rows.offset[row] + (rows.response[row] - means) / weights
        variances = 1 / weights + regressors.excess
        return working, variances, 1 / weights / np.sqrt(variances)
