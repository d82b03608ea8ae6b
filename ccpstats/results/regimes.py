"""Results that cut the sample into regimes, each with its own regression."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from ccpstats.analysis.formula_models import involved
from ccpstats.analysis.regimes import Regimes
from ccpstats.arrays import Ints
from ccpstats.errors import CCPError, check_fraction, listed, warn
from ccpstats.formula import Design, capture_scope
from ccpstats.frames import as_rows
from ccpstats.intervals import Interval
from ccpstats.report.summary import Estimates, Table, params_tables
from ccpstats.results.base import Results, json_records, json_values, stored_view
from ccpstats.time.labels import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Held = TypeVar("Held", bound=Regimes)


class RegimeResults(Results[Held]):
    """Change points, and the statsmodels fits between them."""

    def __repr__(self) -> str:
        found = listed(label_text(self.dates)) or "none"
        return f"<{type(self).__name__} {self._design.formula!r}, {self.nobs} rows: {found}>"

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    @property
    def breakpoints(self) -> Ints:
        """The position in the caller's frame of each new regime's first row, in time order."""
        return self._design.positions[self._points]

    @property
    def dates(self) -> pd.Index:
        """The time label of each new regime's first row."""
        return self._design.labels[self._points]

    @property
    def regimes(self) -> pd.Series:
        """Each row's regime, from 0, on the caller's index; NaN for a dropped row."""
        numbers = np.searchsorted(self._points, np.arange(self.nobs), side="right")
        return self._design.aligned(numbers, "regime")

    @property
    @stored_view
    def params(self) -> pd.DataFrame:
        """Coefficients of the full regression by regime; NaN where one cannot be estimated."""
        return self._findings.params.rename_axis("segment")

    @property
    def resid(self) -> pd.Series:
        """Residuals of the full regression within each regime, on the caller's index."""
        return self._design.aligned(self._design.response - self._findings.fitted, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted values of the full regression within each regime, on the caller's index."""
        return self._design.aligned(self._findings.fitted, "fitted")

    def ols(self, segment: int, subset: str | Iterable[str] | None = None) -> RegressionResults:
        """Fit one regime with statsmodels, under the analysis's ``cov_type``.

        Parameters
        ----------
        segment : int
            The regime's number, from 0; -1 is the last.
        subset : str or sequence of str, optional
            The optional terms to use, as ``["x1", "x2"]`` or ``"x1 + x2"``. Default: all.
            Kept terms are always in. As in R, a column that is collinear with earlier ones
            within the regime is left out; if the others then stand in for it, there is a warning.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> ccp("volume ~ 1", datasets.load_nile()).ols(0).params.round(2).to_dict()
        {'Intercept': 1097.75}
        """
        return self._checked(self._findings.ols(*self._selection(segment, subset)), segment)

    def predict(
        self, data: Any, segment: int = -1, subset: str | Iterable[str] | None = None
    ) -> pd.Series:
        """Predict the response by one regime's equation, through the formula.

        Parameters
        ----------
        data : DataFrame, polars DataFrame or dict
            It needs the columns that the terms use. Splines, scalings and levels are those of
            the sample. Lags are taken within `data`, in time order. A term that depends on all
            rows at once, such as ``x - x.mean()``, is refused if `data` would change its meaning.
        segment, subset
            As for `ols`. The default is the full regression in the last regime.

        Returns
        -------
        Series
            On the index of `data`; NaN where an input or a lag is missing, and with a warning
            where the regime cannot tell, as for a level that it never saw.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> belts = datasets.load_seatbelts()
        >>> res = ccp("np.log(front) ~ np.log(kms)", belts, time="month", keep="C(month_of_year)")
        >>> res.predict({"kms": [21000], "month_of_year": [7]}).round(1).tolist()
        [6.4]
        """
        frame, scope = as_rows(data), capture_scope(*self._texts)
        return self._findings.predict(frame, *self._selection(segment, subset), scope)

    def plot_params(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw each coefficient by regime, with its 95% interval. Seasonal ones are left out.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each coefficient, or one for all. Default: a panel each, for the 12 at most
            that change most clearly.

        Examples
        --------
        >>> from ccpstats import ccp, datasets
        >>> figure = ccp("volume ~ 1", datasets.load_nile(), time="year").plot_params()
        """
        from ccpstats.report.plots.evidence import plot_params

        found = self._findings
        return plot_params(found.full, self._points, self.params, found.margins(), ax)

    @stored_view
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a confidence interval for each change point.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        DataFrame
            ``lower``, ``estimate`` and ``upper`` positions, with their labels in
            ``lower_date``, ``date`` and ``upper_date``. Both ends are included.

        Examples
        --------
        >>> from ccpstats import breakpoints, datasets
        >>> breakpoints("volume ~ 1", datasets.load_nile(), time="year").conf_int()
           lower  estimate  upper  lower_date  date  upper_date
        0     25        28     32        1896  1899        1903
        """
        check_fraction(alpha, "alpha")
        return self._interval_table(self._findings.bounds(alpha))

    def _interval_table(self, bounds: list[tuple[int, int]]) -> pd.DataFrame:
        lower, upper = np.array(bounds, dtype=int).reshape(-1, 2).T
        rows = {"lower": lower, "estimate": self._points, "upper": upper}
        dates = {"lower_date": lower, "date": self._points, "upper_date": upper}
        return pd.DataFrame(
            {name: self._design.positions[at] for name, at in rows.items()}
            | {name: self._design.labels[at] for name, at in dates.items()}
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "formula": self._design.formula,
            "nobs": self.nobs,
            "dropped": dict(self._design.dropped),
            "cov_type": self._findings.cov_type,
            "breakpoints": self.breakpoints.tolist(),
            "dates": json_values(self.dates),
            "conf_int": json_records(self._interval_table(self._findings.bounds(0.05))),
            "params": json_records(self.params),
        }

    @stored_view
    def _params_tables(self) -> list[Table]:
        found = self._findings
        estimates = Estimates(self.params, found.std_errs(), found.r_squared())
        return params_tables(self._design, found.regimes, estimates)

    def _checked(self, fit: Any, segment: int) -> Any:
        """Warn if some of a regime's coefficients do not mean what their names say."""
        aliases, gaps = fit.model.data.aliases, self._findings.inestimable[segment]
        if aliases is not None and (names := [n for n in involved(aliases) if n in gaps]):
            kept, dropped = (
                [n for n in names if (n in fit.params) == side] for side in (True, False)
            )
            if kept:
                warn(f"In this regime, {listed(kept)} also stand in for {listed(dropped)}.")
        return fit

    def _selection(self, segment: int, subset: str | Iterable[str] | None) -> tuple[Interval, Ints]:
        design, count = self._findings.full, len(self._points) + 1
        if not isinstance(segment, Integral) or not -count <= segment < count:
            raise CCPError(
                f"segment must be a whole number from 0 to {count - 1}, not {segment!r}."
            )
        columns = np.arange(design.ncoef)
        if subset is not None:
            columns = columns[design.columns_of(design.find_subset(subset))]
        return self._findings.regimes[segment], columns

    @property
    def _texts(self) -> tuple[object, ...]:
        """All that may name a variable of the caller's."""
        return self._design.formula, *self._findings.full.kept_terms

    @property
    def _design(self) -> Design:
        return self._findings.design

    @property
    def _points(self) -> list[int]:
        return self._findings.points

    @property
    def _bounds(self) -> dict[int, tuple[int, int]]:
        return dict(zip(self._points, self._findings.bounds(0.05), strict=True))
