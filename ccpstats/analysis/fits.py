"""The statsmodels fit of one regime."""

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResultsWrapper

from ccpstats.analysis.formula_fits import OLS, OLSResults, tie_to_formula
from ccpstats.arrays import Ints
from ccpstats.design import Design
from ccpstats.engines.basis import orthonormal
from ccpstats.errors import CCPError
from ccpstats.intervals import Interval


def fit_ols(
    design: Design, interval: Interval, columns: Ints, cov_type: str
) -> RegressionResultsWrapper:
    """Fit `columns` on `interval`, leaving out those that add nothing there."""
    basis, needed = orthonormal(design.exog[interval.rows, columns].T)
    if len(needed) == 0:
        raise CCPError("That subset has no coefficients to fit here. Add a term to it.")
    exog, labels = design.exog[interval.rows, columns[needed]], design.labels[interval.rows]
    names = [design.column_names[column] for column in columns[needed]]
    response = pd.Series(design.response[interval.rows], labels, name=design.response_name)
    model = OLS(response, pd.DataFrame(exog, labels, names))
    tie_to_formula(model, design, columns[needed].tolist(), design.rows[interval.rows])

    # OLS.fit would take a column that is tiny, or far from zero, for collinear. These are
    # its steps, with the pseudo-inverse from our orthonormal basis.
    triangle = np.triu(basis @ exog)
    model.pinv_wexog = np.linalg.solve(triangle, basis)
    model.normalized_cov_params = model.pinv_wexog @ model.pinv_wexog.T
    model.wexog_singular_values = np.linalg.svd(triangle, compute_uv=False)
    model.rank = len(needed)
    model.df_model = float(model.rank - model.k_constant)
    model.df_resid = float(len(interval) - model.rank)
    if model.df_resid == 0:
        cov_type = "nonrobust"  # there are no residuals to make a sandwich from
    lags = int(4 * (len(interval) / 100) ** (2 / 9))  # Newey and West's rule
    results = OLSResults(
        model,
        model.pinv_wexog @ model.wendog,
        normalized_cov_params=model.normalized_cov_params,
        cov_type="HC1" if cov_type == "HC" else cov_type,
        cov_kwds={"maxlags": lags} if cov_type == "HAC" else None,
    )
    return RegressionResultsWrapper(results)
