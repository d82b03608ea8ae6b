"""statsmodels' models, with the ties to a formula that ``smf.ols`` would give them.

statsmodels keeps those ties in patsy's objects, which cannot be pickled and know nothing of lags or
of our column names. Here a recipe stands in for them.

A column that is a combination of earlier ones on a regime's rows is an *alias*. A coefficient is
estimable if it has no part in any, and a prediction is if its row keeps them all.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base import elastic_net
from statsmodels.base.data import PandasData
from statsmodels.genmod import generalized_linear_model
from statsmodels.regression import linear_model

from ccpstats.arrays import Bools, Ints
from ccpstats.engines.algebra import orthonormal
from ccpstats.errors import CCPError, counted, listed, warn
from ccpstats.formula import Design, Recipe, Scope, capture_scope, code_frame
from ccpstats.formula.coder import Coder
from ccpstats.formula.predict import Coded
from ccpstats.frames import as_rows
from ccpstats.intervals import Interval

# A smaller share of an alias is rounding.
NEGLIGIBLE = 1e-7


def aliases_of(design: Design, regime: Interval, columns: Ints) -> pd.DataFrame | None:
    """A column for each alias, with its weight on each independent one; None if there are none."""
    exog, names = design.exog[regime.rows, columns], pd.Index(design.column_names)[columns]
    basis, needed = orthonormal(exog.T)
    if len(needed) == len(columns):
        return None
    dropped, lengths = np.delete(np.arange(len(columns)), needed), np.linalg.norm(exog, axis=0)
    weights = np.linalg.solve(np.triu(basis @ exog[:, needed]), basis @ exog[:, dropped])
    weights[np.abs(weights) * lengths[needed, None] <= NEGLIGIBLE * lengths[dropped]] = 0
    return pd.DataFrame(weights, names[needed], names[dropped])


def involved(aliases: pd.DataFrame) -> list[str]:
    """The columns that are aliases, or have a part in one."""
    return [*aliases.index[(aliases != 0).any(axis=1)], *aliases.columns]


def broken_aliases(exog: pd.DataFrame, aliases: pd.DataFrame) -> Bools:
    """By row and alias: whether the row's own value is not the combination's."""
    parts, aliased = (exog[names].to_numpy(dtype=float) for names in aliases.axes)
    weights = aliases.to_numpy()
    sizes = np.abs(aliased) + np.abs(parts) @ np.abs(weights)
    return np.abs(aliased - parts @ weights) > NEGLIGIBLE * sizes


class FormulaData(PandasData):
    """Tells ``anova_lm`` and ``t_test_pairwise`` which columns make each term, and how."""

    recipe: Recipe | None
    term_factors: list[tuple[str, ...]]  # by column
    aliases: pd.DataFrame | None = None  # from aliases_of
    frame_rows: Ints | None = None

    @property
    def design_info(self) -> patsy.DesignInfo:
        info = patsy.DesignInfo(self.xnames)
        spans: dict[patsy.Term, slice] = {}
        for column, factors in enumerate(self.term_factors):
            term = patsy.Term([patsy.LookupFactor(name) for name in factors])
            spans[term] = slice(spans.get(term, slice(column, None)).start, column + 1)
        info.term_slices, info.term_codings = spans, {term: [] for term in spans}
        info.term_name_slices = {term.name(): span for term, span in spans.items()}
        info.factor_infos = {}
        for term, span in spans.items():
            if (coding := self.codings.get(term.name())) is not None:
                (factor,), names = term.factors, self.xnames[span]
                contrasts = {factor: patsy.ContrastMatrix(coding[names].to_numpy(), names)}
                info.term_codings[term] = [patsy.SubtermInfo([factor], contrasts, len(names))]
                about = patsy.FactorInfo(factor, "categorical", {}, categories=coding.index)
                info.factor_infos[factor] = about
        return info

    @cached_property
    def codings(self) -> dict[str, pd.DataFrame]:
        """For each factor, its columns at each level that these rows have."""
        if self.recipe is not None and self.frame_rows is not None:
            with suppress(CCPError):  # a stored fit may lack a function of the user's
                return Coder.of(self.recipe, {}).codings(self.frame_rows)
        return {}

    model_spec = design_info  # its name from statsmodels 0.15 on


class ThroughFormula:
    """Results that code a frame by the formula. A plain array still goes by position."""

    model: Any

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        if transform and _has_names(exog):
            exog, kwargs = self._coded(exog, capture_scope(*self._texts), kwargs)
        return super().predict(exog, False, *args, **kwargs)  # type: ignore[misc]

    def get_prediction(self, exog: Any = None, transform: bool = True, **kwargs: Any) -> Any:
        if transform and _has_names(exog):
            exog, kwargs = self._coded(exog, capture_scope(*self._texts), kwargs)
        return super().get_prediction(exog, transform=False, **kwargs)  # type: ignore[misc]

    @property
    def _texts(self) -> tuple[object, ...]:
        recipe = self.model.data.recipe
        return () if recipe is None else (recipe.formula, recipe.keep)

    def _coded(self, data: Any, scope: dict[str, Any], kwargs: dict[str, Any]) -> tuple[Any, Any]:
        frame, names = as_rows(data), self.model.exog_names
        if set(names) <= set(frame.columns) and getattr(self.model, "exposure", None) is None:
            return _estimable_rows(frame, self.model)[names].astype(float), kwargs  # already coded
        exposed = getattr(self.model, "exposure", None) is not None and "exposure" not in kwargs
        exog, exposure = code_for(self.model, frame, scope, exposed=exposed)
        return exog, kwargs | ({"exposure": exposure} if exposed else {})


class OLSResults(ThroughFormula, linear_model.OLSResults):
    """statsmodels' ``OLSResults``."""


