"""Too many terms for every subset: keep the likeliest, and check each rejection on the rest."""

from collections.abc import Callable

import numpy as np

from ccpstats import tuning
from ccpstats.analysis.causal import CausalFindings
from ccpstats.formula import Design
from ccpstats.inference.effects import DirectionTest
from ccpstats.intervals import Interval, rows_to_compare
from ccpstats.invariance.ranking import Gains, ranked_terms
from ccpstats.settings import Settings

# Tuned for speed: the terms kept by default, and the searches with further ones.
TERMS_KEPT, MOST_ROUNDS = 8, 3


def screened_findings(
    design: Design,
    full: Design,
    count: int | None,
    max_terms: int | None,
    settings: Callable[[Design], Settings],
) -> CausalFindings:
    """Search among `count` terms; by default a few, and as many more as the checks call for.

    The `full` design has the user's functions of time as well.
    """
    size = count or int(np.clip(design.nobs // tuning.ROWS_PER_PARAMETER, 1, TERMS_KEPT))
    ranked = ranked_terms(design, size).tolist()
    rescued: list[int] = []
    for _ in range(MOST_ROUNDS):
        kept = with_main_effects(design, [*rescued, *ranked][: count or TERMS_KEPT + 4])
        narrow = design.narrowed(kept).with_subsets(max_terms)
        findings = CausalFindings(narrow, settings(narrow), full)
        suspects = [
            _left_out_cause(design, findings, place) for place in range(len(findings.points))
        ]
        if not (new := {term for term in suspects if term is not None} - set(rescued)):
            break
        rescued += sorted(new)
    return findings


def with_main_effects(design: Design, numbers: list[int]) -> list[str]:
    """The optional terms with these `numbers`, and those that they need."""
    chosen = [set(design.factors_of(design.terms[number])) for number in numbers]
    return [t for t in design.terms if any(set(design.factors_of(t)) <= own for own in chosen)]


def _left_out_cause(design: Design, findings: CausalFindings, place: int) -> int | None:
    """A term that explains the causal change of this number away, and is not an effect."""
    row = findings.points[place]
    around = design.whole.around(findings.points)[place]
    terms = design.find_subset(findings.design.terms_in(findings.mechanism(place)))
    columns = design.columns_of(terms) & np.isin(design.column_names, findings.design.column_names)
    if min(map(len, around.split(row))) < rows_to_compare(columns.sum() + 1):
        return None
    gains = Gains(design, [around, *around.split(row)])
    alone, joined = gains.rss(tuple(np.flatnonzero(terms)))
    shares = _evidence(joined, around, row) / max(_evidence(alone, around, row)[0], 1e-9)
    shares[np.isin(design.terms, findings.design.terms)[gains.terms]] = np.inf
    optional = np.flatnonzero(design.term_of_column >= 0)
    for best in np.argsort(shares)[:3]:
        own = np.arange(columns.sum() + 1) == columns.sum()
        variables = np.vstack(
            [design.exog[:, columns].T, design.exog[:, optional[best]], design.response]
        )
        direction = DirectionTest(variables[:, around.rows], row - around.start)
        if (
            shares[best] < tuning.EXPLAINS
            and direction.factor_changes(own, np.ptp(variables[:-1], axis=1) > 0).led
        ):
            return int(gains.terms[best])
    return None


def _evidence(rss: np.ndarray, around: Interval, row: int) -> np.ndarray:
    """Likelihood ratios for a change at `row`, from sums of squares on the whole and each side."""
    rows = np.array([len(piece) for piece in (around, *around.split(row))])
    return (rows * [1, -1, -1]) @ np.log(rss / rows[:, None])
