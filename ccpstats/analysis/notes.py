"""What a reader of the findings should know besides the tables."""

import re
from collections.abc import Sequence

import numpy as np

from ccpstats.analysis.advice import keeping
from ccpstats.arrays import Floats
from ccpstats.errors import counted, listed
from ccpstats.explain.changes import Change
from ccpstats.explain.contrasts import Verdict
from ccpstats.explain.events import Event, Move
from ccpstats.formula import Design
from ccpstats.intervals import Interval, rows_to_fit
from ccpstats.limits import MOST_EXACT_ROWS
from ccpstats.model.prediction import Outlook
from ccpstats.search import Loss, Problem, Segmentation
from ccpstats.search.confidence import DateSet
from ccpstats.settings import Settings
from ccpstats.structural import Dating
from ccpstats.structural.distributions import COVERED
from ccpstats.time.clock import Clock

DATES_NAMED = 4
# A band has grown wide once it is this many times as wide as in the first row.
WIDE = 3


def grid_notes(design: Design, dating: Dating) -> list[str]:
    """Say so if the breaks were not searched exactly."""
    cure = " Pass exact=True for the exact search." if design.periods <= MOST_EXACT_ROWS else ""
    note = f"Bai-Perron breaks were searched on a grid and refined to the row.{cure}"
    return [] if dating.is_exact else [note]


def _dropped_notes(design: Design) -> list[str]:
    """Account for the rows that were not used."""
    reasons = ", ".join(f"{reason}: {count:,}" for reason, count in design.dropped.items())
    total = sum(design.dropped.values())
    return [f"{counted(total, 'row')} dropped ({reasons})."] if total else []


def row_notes(design: Design) -> list[str]:
    """Account for dropped rows, and say how dates are read and which terms are absorbed."""
    notes = _dropped_notes(design)
    if design.dates is not None and design.unit is None:
        notes.append("Rows of one date are taken together: a change falls between dates.")
    if design.holidays is not None and design.dated_by is not None:
        start, stop = (days[0] for days in Clock.of(design).spans)
        notes.append(
            f"For the holidays, {design.date(0)} stands for {start} to {stop - 1}, and so on. If "
            "it does not, give the times as pandas periods."
        )
    if design.absorbed:
        effects = (
            "The dates' shocks"
            if design.units is None
            else "The units' levels and the dates' shocks"
        )
        notes.append(f"{effects} absorb {listed(design.absorbed)}.")
    return notes


def screened_from(design: Design, unscreened: Design | None) -> int:
    """The number of terms among which screening chose; 0 if it left none out."""
    set_aside = {*(design.time_terms or ()), *design.absorbed, *(design.repeats or ())}
    count = len(set(unscreened.terms) - set_aside) if unscreened else 0
    return count if count > len(design.terms) else 0


def screening_notes(design: Design, unscreened: Design | None) -> list[str]:
    """Say which terms screening kept."""
    if not (count := screened_from(design, unscreened)):
        return []
    return [
        f"Screening kept {len(design.terms)} of {count} optional terms: "
        f"{listed(design.terms, 16)}. The verdicts rest on the causes of {design.response_name} "
        "being among them; put any that you know of in keep=."
    ]


def release_notes(is_from_earlier_release: bool) -> list[str]:
    """Formats 1 to 3 left some of their tables to be computed by whatever opens them."""
    note = (
        "This result was stored by an earlier release. Its dates and all else that it stored are "
        "as they were. The p-values and tables that it left to be computed come from this "
        "release's model, at those dates."
    )
    return [note] if is_from_earlier_release else []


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
    shown = "; ".join(each[:DATES_NAMED]) + ("; and others" if len(each) > DATES_NAMED else "")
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
        cure = "Review the terms and any candidates" + (
            ", or lower min_size." if can_lower else "."
        )
        doubts.append(f"{none_invariant(design, failing)} {cure}")
    tight = [
        row
        for row, point, around in zip(rows, points, problem.whole.around(points), strict=True)
        if min(map(len, around.split(point))) == problem.min_size
    ]
    if tight and settings.candidates is None:
        doubts.append(
            f"At {listed(map(design.date, tight))}, a change sits on the min_size boundary, so "
            "its true date may lie beyond." + (" Lower min_size to check." if can_lower else "")
        )
    if isinstance(settings.method, Loss):
        interval, at, _ = settings.method.evidence(problem, found, points[0])
        if tester.passes(interval, settings.alpha, at):
            doubts.append(
                'method="loss" always dates one change, but the test finds a subset that is '
                f"stable across {design.date(rows[0])}. There may be no causal change."
            )
    return doubts


