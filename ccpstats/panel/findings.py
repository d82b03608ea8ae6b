"""The findings of `ccp` on rows that share dates: the order of the steps."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.analysis import CausalFindings
from ccpstats.analysis.advice import idle_calendar, idle_in_panel
from ccpstats.analysis.findings import Terms
from ccpstats.analysis.notes import none_invariant
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.absorb import Effects
from ccpstats.engines.glm import FAMILIES, GAUSSIAN
from ccpstats.errors import listed
from ccpstats.explain.changes import Change
from ccpstats.explain.components import Components
from ccpstats.explain.contrasts import CAUSAL, Explanation, Verdict, account, judge, moved_terms
from ccpstats.explain.series import terms_that_follow
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.inference.tails import sidak
from ccpstats.intervals import Interval
from ccpstats.model import Model
from ccpstats.model.shapes import SHAPED, Shift
from ccpstats.panel.classical import of_panel
from ccpstats.panel.common import CommonChanges, largest_stable
from ccpstats.panel.contrasts import PanelContrasts, components
from ccpstats.panel.level import LevelTests, level_series, predicted_part
from ccpstats.panel.means import DatedFindings, panel_phrases
from ccpstats.panel.rows import Panel
from ccpstats.panel.series import series_findings
from ccpstats.panel.units import UnitChange, UnitChanges
from ccpstats.search.base import Curve
from ccpstats.settings import Ran, Settings
from ccpstats.structural import Dating, date_breaks


class Dated(NamedTuple):
    """The dates of the causal changes: those that the `deviations` give, and the `level`."""

    deviations: list[int]
    level: list[int]

    @property
    def points(self) -> list[int]:
        return sorted([*self.deviations, *self.level])


def reach(common: CommonChanges) -> int:
    """Changes fewer than this many dates apart count as one."""
    return max(common.settings.min_size, min(3, common.panel.whole.stop // 4))


def causal_dates(common: CommonChanges, tests: LevelTests) -> Dated:
    """The deviations' change points, and those shifts in the level that are causal.

    A shift of the reference's level is causal if every otherwise stable subset has it.
    """
    level = np.log(tests.findings.settings.alpha)
    shifts = [
        date
        for date in tests.findings.points
        if all(abs(date - point) >= reach(common) for point in common.points)
        and tests.found_at(date)[common.accepted].max() < level
    ]
    points = list(common.points)
    for number, point in enumerate(common.points):
        window = common.panel.whole.around(points)[number]
        points[number] = _sharper_date(common, tests.findings, window, point)
    moved = set(points) - set(common.points)
    return Dated([point for point in points if point not in moved], sorted({*shifts, *moved}))


def _sharper_date(common: CommonChanges, level: CausalFindings, window: Interval, date: int) -> int:
    """The `level`'s date for the same change, if that rules this `date` out and is no vaguer."""
    allowed = window.interior(common.settings.min_size)
    for number, level_date in enumerate(level.points):
        if 0 < abs(level_date - date) < reach(common) and level_date in allowed:
            first, last = level.bounds(0.05)[number]
            earliest, latest = common.bounds(window, date, 0.05)
            if not first <= date <= last and last - first <= latest - earliest:
                return level_date
    return date