class WLSResults(ThroughFormula, linear_model.RegressionResults):
    """statsmodels' ``RegressionResults``."""


class RegularizedResults(ThroughFormula, elastic_net.RegularizedResults):
    """statsmodels' ``RegularizedResults``."""


class GLMResults(ThroughFormula, generalized_linear_model.GLMResults):
    """statsmodels' ``GLMResults``."""


_OURS = {
    kind.__bases__[1]: kind for kind in (OLSResults, WLSResults, RegularizedResults, GLMResults)
}


class WithOurResults:
    """Models whose fits get our classes of results, which statsmodels offers no way to ask for."""

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        return _recast(super().fit(*args, **kwargs))  # type: ignore[misc]

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        return _recast(super().fit_regularized(*args, **kwargs))  # type: ignore[misc]


class OLS(WithOurResults, linear_model.OLS):
    """statsmodels' ``OLS``."""


class WLS(WithOurResults, linear_model.WLS):
    """statsmodels' ``WLS``."""


class GLM(WithOurResults, generalized_linear_model.GLM):
    """statsmodels' ``GLM``, which on its own gives HC0 under the names HC1, HC2 and HC3."""

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        with warnings.catch_warnings():  # the scores have the weights, so the sandwich holds
            warnings.filterwarnings("ignore", "cov_type not fully supported with var_weights")
            fit = super().fit(*args, **kwargs)
        if (kind := fit.cov_type.upper()) in ("HC1", "HC2", "HC3"):
            results = vars(fit)["_results"]
            spare = 1 - results.get_hat_matrix_diag(observed=False)
            shares = {"HC1": results.df_resid / results.nobs, "HC2": spare, "HC3": spare**2}[kind]
            scores = self.score_obs(results.params).T / np.sqrt(np.maximum(shares, 1e-12))
            influences = np.linalg.solve(self.hessian(results.params), scores)
            results.cov_params_default = influences @ influences.T
        return fit


def _recast(fit: Any) -> Any:
    results = vars(fit).get("_results", fit)
    results.__class__ = _OURS.get(type(results), type(results))
    return fit


def tie_to_formula(model: Any, design: Design, columns: list[int], frame_rows: Ints) -> None:
    """Say where the design's `columns`, and the source's `frame_rows`, came from."""
    data, owners, known = model.data, design.owners, {*design.terms, *design.kept_terms}
    data.__class__, data.recipe = FormulaData, design.recipe
    data.term_factors = [
        design.factors_of(owners[c]) if owners[c] in known else () for c in columns
    ]
    terms = list(dict.fromkeys(owners[c] for c in columns if owners[c] in known))
    right = terms if () in data.term_factors else ["0", *terms]
    model.formula = data.formula = f"{design.response_name} ~ {' + '.join(right) or 1}"
    if design.recipe is not None:
        data.frame, data.frame_rows = design.recipe.source.iloc[frame_rows], frame_rows


def code_for(model: Any, frame: pd.DataFrame, scope: Scope, *, exposed: bool = True) -> Coded:
    """The model's columns on new rows; NaN, with a warning, where its own rows cannot tell."""
    names, aliases = model.exog_names, model.data.aliases
    wanted = [*names, *(() if aliases is None else aliases.columns)]
    coded = code_frame(
        model.data.recipe, frame, list(dict.fromkeys(wanted)), scope, exposed=exposed
    )
    return coded._replace(exog=_estimable_rows(coded.exog, model)[names])


def _estimable_rows(exog: pd.DataFrame, model: Any) -> pd.DataFrame:
    aliases = model.data.aliases
    if aliases is None or not {*aliases.index, *aliases.columns} <= set(exog.columns):
        return exog
    breaks = broken_aliases(exog, aliases)
    if not (unknown := np.asarray(breaks.any(axis=1))).any():
        return exog
    names = involved(aliases.loc[:, breaks.any(axis=0)])
    warn(
        f"The prediction is NaN for {counted(int(unknown.sum()), 'row')}, the first at "
        f"{exog.index[unknown][0]}: the regime has no rows like that, so it cannot tell "
        f"{listed(names)} {'apart' if len(names) > 1 else 'from zero'}."
    )
    return exog.mask(np.broadcast_to(unknown[:, None], exog.shape))


def _has_names(data: Any) -> bool:
    if isinstance(data, pd.Series):
        return data.index.dtype.kind not in "iufM" or data.name is not None
    if isinstance(data, pd.DataFrame):
        return not isinstance(data.columns, pd.RangeIndex)
    return isinstance(data, Mapping) or hasattr(data, "columns")
