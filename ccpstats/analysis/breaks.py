"""The findings of `breakpoints`."""

from ccpstats.analysis.notes import GRID_NOTE, dropped_notes
from ccpstats.analysis.regimes import Regimes
from ccpstats.design import Design
from ccpstats.inference import Sample
from ccpstats.structural import Dating, break_interval


class BreakFindings(Regimes):
    """Bai-Perron's partitions, of which BIC or the user chose one."""

    def __init__(
        self, design: Design, dating: Dating, min_size: int, covariance: str, by_bic: bool
    ) -> None:
        self.design, self.dating, self.min_size = design, dating, min_size
        self.covariance, self.by_bic = covariance, by_bic

    @property
    def points(self) -> list[int]:
        return self.dating.points

    @property
    def cov_type(self) -> str:
        return self.covariance

    def bounds(self, alpha: float) -> list[tuple[int, int]]:
        sample = Sample(self.design.full_regression(), cov_type=self.cov_type)
        pairs = zip(sample.whole.around(self.points), self.points, strict=True)
        return [break_interval(sample, around, point, alpha) for around, point in pairs]

    def notes(self) -> list[str]:
        notes = [*self.design.doubts, *dropped_notes(self.design)]
        if self.points and min(map(len, self.regimes)) == self.min_size:
            notes.append("min_size binds: a regime is as short as allowed. Lower it to check.")
        if self.by_bic and self.dating.chosen == len(self.dating.partitions) - 1:
            notes.append(
                "BIC chose the largest allowed number of breaks, so there may be more. "
                "Lower min_size or raise max_breaks."
            )
        return notes if self.dating.is_exact else [*notes, GRID_NOTE]
