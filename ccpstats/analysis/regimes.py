"""A sample cut into regimes, each with its own regression."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from ccpstats.analysis.fits import fit_ols
from ccpstats.arrays import Floats, Ints
from ccpstats.design import Design, Scope, code_frame
from ccpstats.intervals import Interval


class Regimes(ABC):
    """What causal change points and structural breaks have in common."""

    design: Design

    @property
    @abstractmethod
    def points(self) -> list[int]:
        """The first row of each new regime."""

    @property
    @abstractmethod
    def cov_type(self) -> str:
        """The covariance that the user asked for."""

    @abstractmethod
    def bounds(self, alpha: float) -> list[tuple[int, int]]:
        """The first and last plausible row for each change point."""

    @property
    def regimes(self) -> list[Interval]:
        return self.design.whole.split(*self.points)

    def ols(self, regime: Interval, columns: Ints) -> RegressionResults:
        return fit_ols(self.design, regime, columns, self.cov_type)

    def predict(
        self, frame: pd.DataFrame, regime: Interval, columns: Ints, scope: Scope
    ) -> pd.Series:
        params = self.ols(regime, columns).params
        exog, _ = code_frame(self.design.recipe, frame, params.index, scope, exposed=False)
        return pd.Series(exog.to_numpy() @ params.to_numpy(), frame.index, name="predicted")

    @cached_property
    def fits(self) -> list[tuple[pd.Series, Floats]]:
        """The coefficients and fitted values of the full regression in each regime."""
        return [
            (fit.params, np.asarray(fit.fittedvalues))
            if fit
            else (pd.Series(dtype=float), np.zeros(len(regime)))
            for regime, fit in zip(self.regimes, self._full_fits(), strict=True)
        ]

    def margins(self) -> pd.DataFrame:
        """Half the width of each coefficient's 95% interval, by regime."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a regime may be fitted exactly
            halves = [
                fit.conf_int()[1] - fit.params if fit else pd.Series(dtype=float)
                for fit in self._full_fits()
            ]
        return pd.DataFrame(halves, columns=self.design.column_names)

    @property
    def fitted(self) -> Floats:
        return np.concatenate([fit[1] for fit in self.fits])

    def _full_fits(self) -> list[Any]:
        """None where there is nothing to fit, as there may be without an intercept."""
        design, columns = self.design, np.arange(self.design.ncoef)
        return [self.ols(r, columns) if design.exog[r.rows].any() else None for r in self.regimes]
