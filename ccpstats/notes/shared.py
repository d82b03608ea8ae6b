"""Notes that more than one kind of analysis gives."""

from ccpstats.errors import counted, listed
from ccpstats.formula import Design
from ccpstats.limits import MOST_EXACT_ROWS
from ccpstats.structural import Dating
from ccpstats.time.clock import Clock


def grid_notes(design: Design, dating: Dating) -> list[str]:
    """Say so if the breaks were not searched exactly."""
    cure = " Pass exact=True for the exact search." * (design.periods <= MOST_EXACT_ROWS)
    note = f"Bai-Perron breaks were searched on a grid and refined to the row.{cure}"
    return [note] * (not dating.is_exact)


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
    return count * (count > len(design.terms))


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
