"""Rows made independent, so that Bai and Perron's dating and the classical tests apply.

This is generalised least squares with a random shock for each date: a row keeps its deviation, and
only as much of its date's mean as the shocks' long-run variance allows.

References
----------
Bai and Perron (2003), for the dating that these rows serve.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Floats
from ccpstats.engines.absorb import residual_weights
from ccpstats.explain.components import shifts_at
from ccpstats.formula import Design
from ccpstats.inference.dependence import Dependence
from ccpstats.invariance import Scan
from ccpstats.model import Model
from ccpstats.model.refit import refitted
from ccpstats.panel.columns import Response, check_panel, is_thin, sort_columns
from ccpstats.panel.common import redated
from ccpstats.panel.rows import Noise, Panel
from ccpstats.panel.series import series_findings
from ccpstats.search import Partition
from ccpstats.settings import Settings
from ccpstats.structural import Dating


class Independent(NamedTuple):
    """The `design`, the same regression as it is `tested`, and what has become of a `constant`.

    `redate` takes a dating of the design and its shortest regime, and refines the chosen breaks.
    """

    design: Design
    tested: Design
    constant: Floats
    redate: Callable[[Dating, int], Dating] = lambda dating, _: dating


def independent_rows(design: Design) -> Independent:
    """Allow for any weights, shared dates and units."""
    if design.dates is None or is_thin(design):
        if design.dates is not None:
            check_panel(design)
        return Independent(design, design.weighted(), np.sqrt(design.precisions))
    columns = sort_columns(design, (), means_only=False, find_units=False)._replace(design=design)
    if design.unit is not None:  # a term of the series is absorbed in the regimes' fits too
        absorbed = set(design.owners[1:]) - set(compress(design.owners, columns.inside))
        columns = columns._replace(
            design=replace(design, absorbed=(*design.absorbed, *sorted(absorbed)))
        )
    panel = Panel(
        columns, Response(design.response, design.precisions), ("dynamics", "trend", "spread")
    )
    return of_panel(panel, columns.series, panel.fit_noise(panel.variables, panel.plain))


def of_panel(panel: Panel, series: Design, noise: Noise) -> Independent:
    """Make the rows of a `panel` independent, under a known model of the units' `noise`."""
    design, deviations = panel.design, panel.deviations(panel.whole, noise)
    weights = residual_weights(
        deviations.variables @ deviations.variables.T, panel.y, np.arange(panel.y)
    )
    spare = len(deviations.rows) - np.count_nonzero(np.diff(deviations.edges)) - panel.y
    variance = float(np.sum((weights @ deviations.variables) ** 2)) / max(int(spare), 1)
    precisions = np.bincount(panel.dates, noise.scale**-2)
    shocks = replace(series, response=weights @ panel.means(panel.variables, noise))
    excess = _shock_variance(shocks, float(np.mean(variance / precisions)))
    kept = np.sqrt(precisions / (1 + excess * precisions / (variance or excess or 1)))

    # A date without deviations still has its mean, in one row.
    rows = np.union1d(deviations.rows, panel.edges[:-1][np.diff(deviations.edges) == 0])
    places, constant = np.searchsorted(rows, deviations.rows), kept[panel.dates[rows]]
    constant[places] *= deviations.shares
    variables = np.vstack([design.exog.T, panel.variables[-1]])
    variables[np.append(panel.inside, True)] = panel.variables
    variables = panel.means(variables, noise)[:, panel.dates[rows]] * constant
    variables[np.ix_(np.append(panel.inside, True), places)] += deviations.variables
    unit = np.exp(np.log(design.precisions).mean() / 2)
    independent = replace(
        design.take(rows), response=unit * variables[-1], exog=unit * variables[:-1].T, weights=None
    )
    found = Independent(design, independent, unit * constant)
    return found if design.units is None else found._replace(redate=partial(_redate, panel, noise))


def _redate(panel: Panel, noise: Noise, dating: Dating, min_size: int) -> Dating:
    dates = np.searchsorted(panel.edges, dating.points).tolist()
    for place, date in enumerate(dates if panel.y else []):
        window = panel.whole.around(dates)[place]
        dates[place] = redated(
            panel, noise, np.arange(panel.y), window, date, window.interior(min_size)
        )
    points, partitions = panel.edges[dates].tolist(), list(dating.partitions)
    if dating.one_at_a_time is not None:
        return replace(dating, one_at_a_time=points)
    partitions[dating.chosen] = points
    return replace(dating, partitions=partitions)


def _shock_variance(series: Design, sampling: float) -> float:
    """The long-run variance of the dates' means about their shifts, less the `sampling` error."""
    blank = Model.blank(series.nobs)
    series = series.full_regression()
    settings = Settings(
        Partition(),
        Scan(),
        alpha=0.05,
        min_size=2,
        max_terms=None,
        cov_type="nonrobust",
        engine="moments",
        exact=False,
        progress=False,
        candidates=None,
        adjust=("dynamics",),
    )
    fit = refitted(
        series,
        blank,
        np.arange(series.ncoef),
        shifts_at(blank, series_findings(series, settings).points),
    )
    errors = fit.residuals
    if special.chdtrc(fit.df, fit.rss / (sampling + 1e-300)) > tuning.DEPENDENCE_LEVEL:
        return 0.0
    dependence = Dependence.fit(errors).unbiased(len(errors), fit.width)
    return max(dependence.long_run_variance(errors) * len(errors) / fit.df - sampling, 0.0)
