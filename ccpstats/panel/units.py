"""Changes in the levels of single units against the others.

Under the units' model, a step, a gradual change or a temporary one at each unit and date has a t
statistic by generalised least squares, with the unit's variance drawn towards the pooled one. The
clearest are taken first, and the dates' shocks and the model are then estimated again without them.

References
----------
Box and Tiao (1975), for the shapes.
Smyth (2004), for the moderated t statistic.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Bools, Floats, Ints
from ccpstats.engines.absorb import regress, residual_weights
from ccpstats.explain.components import Shape
from ccpstats.explain.contrasts import CAUSAL, Contrasts, Explanation, account, judge
from ccpstats.inference.tails import TINY
from ccpstats.panel.common import CommonChanges
from ccpstats.panel.noise import UnitModel, Whitener
from ccpstats.panel.rows import Noise, Panel
from ccpstats.panel.scan import any_column, shared_rejections
from ccpstats.panel.steps import FreeRows, Moments, Paths, StepStatistics, first_peaks, log_tail
from ccpstats.quantities import Quantity

# For speed: the rounds of the search, and how often a path is moved and sized in each.
MOST_ROUNDS, MOST_MOVES, MOST_SWEEPS = 12, 2, 40


class UnitChange(NamedTuple):
    """A change from a design's `row` on, with a p-value over all units, dates and shapes."""

    row: int
    verdict: str
    difference: float
    std_err: float
    pvalue: float
    moved: tuple[int, ...]
    # Format 3 stored neither of these. `until` is the number of a date.
    shape: str = "step"
    until: int | None = None


