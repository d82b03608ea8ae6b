"""The subsets of a formula's optional terms."""

from math import comb

import numpy as np

from ccpstats.arrays import Bools
from ccpstats.errors import CCPError
from ccpstats.formula.parse import Term
from ccpstats.limits import MOST_SUBSETS


class TooManySubsets(CCPError):
    """More subsets than can be tried."""


def list_subsets(terms: list[Term], max_terms: int | None) -> Bools:
    """Mask the subsets, smallest first. An interaction enters only with its main effects."""
    largest = len(terms) if max_terms is None else min(max_terms, len(terms))
    needs = [{i for i, other in enumerate(terms) if set(other) < set(term)} for term in terms]
    free = sum(not need for need in needs)
    if sum(comb(free, size) for size in range(largest + 1)) > MOST_SUBSETS:
        raise _too_many(terms, max_terms)

    # In this order every term comes after those that it needs.
    order = sorted(range(len(terms)), key=lambda i: len(terms[i]))
    subsets: list[tuple[int, ...]] = [()]
    for term in order:
        subsets += [
            (*subset, term)
            for subset in subsets
            if len(subset) < largest and needs[term].issubset(subset)
        ]
        if len(subsets) > MOST_SUBSETS:
            raise _too_many(terms, max_terms)
    subsets.sort(key=lambda subset: (len(subset), sorted(subset)))
    mask = np.zeros((len(subsets), len(terms)), dtype=bool)
    rows = np.repeat(np.arange(len(subsets)), [len(subset) for subset in subsets])
    mask[rows, [term for subset in subsets for term in subset]] = True
    return mask


def _too_many(terms: list[Term], max_terms: int | None) -> CCPError:
    given = "" if max_terms is None else f", at most {max_terms} at a time,"
    smaller = "limit the subsets' size with max_terms=" if max_terms is None else "lower max_terms"
    return TooManySubsets(
        f"{len(terms)} optional terms{given} give more than {MOST_SUBSETS:,} subsets, which is the "
        f"limit. Move the terms that belong in every subset to keep=, or {smaller}."
    )
