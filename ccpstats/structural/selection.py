"""Dating breaks as the user asks: pure or partial change, and the rule for their number."""

from dataclasses import dataclass, replace

from ccpstats.arrays import Bools
from ccpstats.engines import ENGINES
from ccpstats.formula import Design
from ccpstats.inference import Sample
from ccpstats.progress import Progress
from ccpstats.structural.dating import Dating, date_breaks, lwz
from ccpstats.structural.multiple import BreakTests
from ccpstats.structural.partial import date_partial
from ccpstats.structural.regression import Regression

SELECTIONS = ("BIC", "LWZ", "sequential")


@dataclass(frozen=True)
class BreakSettings:
    """`min_size` is in dates, and `fixed` masks the columns whose coefficients never change."""

    min_size: int
    fixed: Bools
    select: str = "BIC"
    breaks: int | None = None
    max_breaks: int | None = None
    exact: bool = False
    cov_type: str = "nonrobust"
    engine: str = "moments"
    progress: bool | None = False

    def dating(self, design: Design) -> Dating:
        regression = Regression.of(design, self.fixed)
        if self.fixed.any():
            breaking = replace(design, exog=design.exog[:, ~self.fixed])
            free = (
                self._date(design) if self.min_size >= design.dates_for(design.ncoef + 1) else None
            )
            dating = date_partial(
                regression, lambda y: self._date(replace(breaking, response=y)), free, self.breaks
            )
        else:
            dating = self._date(design)
        if self.breaks is not None or self.select == "BIC":
            return dating
        if self.select == "LWZ":
            return replace(
                dating, chosen=int(lwz(dating.rss, design.nobs, regression.basis()[1]).argmin())
            )
        points = BreakTests(regression, self.min_size, self.cov_type).sequential(
            len(dating.rss) - 1
        )
        return replace(dating, chosen=len(points), one_at_a_time=points)

    def _date(self, design: Design) -> Dating:
        sample = Sample(
            design.full_regression(), ENGINES[self.engine], progress=Progress(self.progress)
        )
        return date_breaks(sample, self.min_size, self.exact, self.breaks, self.max_breaks)
