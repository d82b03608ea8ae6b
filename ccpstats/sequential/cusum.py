"""The classical monitor: the cumulative sum of the history's equation's errors.

It is that of Chu, Stinchcombe and White (1996), in the form of Zeileis and others (2005).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ccpstats.arrays import Bools, Floats
from ccpstats.errors import CCPError
from ccpstats.sequential.watch import MEMORY, Steps


@dataclass(eq=False)
class CusumWatch:
    """Has the methods of `SubsetWatch`. The errors are in units of the sum's scale."""

    critical: float
    history_rows: int
    slopes: Floats
    scale: float
    total: float
    recent: Floats
    seen: int = 0

    @classmethod
    def after(cls, columns: Floats, response: Floats, alpha: float) -> CusumWatch:
        from scipy.optimize import brentq

        slopes, _, rank, _ = np.linalg.lstsq(columns.T, response, rcond=None)
        errors, n = response - slopes @ columns, len(response)
        if abs(errors.mean()) > 1e-6 * errors.std():
            raise CCPError("OLS-CUSUM needs an intercept. Add one, or use type='causal'.")

        def crossing(c: float) -> float:
            return 2 * special.ndtr(-c) + c * np.exp(-c * c / 2) * np.sqrt(2 / np.pi) - alpha

        scale = float(np.sqrt(n * (errors @ errors) / (n - rank)))
        return cls(brentq(crossing, 0, 40), n, slopes, scale, 0.0, np.zeros(0))

    def take(self, columns: Floats, response: Floats, shapes: Floats, usual: Bools) -> Steps:
        errors = (response - self.slopes @ columns) / self.scale
        sums = np.append(self.total, errors).cumsum()[1:]
        x = 1 + (self.seen + 1 + np.arange(len(errors))) / self.history_rows
        boundary = np.sqrt(x * (x - 1) * (self.critical**2 + np.log(x / (x - 1))))
        crossed = np.abs(sums) > boundary
        count = int(crossed.argmax()) + 1 if crossed.any() else len(errors)
        self.recent = np.append(self.recent, errors[:count])[-MEMORY:]
        self.total, self.seen = float(sums[count - 1]), self.seen + count
        return Steps(sums[:count], boundary[:count], bool(crossed.any()))

    def rows_since_change(self) -> int:
        sums = self.recent[::-1].cumsum()
        return int((sums**2 / np.arange(1, len(sums) + 1)).argmax()) + 1
