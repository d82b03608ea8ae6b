"""Choosing the family of a response that is 0/1 or counts.

References
----------
McCullagh and Nelder (1989), for the Poisson and the negative binomial regression.
"""

import numpy as np
from scipy import special

from ccpstats import tuning
from ccpstats.arrays import Floats
from ccpstats.engines.algebra import orthonormal
from ccpstats.engines.glm import BINOMIAL, FAMILIES, GAUSSIAN, POISSON, OffsetWeights, fit_pieces
from ccpstats.errors import CCPError
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.model.criterion import penalty
from ccpstats.model.outliers import despike


def choose_family(design: Design) -> str:
    """Binomial for 0/1; Poisson for counts that it fits clearly better; otherwise Gaussian."""
    y = design.response
    if design.weights is not None or y.min() < 0 or (y % 1).any() or np.ptp(y) == 0:
        return GAUSSIAN
    basis = orthonormal(design.exog.T)[0]
    if np.abs(basis.sum(axis=1) @ basis - 1).max() > 1e-6:
        return GAUSSIAN  # "through the origin" means something else under a link
    if is_switch(design) or _is_switched_off(design):
        return GAUSSIAN
    if y.max() == 1:
        return BINOMIAL.name
    variables, gross = despike(np.vstack([design.exog.T, y]))
    variables = variables[:, ~gross]
    # An effect of the response is linear in it, and flatters least squares. So where there are
    # zeros, the GLM also gets its chance without each one term.
    terms = len(design.terms) if y.min() == 0 else 0
    without = [design.term_of_column != term for term in (len(design.terms), *range(terms))]
    is_better = any(_counts_fit_better(variables[-1], variables[:-1][mask]) for mask in without)
    return POISSON.name if is_better else GAUSSIAN


def require_family(design: Design, name: str | None) -> None:
    """Refuse a response that the family of this `name` cannot have."""
    family = FAMILIES[name or GAUSSIAN]
    if family and len(unfit := np.flatnonzero(~family.allows(design.response))):
        raise CCPError(
            f"family={family.name!r} needs a response of {family.needs}, but "
            f"{design.response_name} is {design.response[unfit[0]]:g} at {design.date(unfit[0])}."
        )


def log_offset(y: Floats) -> float:
    """What is added before the log is taken: the least positive value, if there are zeros."""
    return float(y[y > 0].min()) if y.min() == 0 else 0.0


def blocks(rows: int, columns: int) -> list[Interval]:
    """Equal pieces, within most of which nothing changes."""
    count = np.clip(rows // (tuning.ROWS_PER_PARAMETER * max(columns, 1)), 1, tuning.BLOCKS)
    return Interval(0, rows).split(*(rows * np.arange(1, count) // count))


def is_switch(design: Design) -> bool:
    """Whether the response, or that of each unit, stands still but for one lasting step.

    That is no series of chances. A trend under a link would fit it exactly, and leave no change.
    """
    units = np.zeros(design.nobs, dtype=int) if design.units is None else design.units
    order = np.argsort(units, kind="stable")
    is_new_unit = np.diff(units[order], prepend=-1) != 0
    runs = np.flatnonzero(is_new_unit | (np.diff(design.response[order], prepend=0) != 0))
    lengths, owners = np.diff(runs, append=design.nobs), units[order][runs]
    steps = np.bincount(owners) - 1
    return bool(steps.max() == 1 and lengths[steps[owners] == 1].min() >= tuning.SHORTEST_EPISODE)


def _is_switched_off(design: Design) -> bool:
    """Whether counts too large to vanish by chance are all zero on one run of dates.

    Under a link that run lies at minus infinity, where a steep trend serves as well as a step.
    """
    totals = np.add.reduceat(design.response, design.edges[:-1])
    off = np.flatnonzero(totals == 0)
    is_one_run = len(off) >= tuning.SHORTEST_EPISODE and (np.diff(off) == 1).all()
    return bool(is_one_run and totals[totals > 0].min() >= tuning.FEWEST_EVENTS)


def _counts_fit_better(y: Floats, columns: Floats) -> bool:
    """Whether the negative binomial regression beats a rounded Gaussian one by the criterion.

    No row's difference in log likelihood counts for more than 5.
    """
    columns = orthonormal(columns)[0]
    pieces = blocks(len(y), len(columns))
    glm = fit_pieces(POISSON, y, columns, OffsetWeights(np.zeros(len(y)), np.ones(len(y))), pieces)
    if (
        np.quantile(y, 0.25) >= tuning.LARGE_COUNT
        and np.mean(glm.residuals**2) > tuning.WIDEST_DISPERSION
    ):
        return False
    means = glm.roots**2
    size = 1 / max(((y - means) ** 2 - y).sum() / (means**2).sum(), 1e-6)
    choose = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
    counts = choose - size * np.log1p(means / size) + y * np.log(means / (means + size))

    errors, spreads = np.empty((2, len(y)))
    for piece in pieces:
        basis, counts_in_piece = orthonormal(columns[:, piece.rows])[0], y[piece.rows]
        errors[piece.rows] = np.abs(counts_in_piece - (basis @ counts_in_piece) @ basis)
        # Rounding adds a twelfth to the variance.
        spreads[piece.rows] = np.sqrt(max(np.mean(errors[piece.rows] ** 2) - 1 / 12, 0.02))
    chances = special.ndtr((0.5 - errors) / spreads) - special.ndtr((-0.5 - errors) / spreads)
    gains = np.clip(counts - np.log(chances + 1e-300), -5, 5)
    return bool(2 * gains.sum() > penalty(len(y), len(pieces)))
