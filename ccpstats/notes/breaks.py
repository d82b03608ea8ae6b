"""What a reader of `breakpoints` should know besides the tables."""

import numpy as np

from ccpstats.errors import listed
from ccpstats.formula import Design
from ccpstats.structural import Dating
from ccpstats.structural.quantiles import COVERED


def selection_notes(
    design: Design, dating: Dating, select: str | None, min_size: int, can_lower: bool
) -> list[str]:
    """Where a limit may have decided the breaks. `select` is None if their number was given."""
    notes, lengths = [], np.diff(np.searchsorted(design.edges, [0, *dating.points, design.nobs]))
    if dating.points and lengths.min() == min_size:
        cure = " Lower it to check." * can_lower
        notes.append(f"min_size binds: a regime is as short as allowed.{cure}")
    if select and dating.chosen == len(dating.partitions) - 1:
        chooser = "The tests" if select == "sequential" else select
        notes.append(
            f"{chooser} chose the largest allowed number of breaks, so there may be more. "
            "Lower min_size or raise max_breaks."
        )
    if dating.points != dating.partitions[dating.chosen]:
        notes.append("The breaks were dated one at a time, so not quite at their best.")
    return notes


def inference_notes(trends: bool, tests: dict[str, tuple[float, float]]) -> list[str]:
    """Which intervals are shown, and why a p-value is missing."""
    notes = ["The regressors trend, so the intervals shown are the likelihood ratio's."] * trends
    if untabled := [name for name, (_, pvalue) in tests.items() if np.isnan(pvalue)]:
        notes.append(f"No p-value for {listed(untabled, 3)}: the tables cover {COVERED}.")
    return notes