class UnitChanges:
    """Searches the reference, and at a share of `alpha` its smallest and next largest subsets.

    An effect of the response absorbs a unit's step, and a subset without it shows the step plainly.
    """

    def __init__(self, panel: Panel, common: CommonChanges, noise: Noise, alpha: float) -> None:
        self.panel, self.alpha, self.stack = panel, alpha, panel.stack
        panel, stack, reference = self.panel, self.stack, common.subsets[common.reference]
        columns = panel.columns_of(reference)
        self.columns, self.variables = columns, panel.by_regime(columns, common.points)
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
        self.shortest = tuning.SHORTEST_EPISODE
        if not common.settings.min_size_is_default:
            self.shortest = max(self.margin, tuning.SHORTEST_EPISODE)
        sample = self.rows[:: len(self.rows) // 2000 + 1] if len(self.rows) else stack.starts
        self._sample = Paths.of(sample)
        self.paths, self.step_sizes = Paths.of(self.rows[:0]), np.zeros((len(self.variables), 0))
        self._use(noise)

    @property
    def steps(self) -> Ints:
        """The stacked rows at which the changes start."""
        return self.paths.rows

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

        Each needs the other, since steps and a wandering level look alike.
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
        changes = (self._judged(contrasts, log_p) for contrasts, log_p in self.each_change())
        return sorted(change for change in changes if change.pvalue <= self.alpha)

    def each_change(self) -> Iterator[tuple["UnitContrasts", float]]:
        """The contrasts at each change given the others, and its log p-value over the search."""
        for rank in range(self._ranks().max(initial=-1) + 1):
            mask = self._ranks() == rank
            found, numbers = self._given(~mask), np.flatnonzero(mask)[np.argsort(self.steps[mask])]
            moments = found.moments(paths := self.paths.take(numbers))
            tried = [paths, *self._candidates(found, self._free_rows_of(mask))]
            log_p = self._best(found, tried)[1]
            for place, number in enumerate(numbers.tolist()):
                yield UnitContrasts(self, found, number, moments.one(place)), log_p[place]

    @cached_property
    def given_all(self) -> StepStatistics:
        """Once the search is over. Its slopes are not bent by a step that was left out."""
        return self._given(np.ones(len(self.steps), dtype=bool))

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        """By row, the response less what the covariates and the other units predict.

        That is split into the steps, and the rest.
        """
        weights = self._weights(self.given_all, len(self.subsets) - 1)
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
        scale = self.panel.relative_scale(noise)
        # Nothing says that a unit starts in its steady state, so its first date counts for less.
        loose = scale.copy()
        loose[stack.starts] /= 1 - max(noise.model.ar, 0)
        self._whiten = Whitener(stack, noise.model, loose)
        self.sizes = (noise.scale[stack.order] / scale)[stack.starts]
        weights = noise.scale[stack.order] ** -2
        shares = weights / np.bincount(stack.dates, weights)[stack.dates]
        self.share_in_means = np.minimum(stack.means(shares), 0.9)
        found = self._given(np.ones(len(self.steps), dtype=bool))
        self._tails = found.tail_df(self._weights(found, len(self.subsets) - 1))

    def _search(self, level: float) -> None:
        """Take each unit's best change if it is significant, and no spillover from a larger one."""
        self.paths, self.step_sizes = Paths.of(self.rows[:0]), self.step_sizes[:, :0]
        for _ in range(MOST_ROUNDS):
            if len((free := self._free_rows(self.rows, self.paths)).rows) == 0:
                break
            best, log_p, sizes = self._clearest(free)
            if log_p[0] > np.log(level):
                break
            # A step in one unit shows in each other one, by its share in the dates' means.
            shares = self.share_in_means[self.stack.units[best.rows]]
            spillovers = np.where(log_p <= np.log(level), sizes * shares / (1 - shares), 0)
            taken = (log_p <= np.log(level)) & (sizes > 3 * spillovers.max())
            taken[max(len(self.sizes) // 4, 1) :] = False
            # With little noise a spillover is as clear as its source, so the size must tell.
            taken[spillovers.argmax()] = True
            self.paths = Paths.joined([self.paths, best.take(taken)])
            self.step_sizes = np.hstack(
                [self.step_sizes, np.zeros((len(self.variables), taken.sum()))]
            )
            self._refit()

    def _clearest(self, free: FreeRows) -> tuple[Paths, Floats, Floats]:
        """Each unit's best further change, its log p-value and its size, from the clearest on."""
        found = self._given(np.ones(len(self.steps), dtype=bool))
        best, log_p = self._best(found, self._candidates(found, free))
        best = best.take(order := np.argsort(log_p, kind="stable"))
        sizes = self._weights(found, len(self.subsets) - 1) @ found.moments(best).sizes
        return best, log_p[order], np.abs(sizes)

    def _refit(self) -> None:
        """Date, shape and size each change again, given the others."""
        misfit = self._misfit()
        for rank in range(self._ranks().max() + 1):
            self._redate(self._ranks() == rank)
        # Each size rests on the others. Without noise, what they lack would pass for more changes.
        for _ in range(MOST_SWEEPS):
            before, misfit = misfit, self._misfit()
            if not misfit < before / 2:
                break
            for rank in range(self._ranks().max() + 1):
                self._resize(self._given(self._ranks() != rank), self._ranks() == rank)

    def _redate(self, mask: Bools) -> None:
        found, units = self._given(~mask), self.stack.units[self.steps[mask]]
        free = self._free_rows_of(mask)
        tried = [self.paths.take(mask), *self._candidates(found, free)]
        best = self._best(found, tried, is_known=True)[0]
        for _ in range(MOST_MOVES if best.kinds.any() else 0):
            best = self._best(found, [best, *free.neighbours(best)], is_known=True)[0]
        best = best.take(np.searchsorted(self.stack.units[best.rows], units))
        for part, new in zip(self.paths, best, strict=True):
            part[mask] = new
        self._resize(found, mask)

    def _resize(self, found: StepStatistics, mask: Bools) -> None:
        """The dates' means hold the unit's own share of whatever is not yet taken out."""
        lacking = found.moments(self.paths.take(mask)).sizes - self.step_sizes[:, mask]
        shares = self.share_in_means[self.stack.units[self.steps[mask]]]
        self.step_sizes[:, mask] += lacking / (1 - shares)

    def _misfit(self) -> float:
        """The sum of squares that the effects, the changes and the covariates leave."""
        rest = self.effects.residuals(self.variables - self._stepped()) / self.noise.scale
        return float(np.sum((rest[-1] - regress(rest[:-1], rest[-1]) @ rest[:-1]) ** 2))

    def _free_rows(self, rows: Ints, others: Paths) -> FreeRows:
        return FreeRows(self.stack, rows, others, self.margin, self.shortest)

    def _free_rows_of(self, mask: Bools) -> FreeRows:
        """The free rows for the changes in the `mask`, within their units and beside the others."""
        units = self.stack.units
        rows = self.rows[np.isin(units[self.rows], units[self.steps[mask]])]
        return self._free_rows(rows, self.paths.take(~mask))

    def _candidates(self, found: StepStatistics, free: FreeRows) -> list[Paths]:
        """Each unit's best step in each subset that is searched, and its best path of each form."""
        if len(free.rows) == 0:
            return []
        units, steps = self.stack.units[free.rows], found.moments(Paths.of(free.rows))
        weights = [self._weights(found, subset) for subset in self.searched.tolist()]
        peaks = [first_peaks(self.squares(found, each, steps)[0], units) for each in weights]
        shaped = free.rough_paths(weights[0] @ found.scores, found.information)
        return [*(Paths.of(free.rows[places]) for places in peaks), *shaped]

    def _best(
        self, found: StepStatistics, tried: list[Paths], is_known: bool = False
    ) -> tuple[Paths, Floats]:
        """Each unit's best of those `tried`, and its log p-value over all units, dates and shapes.

        If a change `is_known`, only its shape is in question. A shape then pays for its share,
        but not for its many lengths, since several of those fit about equally well.
        """
        paths, others = Paths.joined(tried), len(self.searched) - 1
        moments = Moments.joined([*map(found.moments, tried)])
        side_share = tuning.SIDE_SHARE if others else 0.0
        shares = [1 - side_share, *(side_share / others for _ in range(others))]
        each = [
            log_tail(*self.squares(found, self._weights(found, subset), moments)) - np.log(share)
            for subset, share in zip(self.searched.tolist(), shares, strict=True)
        ]
        tests = len(self.rows) * paths.tests_per_row(self.stack, counts_lengths=not is_known)
        log_p, order = np.min(each, axis=0) + np.log(tests), moments.units.argsort(kind="stable")
        best = order[first_peaks(-log_p[order], moments.units[order])]
        return paths.take(best), np.minimum(log_p[best], 0)

    def _judged(self, contrasts: "UnitContrasts", log_p: float) -> UnitChange:
        """The verdict on one change, whose search gave it this `log_p`, and its size."""
        subsets, owners, response = self.subsets, contrasts.owners, contrasts.response
        columns = [*map(contrasts.columns_of, subsets)]

        def moved(subset: int, term: int, _: int) -> float:
            return any_column(owners, term, partial(contrasts.log_pvalue, given=columns[subset]))

        each = np.array([contrasts.log_pvalue(response, given) for given in columns])
        shared, clearest = shared_rejections(subsets, each, moved)[0], int(each.argmin())
        verdict = CAUSAL
        if shared.max() > np.log(self.alpha / len(self.steps)):
            verdict = judge(contrasts, subsets[shared.argmax()], subsets[clearest])
        (level,) = account(contrasts, columns[clearest]).quantities
        stack, shift = self.stack, self.paths.shift(contrasts.number)
        unit = stack.units[shift.row]
        shape = Shape.of(shift, stack.starts[unit] + stack.df[unit] + 1)
        return UnitChange(
            int(stack.order[shift.row]),
            verdict.name,
            level.after,
            level.std_err,
            float(np.exp(log_p)),
            verdict.moved,
            shape.name,
            None if shape.last is None else int(stack.dates[shape.last]),
        )

    def squares(
        self, found: StepStatistics, weights: Floats, moments: Moments
    ) -> tuple[Floats, Floats]:
        """Squared t statistics, and their df.

        The model is the reference's, and need not suit another combination. So its statistics are
        scaled to the same median over all units.
        """
        values, df, _ = found.statistics(weights, moments)
        spread = max(self._median(found, weights) / found.usual, 1)
        tails = self._tails / moments.concentration
        return values / spread * tails / (tails - 2), 1 / (1 / df + 1 / tails)

    def _median(self, found: StepStatistics, weights: Floats) -> float:
        """The median of the squared t statistics for steps."""
        return float(np.median(found.statistics(weights, found.moments(self._sample))[0]))

    def _weights(self, found: StepStatistics, subset: int) -> Floats:
        columns = np.flatnonzero(np.append(self.subsets[subset], True)[self.owners])
        return residual_weights(found.gram, -1, columns)

    def _given(self, used: Bools) -> StepStatistics:
        """The statistics for one more change beside the `used` ones. Shocks are net of all."""
        values, ranks = self._stepped(), self._ranks()
        values += self.effects.residuals(self.variables - values)
        values = values.take(self.stack.order, axis=1)
        whiten = self._whiten.beside(
            self.paths.take(used & (ranks == rank)).column(self.stack)
            for rank in np.unique(ranks[used])
        )
        found = StepStatistics(whiten, values, self.steps[used], self.sizes, self.panel.rounding)
        weights = self._weights(found, len(self.subsets) - 1)
        found.usual = max(self._median(found, weights), found.usual)
        return found

    def _stepped(self) -> Floats:
        """What the changes add to each variable."""
        stack, ranks = self.stack, self._ranks()
        stepped = np.zeros((len(self.variables), len(stack.units)))
        for rank in np.unique(ranks).tolist():
            paths, heights = self.paths.take(ranks == rank), np.zeros((len(stepped), len(stack.df)))
            heights[:, stack.units[paths.rows]] = self.step_sizes[:, ranks == rank]
            stepped += stack.spread(heights) * paths.column(stack)
        return stack.unstacked(stepped)

    def _ranks(self) -> Ints:
        """Which of its unit's steps each is, in the order in which they were found."""
        units = self.stack.units[self.steps]
        order, ranks = np.argsort(units, kind="stable"), np.zeros(len(units), dtype=int)
        ranks[order] = np.arange(len(units)) - np.searchsorted(units[order], units[order])
        return ranks


@dataclass(eq=False)
class UnitContrasts(Contrasts):
    """Compares one unit with the others, before and from the `search`'s change of this `number`.

    The columns are the reference's. Only a unit's level can change, so that is all that is tested.
    """

    search: UnitChanges
    found: StepStatistics
    number: int
    moments: Moments

    def __post_init__(self) -> None:
        self.owners = self.search.panel.owners[self.search.columns]

    def log_pvalue(self, variable: int, given: Ints, only_level: bool = False) -> float:
        weights = self._weights(self.found, variable, given)
        return float(log_tail(*self.search.squares(self.found, weights, self.moments))[0])

    def estimates(self, variable: int, given: Ints) -> Explanation:
        """The level is the unit's gap from the others, which was zero before the change."""
        search, moments = self.search, self.moments
        weights = self._weights(search.given_all, variable, given)
        gap = float(weights @ search.step_sizes[:, self.number])
        variance = self.found.statistics(self._weights(self.found, variable, given), moments)[2][0]
        std_err = np.sqrt(variance / max(moments.information[0], TINY))
        std_err /= 1 - search.share_in_means[moments.units[0]]
        name = search.panel.variable_name(np.append(search.columns, search.panel.y)[variable])
        pvalue = float(np.exp(self.log_pvalue(variable, given)))
        return Explanation([Quantity(name, "level", 0.0, gap, float(std_err), pvalue)], [])

    def _weights(self, found: StepStatistics, variable: int, given: Ints) -> Floats:
        """The search has each column once for each regime, and the response last."""
        places = np.resize(np.arange(self.response), len(self.search.owners))
        columns = np.flatnonzero(np.isin(places, given[given != self.response]))
        if self.response in given:
            columns = np.append(columns, len(places))
        return residual_weights(found.gram, -1 if variable == self.response else variable, columns)
