"""The regression in each regime: its coefficients, fitted values and predictions."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from ccpstats.analysis.estimation import fit_glm, fit_ols
from ccpstats.analysis.formula_models import aliases_of, code_for, involved
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import orthonormal
from ccpstats.engines.glm import FAMILIES, GAUSSIAN
from ccpstats.errors import listed, warn
from ccpstats.formula import Design, Scope
from ccpstats.frames import find_column, places_among
from ccpstats.intervals import Interval


class Regimes(ABC):
    """What causal change points and structural breaks have in common."""

    design: Design
    # With all the user's terms, where screening has narrowed `design`.
    unscreened: Design | None = None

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

    @property
    def full(self) -> Design:
        return self.unscreened or self.design

    @property
    def family(self) -> str:
        return GAUSSIAN

    @property
    def fits_glm(self) -> bool:
        """Whether the user asked for a GLM. As a mere adjustment, it leaves `fits` linear."""
        return False

    def ols(self, regime: Interval, columns: Ints) -> RegressionResults:
        return fit_ols(self.full, regime, columns, self.cov_type)

    def glm(self, regime: Interval, columns: Ints) -> Any:
        return fit_glm(self.full, regime, columns, self.cov_type, self.family)

    def predict(
        self, frame: pd.DataFrame, regime: Interval, columns: Ints, scope: Scope
    ) -> pd.Series:
        family = FAMILIES[self.family]
        fit, unit = self._quietly(regime, columns, bool(family)), self.full.unit
        exog, exposure = code_for(fit.model, frame, scope)
        values = exog.to_numpy() @ fit.params.to_numpy()
        if unit is not None and unit in (*frame.columns, *frame.index.names):
            names = find_column(frame, unit, "unit")
            places = places_among(fit.unit_effects.index, names)
            values += np.append(fit.unit_effects, np.nan)[places]
            if len(new := names[places < 0].dropna().unique()):
                warn(f"The prediction is NaN for {listed(new)}: the regime has no such {unit}.")
        if family:
            values = family.mean(values) * (1 if exposure is None else exposure)
        return pd.Series(values, frame.index, name="predicted")

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients by regime. Any that only stands in for a column left out is NaN."""
        table = pd.DataFrame([params for params, _ in self.fits], columns=self.full.column_names)
        for number, names in enumerate(self.inestimable):
            table.loc[number, names] = np.nan
        return table

    @cached_property
    def inestimable(self) -> list[list[str]]:
        """By regime, the coefficients that the whole sample can estimate and the regime cannot."""
        design = self.full
        columns = orthonormal(design.exog.T)[1] if self.points else np.arange(0)
        return [self._inestimable(regime, columns) for regime in self.regimes]

    def _inestimable(self, regime: Interval, columns: Ints) -> list[str]:
        aliases = aliases_of(self.full, regime, columns)
        return [] if aliases is None else involved(aliases)

    def estimation_notes(self) -> list[str]:
        """Say where `params` has gaps."""
        gaps = [
            f"{listed(names, 4)} in regime {n}" for n, names in enumerate(self.inestimable) if names
        ]
        if not gaps:
            return []
        shown = "; ".join(gaps[:3]) + ("; and more" if len(gaps) > 3 else "")
        return [
            f"These cannot be estimated, and are NaN in params: {shown}. A level is absent there, "
            "or a term does not vary."
        ]

    @cached_property
    def fits(self) -> list[tuple[pd.Series, Floats]]:
        """The coefficients and fitted values of the full regression in each regime."""
        fits = []
        for regime, fit in zip(self.regimes, self._full_fits(), strict=True):
            fitted = np.asarray(fit.fittedvalues) if fit else np.zeros(len(regime))
            # A fit with fixed coefficients has all the rows.
            in_regime = fitted if len(fitted) == len(regime) else fitted[regime.rows]
            fits.append((fit.params if fit else pd.Series(dtype=float), in_regime))
        return fits

    @property
    def fitted(self) -> Floats:
        return np.concatenate([fit[1] for fit in self.fits])

    def margins(self) -> pd.DataFrame:
        """Half the width of each coefficient's 95% interval, by regime."""
        return self._spreads(lambda fit: fit.conf_int()[1] - fit.params)

    def std_errs(self) -> pd.DataFrame:
        """The standard errors of the `params`."""
        return self._spreads(lambda fit: fit.bse)

    def r_squared(self) -> list[float]:
        """By regime. It is NaN for a GLM, and for a fit that spans several regimes."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return [
                fit.rsquared if fit and not self.fits_glm and fit.nobs == len(regime) else np.nan
                for regime, fit in zip(self.regimes, self._full_fits(), strict=True)
            ]

    def _spreads(self, spread_of: Callable[[Any], pd.Series]) -> pd.DataFrame:
        """A row for each regime. Those of a GLM allow for overdispersion."""
        spreads = []
        for fit in self._full_fits():
            with np.errstate(divide="ignore", invalid="ignore"):  # a regime may be fitted exactly
                spread = spread_of(fit) if fit else pd.Series(dtype=float)
            if fit and self.fits_glm and self.cov_type == "nonrobust" and self.full.unit is None:
                spread = spread * np.sqrt(max(fit.pearson_chi2 / max(fit.df_resid, 1), 1))
            spreads.append(spread)
        return pd.DataFrame(spreads, columns=self.full.column_names).reset_index(drop=True)

    def _full_fits(self) -> list[Any]:
        """None where there is nothing to fit, as there may be without an intercept."""
        exog, columns = self.full.exog, np.arange(self.full.ncoef)
        return [
            self._quietly(r, columns, self.fits_glm) if exog[r.rows].any() else None
            for r in self.regimes
        ]

    def _quietly(self, regime: Interval, columns: Ints, as_glm: bool) -> Any:
        if not as_glm:
            return self.ols(regime, columns)
        with warnings.catch_warnings():  # of separation, which glm() itself does report
            warnings.simplefilter("ignore")
            fit = self.glm(regime, columns)
            _ = fit.fittedvalues, getattr(fit, "pearson_chi2", 0)  # worked out now, they are kept
            return fit
