"""The statsmodels fit of one regime, or of all together where some coefficients are fixed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.regression.linear_model import RegressionResultsWrapper

from ccpstats.analysis.formula_models import (
    GLM,
    OLS,
    WLS,
    OLSResults,
    WLSResults,
    aliases_of,
    tie_to_formula,
)
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines import glm
from ccpstats.engines.absorb import Effects, absorbed_glm
from ccpstats.engines.algebra import orthonormal
from ccpstats.engines.glm import FAMILIES, GAUSSIAN
from ccpstats.errors import CCPError
from ccpstats.formula import Design
from ccpstats.intervals import Interval


def fit_ols(
    design: Design, interval: Interval, columns: Ints, cov_type: str
) -> RegressionResultsWrapper:
    """Fit `columns` on `interval`, leaving out those that add nothing there."""
    if design.unit is not None:
        return fit_within(design, interval, columns, GAUSSIAN)
    covariance_of = partial(_covariance, cov_type, design, interval)
    fit = _least_squares(design, interval, columns, covariance_of)
    return _with_aliases(fit, design, interval, columns)


def _with_aliases(fit: Any, design: Design, interval: Interval, columns: Ints) -> Any:
    if len(fit.params) < len(columns):
        fit.model.data.aliases = aliases_of(design, interval, columns)
    return fit


def fit_within(design: Design, interval: Interval, columns: Ints, name: str) -> Any:
    """Absorb the units' and the dates' effects, and cluster the errors by unit.

    The intercept and the small-sample factor are those of linearmodels' ``PanelOLS``. A GLM is
    given as the weighted regression at which its iteration ends.
    """
    regime_rows, family, asked = design.take(interval.rows), FAMILIES[name], columns
    assert regime_rows.units is not None and regime_rows.unit_names is not None
    response, weights, exog = regime_rows.response, regime_rows.precisions, regime_rows.exog.T
    if family:
        known = glm.OffsetWeights.of(regime_rows)
        response, weights = absorbed_glm(
            family, response, exog[columns], known, regime_rows.date_numbers, regime_rows.units
        )
    effects = Effects(regime_rows.date_numbers, regime_rows.units, weights)
    variables = np.vstack([exog, response])
    rest = effects.residuals(variables)
    columns = columns[(columns == 0) | rest[columns].any(axis=1)]
    rest += np.average(variables, 1, weights)[:, None]
    rest[0] = 1
    is_weighted = family or regime_rows.weights is not None
    plain = replace(
        regime_rows, response=rest[-1], exog=rest[:-1].T, weights=weights if is_weighted else None
    )
    options = {"groups": effects.units, "use_correction": False, "df_correction": False}

    def covariance(model: Any) -> dict[str, Any]:
        model.df_resid = float(max(model.df_resid - effects.rank + 1, 1))
        return {"cov_type": "cluster", "cov_kwds": options, "use_t": True}

    fit = _least_squares(plain, plain.whole, columns, covariance)
    results, predictor = vars(fit)["_results"], response - np.asarray(fit.resid)
    results.cov_params_default *= regime_rows.nobs / fit.df_resid
    fitted = family.mean(family.bounded(predictor + regime_rows.offset)) if family else predictor
    vars(results)["_cache"]["fittedvalues"] = fitted
    slopes = fit.params.to_numpy() @ exog[[*map(regime_rows.column_names.index, fit.params.index)]]
    names = regime_rows.unit_names[np.unique(regime_rows.units)]
    results.unit_effects = pd.Series(effects.split(predictor - slopes)[1], names)
    return _with_aliases(fit, design, interval, asked)


def _least_squares(
    design: Design,
    interval: Interval,
    columns: Ints,
    covariance_of: Callable[[Any], dict[str, Any]],
) -> RegressionResultsWrapper:
    if design.weights is None:
        (model, basis), results = _model(OLS, design, interval, columns), OLSResults
    else:
        model, _ = _model(WLS, design, interval, columns, weights=design.weights[interval.rows])
        basis, results = orthonormal(model.wexog.T)[0], WLSResults
    # OLS.fit would take a column that is tiny, or far from zero, for collinear. These are
    # its steps, with the pseudo-inverse from our orthonormal basis.
    triangle = np.triu(basis @ model.wexog)
    model.pinv_wexog = np.linalg.solve(triangle, basis)
    model.normalized_cov_params = model.pinv_wexog @ model.pinv_wexog.T
    model.wexog_singular_values = np.linalg.svd(triangle, compute_uv=False)
    model.rank = len(basis)
    model.df_model = float(model.rank - model.k_constant)
    model.df_resid = float(len(interval) - model.rank)
    params, covariance = model.pinv_wexog @ model.wendog, covariance_of(model)
    return RegressionResultsWrapper(
        results(model, params, model.normalized_cov_params, **covariance)
    )


def fit_glm(design: Design, interval: Interval, columns: Ints, cov_type: str, name: str) -> Any:
    """Fit one regime as a statsmodels GLM, of the family with this `name`."""
    if design.unit is not None:
        return fit_within(design, interval, columns, name)
    exposure = None if design.exposure is None else design.exposure[interval.rows]
    kind = getattr(families, name.capitalize())()
    given = {"family": kind, "exposure": exposure}
    trials = design.trials[interval.rows]
    if ((weights := design.precisions[interval.rows] / trials) != 1).any():
        given["var_weights"] = weights
    model, basis = _model(GLM, design, interval, columns, trials, **given)
    options = _covariance("HC0" if cov_type == "HC" else cov_type, design, interval, model)
    if family := FAMILIES[name]:
        # statsmodels' own start fails on a regime of all zeros, and its steps never end there.
        known = glm.OffsetWeights.of(design).on(interval.rows)
        ours, offset = glm.fit_glm(family, model.endog, basis, known), known.offset
        start = np.linalg.solve(np.triu(basis @ model.exog), basis @ (ours.predictor - offset))
        options |= {"start_params": start, "maxiter": 100 if ours.residuals.std() > 0.01 else 2}
    return _with_aliases(model.fit(**options), design, interval, columns)


def _model(
    kind: type,
    design: Design,
    interval: Interval,
    columns: Ints,
    trials: Floats | float = 1.0,
    **options: Any,
) -> tuple[Any, Floats]:
    basis, needed = orthonormal(design.exog[interval.rows, columns].T)
    if len(needed) == 0:
        raise CCPError("That subset has no coefficients to fit here. Add a term to it.")
    columns, labels = columns[needed], design.labels[interval.rows]
    names = [design.column_names[column] for column in columns]
    response = pd.Series(design.response[interval.rows], labels, name=design.response_name)
    if np.any(trials != 1):  # as mere weights they would give the same fit, but not its likelihood
        response = pd.DataFrame(np.column_stack([response, 1 - response]), labels).mul(trials, 0)
    model = kind(
        response, pd.DataFrame(design.exog[interval.rows, columns], labels, names), **options
    )
    model.data.ynames = design.response_name
    tie_to_formula(model, design, columns.tolist(), design.rows[interval.rows])
    return model, basis


def _covariance(cov_type: str, design: Design, interval: Interval, model: Any) -> dict[str, Any]:
    rows, columns = model.exog.shape
    if rows == columns:  # there are no residuals to make a sandwich from
        return {"cov_type": "nonrobust"}
    if cov_type != "HAC":
        return {"cov_type": "HC1" if cov_type == "HC" else cov_type}
    dates = design.date_numbers[interval.rows]
    dates = dates - dates[0]
    if dates[-1] == 0:  # a single date has no lags
        return {"cov_type": "HC1"}
    # By Newey and West's rule.
    options: dict[str, Any] = {"maxlags": int(4 * ((dates[-1] + 1) / 100) ** (2 / 9))}
    if design.dates is None:
        return {"cov_type": "HAC", "cov_kwds": options}
    # Driscoll and Kraay (1998): each date's scores are summed first.
    options |= {"time": dates, "df_correction": False}
    return {"cov_type": "hac-groupsum", "cov_kwds": options}


def joint_design(
    design: Design, regimes: list[Interval], chosen: Interval, columns: Ints, is_fixed: Bools
) -> tuple[Design, Ints]:
    """Give each regime but the `chosen` further columns for its coefficients that change.

    Return that design, and the numbers of the `columns` and the further ones in it.
    """
    breaking, exog, names = columns[~is_fixed[columns]], [design.exog.copy()], []
    for number, other in enumerate(regimes):
        if other != chosen:
            exog.append(np.zeros((design.nobs, len(breaking))))
            exog[-1][other.rows] = design.exog[other.rows, breaking]
            exog[0][other.rows, breaking] = 0
            names += [f"{design.column_names[c]} in regime {number}" for c in breaking]
    joint = replace(
        design,
        exog=np.hstack(exog),
        column_names=(*design.column_names, *names),
        kept_terms=(*design.kept_terms, *names),
    )
    return joint, np.append(columns, design.ncoef + np.arange(len(names)))
