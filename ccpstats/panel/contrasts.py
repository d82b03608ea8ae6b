"""The contrasts of a panel at a date: the level in the dates' means, the rest in the deviations."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Ints
from ccpstats.engines.absorb import residual_weights
from ccpstats.engines.families import GAUSSIAN
from ccpstats.explain.contrast import Contrast
from ccpstats.explain.contrasts import Contrasts, Explanation, effects_among
from ccpstats.inference.tails import sidak
from ccpstats.intervals import Interval
from ccpstats.panel.explain import explain_deviations
from ccpstats.panel.level import LevelTests, level_series, predicted_part
from ccpstats.panel.level_explanation import components, explain_level
from ccpstats.quantities import Counterfactual, Quantity, with_ratios


@dataclass(eq=False)
class PanelContrasts(Contrasts):
    """Compares the dates of a `window` before and from `date`, for all units together.

    The columns are those that vary within a date.
    """

    tests: LevelTests
    window: Interval
    date: int

    def __post_init__(self) -> None:
        self.common, self.panel = self.tests.common, self.tests.panel
        self.owners = self.panel.owners

    def log_pvalue(self, variable: int, given: Ints, only_level: bool = False) -> float:
        in_means = self.tests.shift(variable, given, self.date)
        if only_level:
            return in_means
        in_deviations = self.common.changed(self.window, variable, given, self.date)
        return float(sidak(min(in_means, in_deviations), 2))

    def estimates(self, variable: int, given: Ints) -> Explanation:
        common, level, compared = self.common, self.tests.findings, (self.window, self.date)
        if variable != self.response:
            in_deviations = explain_deviations(common, variable, given, *compared)
            return Explanation.joined([self._level_of_term(variable, given), in_deviations])
        series, is_linear = level.design, self.panel.response.family == GAUSSIAN
        if is_linear and not np.array_equal(given, common.reference_columns):
            predicted = predicted_part(common, given)
            series = level_series(self.panel, common.series, predicted, common.noise)
        noise = components(self.panel, common, level).parts["noise"]
        slopes, drawn = explain_deviations(common, variable, given, *compared, noise)
        quantities = [*explain_level(self.panel, level, series, *compared), *slopes]
        has_ratios = not is_linear or self.panel.response.log_offset is not None
        return Explanation(with_ratios(quantities) if has_ratios else quantities, drawn)

    def _level_of_term(self, column: int, given: Ints) -> Explanation:
        """Compare the dates' means of a term, net of its old slopes on the `given` columns."""
        dates, split = np.arange(self.window.start, self.window.stop), self.date - self.window.start
        gram = self.common.of_terms(self.window.split(self.date)[0])[1]
        means = self.tests.means[:, dates]
        rest = residual_weights(gram, column, given) @ means
        level = Contrast(rest, np.ones((1, len(rest))), split, robust=False, dependent=True).level()
        name, passed_on = self.panel.variable_name(column), means[column] - rest
        before, after = np.add(level[:2], passed_on[split:].mean())
        drawn = Counterfactual(name, dates, means[column], passed_on + level.before)
        quantity = Quantity(name, "level", before, after, level.std_err, level.pvalue)
        return Explanation([quantity], [drawn] if level.pvalue < tuning.MOVED_LEVEL else [])

    def without_effects(self, subset: int, movers: Collection[int] = ()) -> int:
        """Leave out of a `subset` each effect of the response, which absorbs part of the change.

        The `movers` of a non-causal change count as effects too. The subset must stay stable.
        """
        subsets, is_glm = self.common.subsets, self.panel.response.family != GAUSSIAN
        effects = {*effects_among(self, self.columns_of(subsets[subset]), is_glm), *movers}
        for smaller in self.common.accepted[::-1].tolist():
            lacking = np.flatnonzero(subsets[smaller] != subsets[subset]).tolist()
            if len(lacking) == 1 and subsets[subset, lacking[0]] and lacking[0] in effects:
                subset = smaller
        return subset
