"""What a change has added up to, in a table and in a sentence."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ccpstats.arrays import Floats
from ccpstats.formula import Design
from ccpstats.intervals import Interval
from ccpstats.report.changes import percentage, rounded
from ccpstats.report.summary import Table

KEY = "Expected: by a model of the earlier rows alone, given the covariates as they were."
SUMS = "observed", "expected", "cumulative", "cumulative_lower", "cumulative_upper"


class Total(NamedTuple):
    """The `columns` of ``effect()``, for the `design`'s rows from `first` on.

    Successes are out of so many `trials`, and any other response has 1 there. The band says
    something in so many `telling` rows.
    """

    design: Design
    first: int
    columns: Mapping[str, Floats]
    alpha: float
    trials: Floats
    telling: int

    @property
    def name(self) -> str:
        """The response's. Successes are counted, and not taken as a share of their trials."""
        recipe, name = self.design.recipe, self.design.response_name
        return name.removesuffix(f" / {recipe.trials}") if recipe and recipe.trials else name

    @property
    def span(self) -> str:
        rows = Interval(self.first, self.design.nobs)
        return self.design.describe(rows) if len(rows) > 1 else self.design.date(self.first)

    @property
    def coverage(self) -> str:
        return f"{100 * (1 - self.alpha):.10g}%"

    @property
    def sums(self) -> list[float]:
        """What was observed and expected in all; then the effect, and the ends of its interval."""
        totals = [self.columns[name].sum() for name in SUMS[:2]]
        return [*totals, *(self.columns[name][-1] for name in SUMS[2:])]

    def written(self, rows: int = 1) -> list[str]:
        """The `sums` over so many `rows`, to the place that the interval supports."""
        sums = [value / rows for value in self.sums]
        return rounded((sums[-1] - sums[-2]) / 4, *sums)

    @property
    def share(self) -> str:
        """The effect in per cent of what was expected, if the response is never negative."""
        _, expected, effect, *_ = self.sums
        has_share = self.columns["observed"].min() >= 0 and self.columns["expected"].min() > 0
        return f"{'-' if effect < 0 else '+'}{percentage(effect / expected)}" if has_share else ""


def effects_table(totals: Sequence[Total]) -> Table:
    """For each effect, a line for the mean of its rows and one for their sum."""
    body = []
    for total in totals:
        rows = len(total.columns["observed"])
        observed, expected, effect, lower, upper = total.written(rows)
        effect += f" ({total.share})" if total.share else ""
        label = f"{total.span}: mean" if rows > 1 else total.span
        body.append([label, observed, expected, effect, f"{lower} to {upper}"])
        if rows > 1:
            observed, expected, effect, lower, upper = total.written()
            body.append([f"sum of {rows:,}", observed, expected, effect, f"{lower} to {upper}"])
    header = ["Effect over", "Observed", "Expected", "Effect", f"{totals[0].coverage} interval"]
    return Table("", header, body, "lrrrr")


def effect_sentence(total: Total) -> str:
    """Give the effect on the mean of its rows and on their sum, each with its interval."""
    rows, (*_, effect, lower, upper) = len(total.columns["observed"]), total.sums
    *_, mean, mean_lower, mean_upper = total.written(rows)
    share = f" ({total.share.lstrip('+-')})" if total.share else ""
    size = f"{mean.lstrip('-')}{share} {'higher' if effect > 0 else 'lower'}"
    opening = f"From {total.span}, the mean of {total.name} was"
    if rows == 1:
        opening = f"At {total.span}, the value of {total.name} was"
    text = (
        f"{opening} {size} than the earlier rows predict ({total.coverage} interval for the "
        f"difference {mean_lower} to {mean_upper})."
    )
    if rows > 1:
        text += " That adds up to {} ({} to {}).".format(*total.written()[2:])
    return f"{text} That includes zero, so it may be chance." if lower <= 0 <= upper else text
