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
    """The `columns` of ``effect()``, for the `design`'s rows from `first` on."""

    design: Design
    first: int
    columns: Mapping[str, Floats]
    alpha: float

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
        for label, divisor in [(f"{total.span}: mean", rows), (f"sum of {rows:,}", 1)][
            : 1 + (rows > 1)
        ]:
            observed, expected, effect, lower, upper = total.written(divisor)
            share = f" ({total.share})" * bool(total.share and divisor == rows)
            body.append([label, observed, expected, effect + share, f"{lower} to {upper}"])
    header = ["Effect over", "Observed", "Expected", "Effect", f"{totals[0].coverage} interval"]
    return Table("", header, body, "lrrrr")


def effect_sentence(total: Total) -> str:
    """Such as "Over 1899 to 1908, volume was in all 2,700 lower than ..."."""
    _, _, effect, lower, upper = total.written()
    side = "higher" if total.sums[2] > 0 else "lower"
    share = f" ({total.share.lstrip('+-')})" * bool(total.share)
    doubt = ", so it may be chance" * bool(total.sums[3] <= 0 <= total.sums[4])
    return (
        f"Over {total.span}, {total.name} was in all {effect.lstrip('-')}{share} {side} than the "
        f"earlier rows predict. The {total.coverage} interval of the effect is {lower} to {upper}"
        f"{doubt}."
    )
