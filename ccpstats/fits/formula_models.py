"""statsmodels' models, with the ties to a formula that ``smf.ols`` would give them.

statsmodels keeps those ties in patsy's objects, which cannot be pickled and know nothing of lags
or of our column names. Here a recipe stands in for them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.data import PandasData
from statsmodels.genmod import generalized_linear_model
from statsmodels.regression import linear_model

from ccpstats.errors import counted, listed, warn
from ccpstats.fits.aliases import broken_aliases, involved
from ccpstats.formula import Design, Recipe, Scope, capture_scope, code_frame
from ccpstats.formula.predict import Coded
from ccpstats.frames import as_rows


class FormulaData(PandasData):
    """Tells ``anova_lm`` and ``wald_test_terms`` which columns make each term."""

    recipe: Recipe | None
    term_factors: list[tuple[str, ...]]  # by column
    aliases: pd.DataFrame | None = None  # see aliases.py

    @property
    def design_info(self) -> patsy.DesignInfo:
        info = patsy.DesignInfo(self.xnames)
        spans: dict[patsy.Term, slice] = {}
        for column, factors in enumerate(self.term_factors):
            term = patsy.Term([patsy.LookupFactor(name) for name in factors])
            spans[term] = slice(spans.get(term, slice(column, None)).start, column + 1)
        info.term_slices, info.term_codings = spans, {term: [] for term in spans}
        info.term_name_slices = {term.name(): span for term, span in spans.items()}
        return info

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


class OLS(linear_model.OLS):
    """statsmodels' ``OLS``."""

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        return recast(super().fit(*args, **kwargs), OLSResults)


class WLSResults(ThroughFormula, linear_model.RegressionResults):
    """statsmodels' ``RegressionResults``."""


class WLS(linear_model.WLS):
    """statsmodels' ``WLS``."""

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        return recast(super().fit(*args, **kwargs), WLSResults)


class GLMResults(ThroughFormula, generalized_linear_model.GLMResults):
    """statsmodels' ``GLMResults``."""


class GLM(generalized_linear_model.GLM):
    """statsmodels' ``GLM``."""

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        return recast(super().fit(*args, **kwargs), GLMResults)


def recast(wrapped: Any, kind: type) -> Any:
    """Give a fit our results class, which statsmodels offers no way to ask for."""
    vars(wrapped)["_results"].__class__ = kind
    return wrapped


def tie_to_formula(model: Any, design: Design, columns: list[int], frame_rows: Any) -> None:
    """Say where the design's `columns`, and the source's `frame_rows`, came from."""
    data, owners, known = model.data, design.owners, {*design.terms, *design.kept_terms}
    data.__class__, data.recipe = FormulaData, design.recipe
    data.term_factors = [design.factors_of(owners[c]) * (owners[c] in known) for c in columns]
    terms = list(dict.fromkeys(owners[c] for c in columns if owners[c] in known))
    right = terms if () in data.term_factors else ["0", *terms]
    model.formula = data.formula = f"{design.response_name} ~ {' + '.join(right) or 1}"
    if design.recipe is not None:
        data.frame = design.recipe.source.iloc[frame_rows]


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
