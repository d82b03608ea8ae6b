"""The regression on which the model is chosen: on all terms but the response's effects.

An effect distorts what the noise seems to need, and a missing cause passes its own dynamics to
the residuals. The second is worse, so a term is left out only on evidence.

Given the other terms, the joint distribution of a term and the response splits in two ways:
the term and then the response given it, or the reverse. A change in one mechanism changes one
part of the causal split, but both parts of the other. So a term goes if it changes when the
response does, and the reverse split is no dearer in cuts.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.design import Design
from ccpstats.engines.basis import orthonormal
from ccpstats.engines.sums import running_products
from ccpstats.inference.segments import cut_price, partitions

# Tuned for speed: the cells between which cuts are tried.
CELLS = 16
# Tuned, in twice the log likelihood: how much dearer the reverse split may be.
LEEWAY = 3
# Tuned: the share of the usual price at which the response's changes are looked for.
FAINT = 0.5
# The share of its pooled variance below which no variable's is taken to fall.
FLOOR = 1e-8


def references(design: Design, variables: Floats, curves: Floats, floor: float) -> Iterator[Ints]:
    """List the columns left as one likely effect after another goes.

    `variables` has the design's columns as rows, and then the response.
    """
    inside = np.ones(len(design.terms), dtype=bool)
    if not inside.any():
        return
    optional = np.append(design.term_of_column >= 0, True)
    splits = _Splits(np.vstack([variables[~optional], curves]), variables[optional], floor)
    while inside.any():
        terms = np.flatnonzero(inside)
        without = inside & (terms[:, None] != np.arange(len(inside)))
        masks = design.columns_of(np.vstack([inside, without]))[:, optional[:-1]]
        savings = splits.savings(masks[0], masks[1:])
        if savings.max() < -LEEWAY:
            return
        inside[terms[savings.argmax()]] = False
        yield np.flatnonzero(design.columns_of(inside))


class _Splits:
    """Covariances of the terms and the response on spans of cells, given what came before."""

    def __init__(self, kept: Floats, variables: Floats, floor: float) -> None:
        # With one lag of everything held fixed, persistence does not pass for change.
        given = orthonormal(np.vstack([kept[:, 1:], variables[:, :-1]]))[0]
        own = variables[:, 1:] - (variables[:, 1:] @ given.T) @ given
        own /= np.maximum(np.sqrt(np.mean(own**2, axis=1, keepdims=True)), 1e-300)
        both, n, self.given = np.vstack([given, own]), given.shape[1], len(given)
        shortest = len(both) + 8
        edges = np.unique(np.linspace(0, n, CELLS + 1).round().astype(int))
        self.last, self.first = np.nonzero(edges[:, None] - edges >= min(shortest, n))
        self.rows = edges[self.last] - edges[self.first]

        sums = running_products(both, both, edges).transpose(2, 0, 1)
        moments, k = sums[self.last] - sums[self.first], self.given
        slopes = np.linalg.solve(moments[:, :k, :k] + 1e-10 * np.eye(k), moments[:, :k, k:])
        self.squares = moments[:, k:, k:] - moments[:, k:, :k] @ slopes
        floors = np.append(np.full(len(own) - 1, FLOOR), max(floor, FLOOR))
        self.squares += self.rows[:, None, None] * np.diag(floors)

    def savings(self, columns: Bools, others: Bools) -> Floats:
        """For each row of `others`, what is saved by putting the rest of `columns` last.

        It is minus infinity where that rest does not change when the response does.
        """
        sets = np.vstack([others, columns])
        sets = np.vstack([np.insert(sets, len(columns), has, axis=1) for has in (False, True)])
        counts, last = sets.sum(axis=1), len(others)
        parameters = counts * self.given + counts * (counts + 1) // 2

        def parts(values: np.ndarray) -> np.ndarray:
            """The rest and then the response; the response and then the rest; the response."""
            alone, joined = np.split(values, 2)
            response = joined - alone
            forward = alone[-1] - alone[:-1], response[[-1] * last]
            return np.concatenate(
                [*forward, response[:-1], joined[-1] - joined[:-1], response[-1:]]
            )

        prices = cut_price(parts(parameters) - 1)
        prices[-1] *= FAINT
        cuts, gains = partitions(parts(self._costs(sets)), prices, self.first, self.last)
        shared = [any(abs(a - b) <= 1 for a in cuts[-1] for b in own) for own in cuts[:last]]
        # Uncut, the two splits cost the same.
        forward, reverse = gains[:-1].reshape(2, 2, -1).sum(axis=1)
        return np.where(shared, reverse - forward, -np.inf)

    def _costs(self, masks: Bools) -> Floats:
        """Twice the negative log likelihood of each set of variables on each span, unbiased."""
        costs, counts = np.zeros((len(masks), len(self.rows))), masks.sum(axis=1)
        for count in np.unique(counts[counts > 0]).tolist():
            places = np.nonzero(masks[counts == count])[1].reshape(-1, count)
            blocks = self.squares[:, places[:, :, None], places[:, None]]
            df = np.maximum(self.rows[:, None] - self.given - np.arange(count), 1)
            expected = (special.digamma(df / 2) + np.log(2)).sum(axis=1)
            costs[counts == count] = self.rows * (np.linalg.slogdet(blocks)[1].T - expected)
        return costs
