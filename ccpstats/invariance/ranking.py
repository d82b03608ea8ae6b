"""Ranking many terms by how surely each is a direct cause or effect of the response.

Such a term matters whatever else is in the regression, while any other stops mattering given the
right few. So a term scores the least that it adds to any small set of the terms ranked before it.

References
----------
Tsamardinos, Brown and Aliferis (2006), for the max-min rule.
"""

import copy
from itertools import combinations

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.engines.algebra import orthonormal
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.model.family import blocks
from ccpstats.model.outliers import despike

# Tuned for speed: the sets tried have at most this many terms, besides the set of all.
MOST_GIVEN = 3


class Gains:
    """What each optional term adds to a regression, in each of some `pieces` of the rows."""

    def __init__(self, design: Design, pieces: list[Interval]) -> None:
        optional = design.term_of_column >= 0
        self.terms, self.count = design.term_of_column[optional], len(design.terms)
        variables = despike(np.vstack([design.exog.T[optional], design.response]))[0]
        kept, grams, rows = design.narrowed([]).exog.T, [], []
        for piece in pieces:
            basis, rest = orthonormal(kept[:, piece.rows])[0], variables[:, piece.rows]
            rest = rest - (rest @ basis.T) @ basis
            grams.append(rest @ rest.T)
            rows.append(len(piece) - len(basis))
        self.rows, self.grams = np.array(rows)[:, None], np.array(grams)
        units = np.sqrt(np.einsum("pii->pi", self.grams).max(axis=0)) + 1e-100
        self.grams /= units * units[:, None]

    def with_response(self, term: int) -> "Gains":
        """The gains of the other terms, with this one, which has one column, as the response."""
        gains, is_response = copy.copy(self), self.terms == term
        order, others = np.argsort(is_response, kind="stable"), self.terms[~is_response]
        gains.grams = self.grams[:, order[:, None], order]
        gains.terms, gains.count = np.where(others > term, others - 1, others), self.count - 1
        return gains

    def rss(self, given: tuple[int, ...]) -> tuple[Floats, Floats]:
        """By piece: the sum of squares on the `given` terms, and with each other column too."""
        columns = np.flatnonzero(np.isin(self.terms, given))
        cross = self.grams[:, columns]
        slopes = np.linalg.solve(cross[:, :, columns] + 1e-10 * np.eye(len(columns)), cross)
        squares = np.einsum("pii->pi", self.grams) - np.einsum("pij,pij->pj", cross, slopes)
        products = self.grams[:, -1] - np.einsum("pi,pij->pj", cross[:, :, -1], slopes)
        explained = products[:, :-1] ** 2 / np.where(squares > 1e-8, squares, np.inf)[:, :-1]
        alone = np.maximum(squares[:, -1:], 1e-12)
        return alone, np.maximum(alone - explained, 1e-12)

    def by_term(self, given: tuple[int, ...]) -> Floats:
        """Likelihood ratios by piece and term, less what chance would give."""
        alone, joined = self.rss(given)
        ratios = np.maximum(self.rows - len(given), 1) * np.log(alone / joined) - 1
        return np.array([np.bincount(self.terms, by_column, self.count) for by_column in ratios])


def ranked_terms(design: Design, count: int) -> Ints:
    """The numbers of the best `count` optional terms, best first."""
    return _best_terms(_gains_by_block(design, count), count)


def ranked_for_each(design: Design, count: int) -> list[Ints]:
    """Rank the terms with each optional one as the response, from one set of cross-products.

    A term's number is its place among the others.
    """
    gains = _gains_by_block(design, count)
    return [_best_terms(gains.with_response(term), count) for term in range(gains.count)]


def _gains_by_block(design: Design, count: int) -> Gains:
    """A weak cause that shifts shows in the whole sample; one whose slope flips, only in blocks."""
    return Gains(design, [design.whole, *blocks(design.nobs, count + design.narrowed([]).ncoef)])


def _best_terms(gains: Gains, count: int) -> Ints:
    def score(given: tuple[int, ...]) -> Floats:
        whole, *parts = gains.by_term(given)
        return np.maximum(whole, np.sum(parts, axis=0) - len(parts))

    chosen: list[int] = []
    scores = score(())
    while len(chosen) < count:
        scores[chosen] = -np.inf
        best, earlier = int(scores.argmax()), tuple(chosen)
        sets = {s for size in range(MOST_GIVEN) for s in combinations(earlier, size)} | {earlier}
        scores = np.min([scores, *(score((*given, best)) for given in sets)], axis=0)
        chosen.append(best)
    return np.array(chosen, dtype=int)
