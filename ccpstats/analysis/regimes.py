"""A sample cut into regimes, each with its own regression."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from ccpstats.analysis.ols import fit_ols
from ccpstats.arrays import Floats, Ints
from ccpstats.design import Design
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

    @cached_property
    def fits(self) -> list[tuple[pd.Series, Floats]]:
        """The coefficients and fitted values of the full regression in each regime."""
        fits = []
        for regime in self.regimes:
            if self.design.exog[regime.rows].any():
                fit = self.ols(regime, np.arange(self.design.ncoef))
                fits.append((fit.params, fit.fittedvalues.to_numpy()))
            else:  # without an intercept, a regime may have nothing to fit
                fits.append((pd.Series(dtype=float), np.zeros(len(regime))))
        return fits

    @property
    def fitted(self) -> Floats:
        return np.concatenate([fit[1] for fit in self.fits])
