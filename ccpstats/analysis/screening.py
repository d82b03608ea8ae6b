"""Too many terms for every subset: keep the likeliest, and check each rejection on the rest."""

from collections.abc import Callable

import numpy as np

from ccpstats import tuning
from ccpstats.analysis.causal import CausalFindings
from ccpstats.explain.mechanism import omitted_cause
from ccpstats.formula import Design
from ccpstats.invariance.ranking import ranked_terms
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

    def search(terms: list[str]) -> CausalFindings:
        narrow = design.narrowed(terms).with_subsets(max_terms)
        return CausalFindings(narrow, settings(narrow), full)

    ranked = ranked_terms(design, count or terms_with_room(design, TERMS_KEPT))
    return checked_search(design, ranked.tolist(), count, search)


def terms_with_room(design: Design, most: int) -> int:
    """So many terms, or as many as the rows have room for."""
    return int(np.clip(design.nobs // tuning.ROWS_PER_PARAMETER, 1, most))


def checked_search(
    design: Design,
    ranked: list[int],
    count: int | None,
    search: Callable[[list[str]], CausalFindings],
) -> CausalFindings:
    """`search` among the `ranked` terms, and again with any that explain a change away.

    With a `count`, those take the place of the last.
    """
    rescued: list[int] = []
    for _ in range(MOST_ROUNDS):
        findings = search(with_main_effects(design, [*rescued, *ranked][: count or TERMS_KEPT + 4]))
        windows = zip(design.whole.around(findings.points), findings.points, strict=True)
        suspects = [
            omitted_cause(design, findings.design, findings.mechanism(place), around, row)
            for place, (around, row) in enumerate(windows)
        ]
        if not (new := {term for term in suspects if term is not None} - set(rescued)):
            break
        rescued += sorted(new)
    return findings


def with_main_effects(design: Design, numbers: list[int]) -> list[str]:
    """The optional terms with these `numbers`, and those that they need."""
    chosen = [set(design.factors_of(design.terms[number])) for number in numbers]
    return [
        t for t in design.terms if any(set(design.factors_of(t)) <= factors for factors in chosen)
    ]
