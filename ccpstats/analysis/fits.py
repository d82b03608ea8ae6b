"""The statsmodels fit of one regime."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.regression.linear_model import RegressionResultsWrapper

from ccpstats.analysis.formula_fits import GLM, OLS, OLSResults, tie_to_formula
from ccpstats.arrays import Floats, Ints
from ccpstats.design import Design
from ccpstats.engines import glm
from ccpstats.engines.basis import orthonormal
from ccpstats.engines.families import FAMILIES
from ccpstats.errors import CCPError
from ccpstats.intervals import Interval


def fit_ols(
    design: Design, interval: Interval, columns: Ints, cov_type: str
) -> RegressionResultsWrapper:
    """Fit `columns` on `interval`, leaving out those that add nothing there."""
    model, basis = _model(OLS, design, interval, columns)
    # OLS.fit would take a column that is tiny, or far from zero, for collinear. These are
    # its steps, with the pseudo-inverse from our orthonormal basis.
    triangle = np.triu(basis @ model.exog)
    model.pinv_wexog = np.linalg.solve(triangle, basis)
    model.normalized_cov_params = model.pinv_wexog @ model.pinv_wexog.T
    model.wexog_singular_values = np.linalg.svd(triangle, compute_uv=False)
    model.rank = len(basis)
    model.df_model = float(model.rank - model.k_constant)
    model.df_resid = float(len(interval) - model.rank)
    params, covariance = model.pinv_wexog @ model.wendog, _covariance(cov_type, model)
    return RegressionResultsWrapper(
        OLSResults(model, params, model.normalized_cov_params, **covariance)
    )


def fit_glm(design: Design, interval: Interval, columns: Ints, cov_type: str, name: str) -> Any:
    """The same for the family of this `name`."""
    exposure = None if design.exposure is None else design.exposure[interval.rows]
    kind = getattr(families, name.capitalize())()
    model, basis = _model(GLM, design, interval, columns, family=kind, exposure=exposure)
    options = _covariance(cov_type, model)
    if family := FAMILIES[name]:
        # statsmodels' own start fails on a regime of all zeros, and its steps never end there.
        offset = design.offset[interval.rows]
        ours = glm.fit_glm(family, model.endog, basis, offset)
        start = np.linalg.solve(np.triu(basis @ model.exog), basis @ (ours.predictor - offset))
        options |= {"start_params": start, "maxiter": 100 if ours.residuals.std() > 0.01 else 2}
    return model.fit(**options)


def _model(
    kind: type, design: Design, interval: Interval, columns: Ints, **options: Any
) -> tuple[Any, Floats]:
    basis, needed = orthonormal(design.exog[interval.rows, columns].T)
    if len(needed) == 0:
        raise CCPError("That subset has no coefficients to fit here. Add a term to it.")
    columns, labels = columns[needed], design.labels[interval.rows]
    names = [design.column_names[column] for column in columns]
    response = pd.Series(design.response[interval.rows], labels, name=design.response_name)
    model = kind(
        response, pd.DataFrame(design.exog[interval.rows, columns], labels, names), **options
    )
    tie_to_formula(model, design, columns.tolist(), design.rows[interval.rows])
    return model, basis


def _covariance(cov_type: str, model: Any) -> dict[str, Any]:
    rows, columns = model.exog.shape
    if rows == columns:  # there are no residuals to make a sandwich from
        return {"cov_type": "nonrobust"}
    if cov_type == "HAC":  # by Newey and West's rule
        return {"cov_type": "HAC", "cov_kwds": {"maxlags": int(4 * (rows / 100) ** (2 / 9))}}
    return {"cov_type": "HC1" if cov_type == "HC" else cov_type}
