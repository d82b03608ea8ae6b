"""The regression on which the model is chosen: on all terms but the response's effects.

An effect distorts what the noise seems to need, and a missing cause passes its own dynamics to
the residuals. The second is worse, so a term is left out only on evidence.

Given the other terms, the joint distribution of a term and the response splits in two ways:
the term and then the response given it, or the reverse. A change in one mechanism changes one
part of the causal split, but both parts of the other. So the causal split needs fewer cuts.
"""

import numpy as np
from scipy import special

from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.design import Design
from ccpstats.engines.basis import orthonormal
from ccpstats.engines.sums import running_products
from ccpstats.inference.segments import cut_price, partitions

# Tuned for speed: the cells between which cuts are tried.
CELLS = 16
# Tuned: the reverse split must win by about half the price of a cut.
EVIDENCE = 8
CALM=2
PR=0.5
PR2=1
MIX=1
CW=0
WHICH=slice(1,2)
# The share of its pooled variance below which no variable's is taken to fall.
FLOOR = 1e-8


def references(design: Design, variables: Floats, curves: Floats, floor: float) -> list[Ints]:
    """List the columns left as one likely effect after another goes, the last first.

    `variables` has the design's columns as rows, and then the response.
    """
    inside = np.ones(len(design.terms), dtype=bool)
    optional = np.append(design.term_of_column >= 0, True)
    chain = [np.arange(design.ncoef)]
    if inside.any():
        splits = _Splits(np.vstack([variables[~optional], curves]), variables[optional], floor)
    found = {inside.tobytes(): chain[0]}
    for measure, least in [(splits.savings, EVIDENCE), (splits.calming, CALM)][WHICH] if inside.any() else []:
        inside[:] = True
        while inside.any():
            terms = np.flatnonzero(inside)
            without = inside & (terms[:, None] != np.arange(len(inside)))
            masks = design.columns_of(np.vstack([inside, without]))[:, optional[:-1]]
            savings = measure(masks[0], masks[1:])
            if savings.max() < least:
                break
            inside[terms[savings.argmax()]] = False
            found[inside.tobytes()] = np.flatnonzero(design.columns_of(inside))
    return sorted(found.values(), key=len, reverse=True)[1:]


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
        """For each row of `others`, what is saved by putting the rest of `columns` last."""
        sets = np.vstack([others, columns])
        sets = np.vstack([np.insert(sets, len(columns), has, axis=1) for has in (False, True)])
        counts = sets.sum(axis=1)
        parameters = counts * self.given + counts * (counts + 1) // 2

        def parts(values: Floats | Ints) -> Floats:
            alone, joined = np.split(values, 2)
            forward = alone[-1] - alone[:-1], (joined - alone)[[-1] * len(others)]
            return np.concatenate([*forward, (joined - alone)[:-1], joined[-1] - joined[:-1]])

        prices = cut_price(parts(parameters) - 1)
        gains = partitions(parts(self._costs(sets)), prices, self.first, self.last).gains
        # Uncut, the two splits cost the same.
        forward, reverse = gains.reshape(2, 2, -1).sum(axis=1)
        return reverse - forward

    def calming(self, columns: Bools, others: Bools) -> Floats:
        sets = np.vstack([others, columns])
        alone, joined = (self._costs(np.insert(sets, len(columns), has, axis=1)) for has in (False, True))
        prices = cut_price(sets.sum(axis=1) + self.given) * PR
        gains = partitions(joined - alone, prices, self.first, self.last).gains
        cuts = partitions((joined - alone)[-1:], prices[-1:], self.first, self.last).cuts[0]
        counts = sets.sum(axis=1)
        size = counts * self.given + counts * (counts + 1) // 2
        own = partitions(alone[-1] - alone[:-1], cut_price(size[-1] - size[:-1] - 1) * PR2, self.first, self.last).cuts
        shared = [any(abs(a - b) <= 1 for a in cuts for b in mine) for mine in own]
        return np.where(shared, CW * (gains[-1] - gains[:-1]) + MIX * self.savings(columns, others), -np.inf)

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