class PanelFindings(DatedFindings):
    """The deviations' tests and the level's share `alpha`; single units have their own."""

    UNSTORED = (*DatedFindings.UNSTORED, "common", "tests", "dated", "steps")

    @cached_property
    def common(self) -> CommonChanges:
        """Large steps in a few units can pass for a common change, so it must show without them."""
        common = self._search(self.panel)
        if self.design.units is None or not common.points:
            return common
        if (steps := self._steps(common)).share < tuning.LARGE_STEPS:
            self.steps = steps
            return common
        net = copy(self.panel)
        net.variables = np.vstack([net.variables[:-1], net.variables[-1] - steps.parts[0]])
        return self._search(net)

    @cached_property
    def level(self) -> CausalFindings:
        """The findings on the dates' means. A shift there must show without the units' steps."""
        settings, predicted = self._at_share(1 - self._share), predicted_part(self.common)

        def findings(part: Floats) -> CausalFindings:
            return series_findings(
                level_series(self.panel, self.template, part, self.common.noise), settings
            )

        found = findings(predicted)
        if self.design.units is not None and found.points and self.steps.share:
            return findings(predicted + self.steps.parts[0])
        return found

    @cached_property
    def tests(self) -> LevelTests:
        return LevelTests(self.common, self.level)

    @cached_property
    def dated(self) -> Dated:
        return causal_dates(self.common, self.tests)

    @cached_property
    def points(self) -> list[int]:
        return self.design.edges[self.dated.points].tolist()

    @cached_property
    def steps(self) -> UnitChanges:
        return self._steps(self.common)

    @cached_property
    def unit_changes(self) -> list[UnitChange]:
        return self.steps.changes

    @property
    def has_link(self) -> bool:
        return self.family != GAUSSIAN or self.log_offset is not None

    @property
    def tested_name(self) -> str:
        name = self.design.response_name
        link = "log odds" if self.family == "binomial" else "log"
        return f"{link} of {name}" if self.has_link else name

    def in_own_units(self, values: Floats) -> Floats:
        """Undo the log or the link."""
        if family := FAMILIES[self.family]:
            return family.mean(family.bounded(values + self.design.offset))
        return values if self.log_offset is None else np.exp(values) - self.log_offset

    @property
    def phrases(self) -> dict[str, str]:
        return panel_phrases(
            self.panel,
            self.level,
            self.common.noise,
            self.settings.family is not None,
            self.design.ncoef,
        )

    @property
    def ran(self) -> Ran:
        return Ran.of(self.settings.test, "clustered", self.family)

    @property
    def idle(self) -> list[str]:
        return [
            *idle_in_panel(self.settings),
            *idle_calendar(self.level.design, self.settings, self.model),
        ]

    @cached_property
    def doubts(self) -> list[str]:
        regimes = self.panel.whole.split(*self.common.points)
        doubts = [*self.design.doubts, *self.idle]
        level = np.log(self.common.settings.alpha / len(regimes))
        if failing := [regime for regime in regimes if self.common.stability(regime) < level]:
            doubts.append(none_invariant(self.template, failing))
        return doubts

    def log_pvalues(self, interval: Interval, at: int | None = None) -> Floats:
        dates, date = self._dates(interval), at and self._date(at)
        level = self.tests.log_pvalues(dates, self._level_log_pvalues(interval, at), date)
        in_deviations = sidak(self.common.tests(dates, date)[0], 1 / (self._share or 1))
        return np.minimum(sidak(level, 1 / (1 - self._share)), in_deviations)

    def can_test(self, regime: Interval) -> bool:
        return len(self._dates(regime)) >= 2 * self.settings.min_size

    @cached_property
    def dating(self) -> Dating:
        """Bai and Perron's breaks, by date."""
        tested = of_panel(
            self.panel,
            self.level.design if self.family == GAUSSIAN else self.template,
            self.common.noise,
        ).tested
        size = min(
            max(self.settings.min_size, tested.dates_for(tested.ncoef + 1)), tested.periods // 2
        )
        dating = date_breaks(Sample(tested.full_regression()), size, self.settings.exact)
        return replace(
            dating,
            partitions=[
                np.searchsorted(tested.edges, partition).tolist() for partition in dating.partitions
            ],
        )

    @cached_property
    def changes(self) -> list[Change]:
        points, breaks, near = self.dated.points, self.dating.points, reach(self.common)
        pairs = zip(self.level.changes, self.level.verdicts, strict=True)
        dates, level = list(points), self.level.transformed
        decided = [change.row for change, verdict in pairs if verdict.name != "undecided"]
        shifts = level.shifts.breaks_below(self.settings.alpha) if level.shifts else []
        for date in [*decided, *map(level.original, shifts), *breaks]:
            if all(abs(date - listed_date) >= near for listed_date in dates):
                dates.append(date)
        changes, edges = [], self.design.edges
        for date in sorted(dates):
            neighbours = sorted({*points, date})
            window = self.panel.whole.around(neighbours)[neighbours.index(date)]
            rows, subset = Interval(int(edges[window.start]), int(edges[window.stop])), None
            log_p = self.log_pvalues(rows)
            stable = np.flatnonzero(log_p > np.log(self.settings.alpha / len(neighbours)))
            if len(stable) and date not in points:
                subset = largest_stable(
                    stable,
                    self.log_pvalues(rows, int(edges[date])),
                    self.design.subsets.sum(axis=1),
                )
            is_structural = any(abs(date - structural) < near for structural in breaks)
            pvalue = float(np.exp(sidak(log_p.max(), len(neighbours))))
            changes.append(Change(int(edges[date]), date in points, is_structural, pvalue, subset))
        return changes

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return [*map(self._verdict, range(len(self.changes)))]

    @cached_property
    def components(self) -> Components:
        return components(self.panel, self.common, self.level)

    @property
    def shown(self) -> Design:
        columns = dict(zip(self.template.column_names, self.template.exog.T, strict=True))
        columns |= {
            self.panel.variable_name(variable): self.tests.means[variable]
            for variable in range(self.panel.y)
        }
        known = set(columns)
        for drawn in Explanation.joined(self.explanations).counterfactuals:
            if drawn.variable not in known:
                column = columns.setdefault(drawn.variable, np.full(self.design.periods, np.nan))
                column[drawn.rows] = drawn.values
        exog, names = np.array(list(columns.values())).T, tuple(columns)
        return replace(self.template, response=self._means, exog=exog, column_names=names)

    def bounds(self, alpha: float) -> list[tuple[int, int]]:
        ends = (
            dict(zip(self.level.points, self.level.bounds(alpha), strict=True))
            if self.dated.level
            else {}
        )
        ends |= {d: self.common.bounds(w, d, alpha) for d, w in self._dated_windows.items()}
        return [tuple(self.design.edges[list(ends[date])].tolist()) for date in self.dated.points]

    def curves(self) -> list[Curve]:
        curves = dict(zip(self.level.points, self.level.curves(), strict=True))
        for date, window in self._dated_windows.items():
            dates, statistics = self.common.profile(window, date)
            curves[date] = Curve(dates, (statistics.max() - statistics) / 2)
        return [
            Curve(self.design.edges[curves[d].rows], curves[d].values) for d in self.dated.points
        ]

    def _search(self, panel: Panel) -> CommonChanges:
        """A first search takes the units' noise as plain; its reference then shows the model."""
        settings = self._at_share(self._share)
        common = CommonChanges(panel, self.template, settings, panel.plain)
        columns = common.reference_columns
        common.clear_cache()
        noise = panel.fit_noise(panel.by_regime(columns, common.points), panel.plain)
        if noise.model.parts:
            noise = UnitChanges(panel, common, noise, settings.alpha).simplest_noise()
        return (
            common if noise is panel.plain else CommonChanges(panel, self.template, settings, noise)
        )

    def _steps(self, common: CommonChanges) -> UnitChanges:
        steps = UnitChanges(self.panel, common, common.noise, self.settings.alpha)
        common.clear_cache()
        return steps.settled()

    def contrasts(self, number: int) -> PanelContrasts:
        """The contrasts at the change of this `number`, on the dates between its neighbours."""
        dates = [self._date(change.row) for change in self.changes]
        return PanelContrasts(self.tests, self.panel.whole.around(dates)[number], dates[number])

    def terms_with_it(self, number: int) -> Terms:
        contrasts, every = self.contrasts(number), np.ones(len(self.design.terms), dtype=bool)
        moved = [self.design.terms[term] for term in moved_terms(contrasts, every, ~every, True)]
        for place, change in enumerate(self.level.changes):
            moved += self.level.terms_with_it(place) if change.row == contrasts.date else ()
        return tuple(moved)

    def effects_in(self, span: Interval) -> Terms:
        """The terms that the reference lacks, or that follow the response in any way."""
        dates = self._dates(span)
        contrasts = PanelContrasts(self.tests, Interval(0, dates.stop), dates.start)
        causes = self.common.subsets[contrasts.without_effects(self.common.reference)]
        within = np.isin(np.arange(len(self.design.terms)), self.panel.owners)
        return *self.design.terms_in(within & ~causes), *self.level.effects_in(dates)

    def effects_in_unit(self, rows: Ints, span: Interval) -> tuple[str, ...]:
        """The response's effects in the unit on these `rows`, among which the `span` counts."""
        design = self.design
        effects = Effects(design.date_numbers, design.units, design.precisions)
        variables = np.vstack([design.exog.T, self.panel.variables[-1]])
        deviations = effects.residuals(variables)[:, rows]
        unit = replace(
            design.take(rows), exog=deviations[:-1].T, response=deviations[-1], weights=None
        )
        follow = terms_that_follow(unit, Model.blank(len(rows)), span)
        common = [self.effects_in(regime) for regime in self.regimes[1:]]
        lacking = design.terms_in(~self.common.subsets[self.common.reference])
        return tuple(term for term in design.terms if term in {*follow, *lacking}.union(*common))

    def _search_notes(self) -> list[str]:
        if not (terms := [*self.template.terms, *self.template.kept_terms]):
            return []
        return [
            f"The dates' shocks absorb {listed(terms)}, so only the dates' means can show "
            "what that does."
        ]

    def _shift_of(self, number: int) -> Shift | None:
        """The shaped shift in the dates' means at a change, unless their deviations dated it."""
        date = self._date(self.changes[number].row)
        shift = self.level.shift_at(date)
        return shift if (shift and shift.kind in SHAPED) or date in self.dated.level else None

    def _level_changes_near(self, date: int) -> list[int]:
        """The numbers of the changes in the dates' means that count as the one at this `date`."""
        changes = enumerate(self.level.changes)
        return [number for number, change in changes if abs(change.row - date) < reach(self.common)]

    def _verdict(self, number: int) -> Verdict:
        """A term that varies only between dates is judged in the series of their means."""
        change, contrasts = self.changes[number], self.contrasts(number)
        if change.is_causal:
            return CAUSAL
        stable = None if change.subset is None else self.common.subsets[change.subset]
        in_means = [self.level.verdicts[k] for k in self._level_changes_near(contrasts.date)]
        excuse = next((verdict.reason for verdict in in_means if verdict.reason), "")
        verdict = judge(contrasts, stable, np.ones(len(self.design.terms), dtype=bool), excuse)
        moved = {self.design.terms.index(name) for v in in_means for name in self.level.moved(v)}
        if moved and stable is not None:
            return Verdict("non-causal", tuple(sorted({*moved, *verdict.moved})))
        return verdict

    def _explain(self, number: int) -> Explanation:
        common, points, level = self.common, self.dated.points, self.level
        change, moved = self.changes[number], self.verdicts[number].moved
        contrasts, subset = self.contrasts(number), len(common.subsets) - 1
        date, in_means = contrasts.date, []
        if moved and change.subset is not None:
            subset, near = change.subset, self._level_changes_near(date)
            in_means = [level.explanation(k) for k in near if level.verdicts[k].moved]
        elif change.is_causal:  # the mechanism holds across any other kind of change
            window = self.panel.whole.around(points)[points.index(date)]
            contrasts, subset = replace(contrasts, window=window), common.reference
            if date in common.points:
                subset = common.dating_subset(window, date)
            movers = {term for verdict in self.verdicts for term in verdict.moved}
            subset = contrasts.without_effects(subset, movers)
        within = account(contrasts, contrasts.columns_of(common.subsets[subset]), moved)
        return Explanation.joined([within, *in_means])

    @property
    def _dated_windows(self) -> dict[int, Interval]:
        """Each of the deviations' dates, with the span between its neighbours."""
        points = self.common.points
        return dict(zip(points, self.panel.whole.around(points), strict=True))

    @property
    def _share(self) -> float:
        """The deviations' share of the level: none if they have nothing to test."""
        compares_noise = self.settings.test.compares_noise and self.family == GAUSSIAN
        return 1 - tuning.LEVEL_SHARE if self.panel.y or compares_noise else 0.0

    def _at_share(self, share: float) -> Settings:
        alpha = 1 - (1 - self.settings.alpha) ** (share or 1)
        return replace(self.settings, alpha=alpha, family=self.family)
