"""What a reader of `ccp`'s findings should know besides the tables."""

from collections.abc import Sequence

from ccpstats.analysis.changes import Change
from ccpstats.analysis.settings import Settings
from ccpstats.design import Design
from ccpstats.errors import counted, listed
from ccpstats.search import Loss, Problem, Segmentation
from ccpstats.search.confidence import DateSet


def change_notes(
    design: Design, settings: Settings, changes: list[Change], date_sets: Sequence[DateSet]
) -> list[str]:
    """What is open about the dates and kinds of the changes."""
    found = []
    points = [change.row for change in changes if change.is_causal]
    for point, date_set in zip(points, date_sets, strict=True):
        if date_set.rivals:
            found.append(
                f"The change dated {design.date(point)} has a rival date that fits as well, "
                f"with other terms stable: {listed(map(design.date, date_set.rivals))}."
            )
    if unsure := [c.row for c in changes if not c.is_causal and c.subset is None]:
        found.append(
            f"No subset is stable across {listed(map(design.date, unsure))} either: the "
            f"{settings.method.title} search may have missed or misdated a causal change."
        )
    if settings.max_terms is not None and settings.max_terms < len(design.terms):
        found.append(
            f"Only subsets of at most {counted(settings.max_terms, 'optional term')} were tried "
            "(max_terms). If the response has more causes, a change can wrongly look causal."
        )
    return found


def search_doubts(
    design: Design, settings: Settings, problem: Problem, found: Segmentation
) -> list[str]:
    """What is amiss with the regimes that the search returned."""
    tester, points, doubts = problem.tester, found.points, []
    regimes = design.whole.split(*points)
    failing = [r for r in regimes if not tester.passes(r, settings.alpha / len(regimes))]
    if failing:
        doubts.append(
            f"No invariant subset in {listed(map(design.describe, failing), 4)}: a change there "
            "was missed or misdated, or a cause is absent from the formula. Lower min_size, "
            "or review the terms and any candidates."
        )
    tight = [
        point
        for point, around in zip(points, design.whole.around(points), strict=True)
        if min(map(len, around.split(point))) == settings.min_size
    ]
    if tight and settings.candidates is None:
        doubts.append(
            f"At {listed(map(design.date, tight))}, a change sits on the min_size boundary, so "
            "its true date may lie beyond. Lower min_size to check."
        )
    if isinstance(settings.method, Loss):
        interval, at, _ = settings.method.evidence(problem, found, points[0])
        if tester.passes(interval, settings.alpha, at):
            doubts.append(
                'method="loss" always dates one change, but the test finds a subset that is '
                f"stable across {design.date(points[0])}. There may be no causal change."
            )
    return doubts
