"""What a reader of `ccp`'s findings should know besides the tables."""

from collections.abc import Sequence

from ccpstats.errors import counted, listed
from ccpstats.explain.changes import Change
from ccpstats.explain.contrasts import Verdict
from ccpstats.formula import Design
from ccpstats.intervals import Interval, rows_to_fit
from ccpstats.notes.advice import keeping
from ccpstats.search import Loss, Problem, Segmentation
from ccpstats.search.confidence import DateSet
from ccpstats.settings import Settings

DATES_NAMED = 4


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


def assumption_notes(design: Design, verdicts: list[Verdict]) -> list[str]:
    """What the non-causal verdicts rest on."""
    terms = [design.terms[term] for term in sorted({t for v in verdicts for t in v.moved})]
    if not terms:
        return []
    response = design.response_name
    if len(terms) == 1:
        condition = f"{terms[0]} is not a cause of {response}; if it is"
    else:
        condition = f"none of {listed(terms)} is a cause of {response}; if {terms[0]} is"
    return [f'"Non-causal" holds only if {condition}, pass {keeping(design, terms[0])}.']


def together_notes(design: Design, terms: dict[int, tuple[str, ...]]) -> list[str]:
    """Name the `terms` that changed at the row of each causal change."""
    each = [f"{listed(names, 4)} at {design.date(row)}" for row, names in terms.items() if names]
    if not each:
        return []
    shown = "; ".join(each[:DATES_NAMED]) + "; and others" * (len(each) > DATES_NAMED)
    return [
        f"Terms changed together with {design.response_name}: {shown}. They may only follow it. "
        "But if one is meant as a control, it was not left untouched, and the size may be off."
    ]


def reversal_notes(pvalue: float, literal: float, alpha: float) -> list[str]:
    """Say so if the `literal` p-value, which has no adjustments, gives the other answer."""
    if (pvalue <= alpha) == (literal <= alpha):
        return []
    found, reason = "a causal change", "what was allowed for can explain it"
    if pvalue <= alpha:
        found, reason = "no causal change", "what was allowed for hides it from them"
    shown = "p < 0.001" if literal < 0.001 else f"p = {literal:.3f}"
    return [
        f"The adjustments reverse the answer. With adjust=False the tests find {found} ({shown}), "
        f"but {reason}. See sensitivity()."
    ]


def none_invariant(design: Design, regimes: list[Interval]) -> str:
    """The doubt about `regimes` in which every subset was rejected."""
    return (
        f"No invariant subset in {listed(map(design.describe, regimes), 4)}: a change there "
        "was missed or misdated, or a cause is absent from the formula."
    )


def search_doubts(
    design: Design, settings: Settings, problem: Problem, found: Segmentation, rows: list[int]
) -> list[str]:
    """What is amiss with the regimes that were found. `rows` are the points in `design`."""
    tester, points, doubts = problem.tester, found.points, []
    regimes = dict(zip(design.whole.split(*rows), problem.whole.split(*points), strict=True))
    level = settings.alpha / len(regimes)
    can_lower = settings.min_size > rows_to_fit(design.most_columns)
    failing = [regime for regime, inner in regimes.items() if not tester.passes(inner, level)]
    if failing:
        cure = f"Review the terms and any candidates{', or lower min_size' * can_lower}."
        doubts.append(f"{none_invariant(design, failing)} {cure}")
    tight = [
        row
        for row, point, around in zip(rows, points, problem.whole.around(points), strict=True)
        if min(map(len, around.split(point))) == problem.min_size
    ]
    if tight and settings.candidates is None:
        doubts.append(
            f"At {listed(map(design.date, tight))}, a change sits on the min_size boundary, so "
            "its true date may lie beyond." + " Lower min_size to check." * can_lower
        )
    if isinstance(settings.method, Loss):
        interval, at, _ = settings.method.evidence(problem, found, points[0])
        if tester.passes(interval, settings.alpha, at):
            doubts.append(
                'method="loss" always dates one change, but the test finds a subset that is '
                f"stable across {design.date(rows[0])}. There may be no causal change."
            )
    return doubts
