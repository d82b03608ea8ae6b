"""The classical monitor: the cumulative sum of the history's equation's errors.

References
----------
Chu, Stinchcombe and White (1996), for the monitor.
Zeileis and others (2005), for this form of it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ccpstats.arrays import Floats
from ccpstats.engines.algebra import orthonormal
from ccpstats.errors import CCPError
from ccpstats.formula import Design
from ccpstats.monitoring.alarms import Description, Size
from ccpstats.monitoring.watch import Steps

# The change is dated among so many of the latest rows.
MEMORY = 384


@dataclass(eq=False)
class ClassicalWatch:
    """Takes rows and explains as `InvarianceWatch` does. Its one subset is the full regression."""

    critical: float
    history_rows: int
    slopes: Floats
    deviation: float
    total: float
    recent: Floats  # errors, and the response
    seen: int = 0

    @classmethod
    def after(cls, history: Design, alpha: float) -> ClassicalWatch:
        from scipy.optimize import brentq

        basis, needed = orthonormal(history.exog.T)
        slopes, y = np.zeros(history.ncoef), history.response
        slopes[needed] = np.linalg.solve(np.triu(basis @ history.exog[:, needed]), basis @ y)
        errors = y - (basis @ y) @ basis
        if abs(errors.mean()) > 1e-6 * errors.std():
            raise CCPError("OLS-CUSUM needs an intercept. Add one, or use type='causal'.")

        def crossing(c: float) -> float:
            return 2 * special.ndtr(-c) + c * np.exp(-c * c / 2) * np.sqrt(2 / np.pi) - alpha

        deviation = float(np.sqrt(errors @ errors / (len(y) - len(basis))))
        return cls(brentq(crossing, 0, 40), len(y), slopes, deviation, 0.0, np.zeros((2, 0)))

    def take(self, rows: Design) -> Steps:
        errors = rows.response - rows.exog @ self.slopes
        sums = np.append(self.total, errors / self.deviation / self.history_rows**0.5).cumsum()[1:]
        x = 1 + (self.seen + 1 + np.arange(len(errors))) / self.history_rows
        boundary = np.sqrt(x * (x - 1) * (self.critical**2 + np.log(x / (x - 1))))
        crossed = np.abs(sums) > boundary
        count = int(crossed.argmax()) + 1 if crossed.any() else len(errors)
        latest = np.vstack([errors, rows.response])[:, :count]
        self.recent = np.hstack([self.recent, latest])[:, -MEMORY:]
        self.total, self.seen = float(sums[count - 1]), self.seen + count
        return Steps(sums[:count, None], boundary[:count])

    def explain(self) -> Description:
        sums = self.recent[0, ::-1].cumsum()
        rows = int((sums**2 / np.arange(1, len(sums) + 1)).argmax()) + 1
        gap, after = self.recent[:, -rows:].mean(axis=1).tolist()
        std_err = self.deviation * (1 / rows + 1 / self.history_rows) ** 0.5
        return Description(rows, Size("level", after - gap, after, std_err), "step")
