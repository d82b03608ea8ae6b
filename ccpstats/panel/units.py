"""Steps in single units against the others.

Under the units' model, a step at each unit and date has a t statistic by generalised least squares,
with the unit's variance drawn towards the pooled one. The clearest steps are taken first, and the
dates' shocks and the model are then estimated again without them.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.absorb import residual_weights
from ccpstats.inference.tails import TINY, sidak
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.noise import UnitModel, Whitener
from ccpstats.panel.rows import Noise, Panel
from ccpstats.panel.sharing import any_column, shared_rejections
from ccpstats.panel.steps import StepStatistics, log_tail

MOST_ROUNDS = 12


class UnitChange(NamedTuple):
    """A step from a design's `row` on, with a p-value over all units and dates."""

    row: int
    verdict: str
    difference: float
    std_err: float
    pvalue: float
    moved: tuple[int, ...]


class UnitChanges:
    """Searches the reference, and at a share of `alpha` its smallest and next largest subsets.

    An effect of the response absorbs a unit's step, and a subset without it shows the step plainly.
    """

    def __init__(self, panel: Panel, common: CommonChanges, noise: Noise, alpha: float) -> None:
        self.panel, self.alpha, self.stack = panel, alpha, panel.stack
        panel, stack, reference = self.panel, self.stack, common.subsets[common.reference]
        columns = panel.columns_of(reference)
        self.variables, self._width = panel.by_regime(columns, common.points), len(columns)
        self.owners = np.tile(panel.owners[columns], len(common.points) + 1)
        outside = ~np.isin(np.arange(len(reference)), self.owners)
        self.subsets = common.subsets[~(common.subsets & outside).any(axis=1)]
        sizes = self.subsets.sum(axis=1)
        self.searched = np.flatnonzero(np.isin(sizes, [sizes[0], sizes[-1] - 1, sizes[-1]]))[::-1]
        place = np.arange(len(stack.units)) - stack.starts[stack.units]
        self.margin = common.settings.min_size
        self.rows = np.flatnonzero(
            np.minimum(place, stack.df[stack.units] + 1 - place) >= self.margin
        )
        self._sample = self.rows[:: len(self.rows) // 2000 + 1] if len(self.rows) else stack.starts
        self.steps, self.step_sizes = np.zeros(0, dtype=int), np.zeros((len(self.variables), 0))
        self._use(noise)

    def simplest_noise(self) -> Noise:
        """The units' model, unless steps in a minority of them do away with some of its parts.

        A walk or a factor hides the steps that it mimics, so they are sought without either.
        """
        given = self.noise
        self._use(given._replace(model=UnitModel(max(given.model.ar, 0))))
        self._search(self.alpha)
        if not 0 < 3 * len(np.unique(self.stack.units[self.steps])) <= len(self.sizes):
            return given
        other = self.panel.fit_noise(self.variables - self._stepped(), self.noise)
        return other if other.model.parts < given.model.parts else given

    def settled(self) -> "UnitChanges":
        """Estimate the steps and the units' model in turn, then search at `alpha`.

        Steps and a wandering level mimic each other, so estimate them in turn.
        """
        for _ in range(2):
            self._search(tuning.TENTATIVE_LEVEL)
            self._use(
                self.panel.fit_noise(self.variables - self._stepped(), self.noise, by_date=True)
            )
        self._search(self.alpha)
        return self

    @cached_property
    def changes(self) -> list[UnitChange]:
        """In the order of dates, and then of units."""
        changes = []
        for rank in range(self._ranks().max(initial=-1) + 1):
            own = self._ranks() == rank
            found = self._given(~own)
            changes += [self._judged(found, row) for row in self.steps[own].tolist()]
        return sorted(change for change in changes if change.pvalue <= self.alpha)

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        """By row, the response less what the covariates and the other units predict.

        That is split into the steps, and the rest.
        """
        found = self._given(np.ones(len(self.steps), dtype=bool))
        weights = self._weights(found, len(self.subsets) - 1)
        stepped = weights @ self._stepped()
        return stepped, self.effects.residuals(weights @ self.variables - stepped)

    def gaps(self) -> Floats:
        """Both together. Their mean is zero before a unit's first step."""
        return np.add(*self.parts)

    @property
    def share(self) -> float:
        """The steps' sum of squares in the deviations, over that of the rest."""
        steps, rest = self.effects.residuals(np.array(self.parts)) / self.noise.scale
        return float(steps @ steps / (rest @ rest + TINY))

    def _use(self, noise: Noise) -> None:
        stack, self.noise, self.effects = self.stack, noise, self.panel.effects(noise)
        self.scale = self.panel.relative_scale(noise)
        # Nothing says that a unit starts in its steady state, so its first date counts for less.
        loose = self.scale.copy()
        loose[stack.starts] /= 1 - max(noise.model.ar, 0)
        self.covariance = noise.model.covariance(stack, loose)
        self.sizes = (noise.scale[stack.order] / self.scale)[stack.starts]
        weights = noise.scale[stack.order] ** -2
        shares = weights / np.bincount(stack.dates, weights)[stack.dates]
        self.own_share = np.minimum(stack.means(shares), 0.9)
        self._tails = StepStatistics.tails
        found = self._given(np.ones(len(self.steps), dtype=bool))
        self._tails = found.tail_df(self._weights(found, len(self.subsets) - 1))

    def _search(self, level: float) -> None:
        """Take each unit's best step if it is significant, and no spillover from a larger one."""
        self.steps, self.step_sizes = self.steps[:0], self.step_sizes[:, :0]
        for _ in range(MOST_ROUNDS if len(self.rows) else 0):
            found = self._given(np.ones(len(self.steps), dtype=bool))
            rows = self.rows[self._distances(self.rows, self.steps) >= self.margin]
            best, log_p = self._best(found, rows)
            order = np.argsort(log_p, kind="stable")
            best, log_p = best[order], log_p[order]
            if len(best) == 0 or log_p[0] > np.log(level):
                break
            # A step in one unit shows in each other one, by its share in the dates' means.
            sizes = np.abs(self._weights(found, len(self.subsets) - 1) @ found.sizes(best))
            shares = self.own_share[self.stack.units[best]]
            spillover = np.max(
                sizes * shares / (1 - shares), where=log_p <= np.log(level), initial=0
            )
            taken = (log_p <= np.log(level)) & (sizes > 3 * spillover)
            taken[0], taken[max(len(self.sizes) // 4, 1) :] = True, False
            self.steps = np.append(self.steps, best[taken])
            self.step_sizes = np.hstack(
                [self.step_sizes, np.zeros((len(self.variables), taken.sum()))]
            )
            self._refit()

    def _refit(self) -> None:
        """Date and size each step again, given the others."""
        for rank in range(self._ranks().max() + 1):
            own = self._ranks() == rank
            found, units = self._given(~own), self.stack.units[self.steps[own]]
            rows = self.rows[np.isin(self.stack.units[self.rows], units)]
            best = self._best(found, rows[self._distances(rows, self.steps[~own]) >= self.margin])[
                0
            ]
            self.steps[own] = best[np.searchsorted(self.stack.units[best], units)]
            # The dates' means hold the unit's own share of whatever is not yet taken out.
            lacking = found.sizes(self.steps[own]) - self.step_sizes[:, own]
            self.step_sizes[:, own] += lacking / (1 - self.own_share[units])

    def _best(self, found: StepStatistics, rows: Ints) -> tuple[Ints, Floats]:
        """For each unit, the best of its `rows`, and its log p-value over all units and dates."""
        units, others = self.stack.units[rows], len(self.searched) - 1
        shares = [
            1 - tuning.BESIDE_REFERENCE * bool(others),
            *[tuning.BESIDE_REFERENCE / max(others, 1)] * others,
        ]
        best, each = [], []
        for subset, share in zip(self.searched.tolist(), shares, strict=True):
            values, df = self._squares(found, self._weights(found, subset), rows)
            firsts = np.flatnonzero(np.diff(units, prepend=-1))
            peaks = np.maximum.reduceat(values, firsts).repeat(np.diff(firsts, append=len(rows)))
            places = np.flatnonzero(values == peaks)
            places = places[np.searchsorted(places, firsts)]
            best.append(rows[places])
            each.append(sidak(log_tail(values[places], df[places]), len(self.rows) / share))
        which = np.argmin(each, axis=0)
        return np.array(best)[which, np.arange(len(which))], np.min(each, axis=0)

    def _judged(self, found: StepStatistics, row: int) -> UnitChange:
        rows = np.array([row])

        def test(terms: Bools, target: int = -1) -> float:
            weights = residual_weights(found.gram, target, self._columns_of(terms))
            return float(log_tail(*self._squares(found, weights, rows))[0])

        def moved(subset: int, term: int, _: int = 0) -> float:
            others = self.subsets[subset] & (np.arange(self.subsets.shape[1]) != term)
            return any_column(self.owners[: self._width], term, partial(test, others))

        own = np.array([*map(test, self.subsets)])
        log_p = shared_rejections(self.subsets, own, moved)[0]
        verdict, subset = "causal", int(own.argmin())
        terms: tuple[int, ...] = ()
        if log_p.max() > np.log(self.alpha / len(self.steps)):
            stable = int(log_p.argmax())
            differ = np.flatnonzero(self.subsets[stable] != self.subsets[subset]).tolist()
            terms = tuple(
                t for t in differ if moved(stable, t) < np.log(tuning.MOVED_LEVEL / len(differ))
            )
            verdict = "non-causal" if terms else "undecided"
        weights = self._weights(found, subset)
        variance = found.statistics(weights, rows)[2][0] / max(found.information[row], TINY)
        std_err = np.sqrt(variance) / (1 - self.own_share[self.stack.units[row]])
        difference = weights @ self.step_sizes[:, self.steps == row][:, 0]
        pvalue = float(np.exp(self._best(found, rows)[1][0]))
        return UnitChange(
            int(self.stack.order[row]), verdict, float(difference), float(std_err), pvalue, terms
        )

    def _squares(self, found: StepStatistics, weights: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Squared t statistics, and their df.

        The model is the reference's, and need not suit another combination. So its statistics are
        scaled to the same median over all units.
        """
        values, df, _ = found.statistics(weights, np.append(rows, self._sample))
        spread = max(float(np.median(values[len(rows) :])) / found.usual, 1)
        values = values[: len(rows)] / spread * found.tails / (found.tails - 2)
        return values, 1 / (1 / df[: len(rows)] + 1 / found.tails)

    def _weights(self, found: StepStatistics, subset: int) -> Floats:
        return residual_weights(found.gram, -1, self._columns_of(self.subsets[subset]))

    def _columns_of(self, terms: Bools) -> Ints:
        return np.flatnonzero(np.append(terms, True)[self.owners])

    def _given(self, used: Bools) -> StepStatistics:
        """With the dates' shocks net of all steps, and the `used` ones among the columns."""
        stepped, ranks = self._stepped(), self._ranks()
        values = (self.effects.residuals(self.variables - stepped) + stepped)[:, self.stack.order]
        fixed = [
            self._step_functions(np.ones((1, len(ranks))) * (used & (ranks == rank)))[0]
            for rank in np.unique(ranks[used])
        ]
        whiten = Whitener(self.stack, self.noise.model, self.scale, self.covariance, fixed)
        found = StepStatistics(whiten, values, self.steps[used], self.sizes)
        weights = self._weights(found, len(self.subsets) - 1)
        found.usual = max(float(np.median(found.statistics(weights, self._sample)[0])), found.usual)
        found.tails = self._tails
        return found

    def _stepped(self) -> Floats:
        return self.stack.unstacked(self._step_functions(self.step_sizes))

    def _step_functions(self, sizes: Floats) -> Floats:
        """Stacked series that take steps of these `sizes`."""
        jumps = np.zeros((len(sizes), len(self.stack.units)))
        jumps[:, self.steps] = sizes
        sums = jumps.cumsum(axis=1)
        return sums - sums[:, self.stack.starts][:, self.stack.units]

    def _ranks(self) -> Ints:
        """Which of its unit's steps each is, in the order in which they were found."""
        units = self.stack.units[self.steps]
        order, ranks = np.argsort(units, kind="stable"), np.zeros(len(units), dtype=int)
        ranks[order] = np.arange(len(units)) - np.searchsorted(units[order], units[order])
        return ranks

    def _distances(self, rows: Ints, steps: Ints) -> Ints:
        """From each of the `rows` to the nearest of the `steps`."""
        steps = np.concatenate(
            [[-self.margin], np.sort(steps), [len(self.stack.units) + self.margin]]
        )
        places = np.searchsorted(steps, rows)
        return np.minimum(steps[places] - rows, rows - steps[places - 1])