def selection_notes(
    design: Design, dating: Dating, select: str | None, min_size: int, can_lower: bool
) -> list[str]:
    """Where a limit may have decided the breaks. `select` is None if their number was given."""
    notes, lengths = [], np.diff(np.searchsorted(design.edges, [0, *dating.points, design.nobs]))
    if dating.points and lengths.min() == min_size:
        cure = " Lower it to check." if can_lower else ""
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
    notes = (
        ["The regressors trend, so the intervals shown are the likelihood ratio's."]
        if trends
        else []
    )
    if untabled := [name for name, (_, pvalue) in tests.items() if np.isnan(pvalue)]:
        notes.append(f"No p-value for {listed(untabled, 3)}: the tables cover {COVERED}.")
    return notes


def left_out_notes(response: str, effects: list[str], past: list[str]) -> list[str]:
    """Name the `effects` of the response, and the terms that hold its own `past`."""
    notes = []
    if effects:
        verb = "behaves as an effect" if len(effects) == 1 else "behave as effects"
        notes.append(
            f"What is expected leaves out {listed(effects)}, which {verb} of {response} and would "
            "absorb the change. Put any that is a cause in keep=."
        )
    if past:
        notes.append(
            f"What is expected leaves out {listed(past)}, which would bring in the later values of "
            f"{response}. The model's own dynamics take their place."
        )
    return notes


def telling_rows(observed: Floats, outlook: Outlook) -> int:
    """The rows before the band has for good grown wide, and wider than the mean effect so far."""
    sizes = np.abs(np.cumsum(observed - outlook.expected)) / np.arange(1, len(observed) + 1)
    is_wide = (outlook.widening > WIDE) & (outlook.upper - outlook.lower > 2 * sizes)
    return int(np.flatnonzero(~is_wide)[-1]) + 1


def wide_band_notes(design: Design, row: int) -> list[str]:
    """Say that the band says little from this `row` on, if the design goes so far."""
    if row == design.nobs:
        return []
    return [
        f"From {design.date(row)} on, the band says little: the earlier rows cannot tell where "
        f"{design.response_name} would have gone so far ahead, and it has grown wider than the "
        f"effect. For a total that says more, pass until={design.date(row - 1)!r}."
    ]


def faded_notes(design: Design, span: Interval, last: int | None) -> list[str]:
    """Say if a change had faded by the row `last`, within the first half of the `span`."""
    if last is None or last >= span.midpoint:
        return []
    return [
        f"The change had mostly faded by {design.date(last)}, and later rows add mainly noise to "
        f"the total. For the event itself, pass until={design.date(last)!r} to effect()."
    ]


def wandering_notes(has_wandering_change: bool) -> list[str]:
    """What the size of a causal change does not tell where the level wanders."""
    note = (
        "The level wanders, so a size is that at the change. Further on, the band of what would "
        "have happened grows wide, until it says little. See effect()."
    )
    return [note] if has_wandering_change else []


def effect_notes(design: Design, first: int) -> list[str]:
    """What else a reader of the effect from the row `first` on should know."""
    is_still = np.ptp(design.exog[:first], axis=0) == 0
    moves = np.ptp(design.exog, axis=0) > 0
    notes = []
    if unseen := [design.column_names[column] for column in np.flatnonzero(is_still & moves)]:
        notes.append(
            f"Before {design.date(first)}, {listed(unseen)} did not vary, so what that does counts "
            "as part of the effect."
        )
    if logged := re.fullmatch(r"(?:np\.|numpy\.)?log\(([^()]*)\)", design.response_name):
        notes.append(
            f"The effect is in logs, as the response is. For one in the units of {logged[1]}, make "
            "that the response: its log is still taken where that fits better."
        )
    return notes


def shared_cause_notes(design: Design, events: Sequence[Event]) -> list[str]:
    """Point out the events with several origins."""
    several = [event for event in events if len(event.origin_names) > 1]
    if not several:
        return []
    dates = design.dates_at(event.row for event in several)
    also = f" The same holds at {listed(dates[1:])}." if dates[1:] else ""
    return [
        f"At {dates[0]}, each of {listed(several[0].origin_names, 4)} looks like an origin. A "
        "cause that they share may be missing from the data, or they may feed back on each other."
        f"{also}"
    ]


def unexplained_notes(design: Design, moves: Sequence[Move]) -> list[str]:
    """Name the `moves` for which no origin was found."""
    if not moves:
        return []
    moves = sorted(moves, key=lambda move: move.row)
    dates = design.dates_at(move.row for move in moves)
    each = [f"{move.variable} at {date}" for move, date in zip(moves, dates, strict=True)]
    return [
        f"Some variables moved where no origin was found: {listed(each, 6)}. The data cannot tell "
        "whose mechanism changed there."
    ]


def screened_variables_notes(sizes: Sequence[int], count: int) -> list[str]:
    """`sizes` are the numbers of terms with which each of `count` variables was searched."""
    if min(sizes) >= count - 1:
        return []
    kept = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    return [
        f"Screening kept {kept} of the other {count - 1} variables as the terms of each. A "
        "follower whose causes were left out can look like an origin; screen= keeps more."
    ]
