"""The findings in plain words, with which a report opens."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ccpstats.errors import counted, listed
from ccpstats.formula import Design
from ccpstats.report.changes import Described
from ccpstats.report.effects import Total, effect_sentence
from ccpstats.report.summary import format_pvalue
from ccpstats.time.labels import label_text

MOST_NAMED = 8


def causal_findings(
    design: Design,
    pvalue: float,
    changes: Sequence[Described],
    totals: Mapping[int, Total],
    units: pd.DataFrame | None,
) -> list[str]:
    """The `totals` are by the row of a change."""
    response, causal = design.response_name, [c.row for c in changes if c.verdict == "causal"]
    common = "" if units is None else " in all units"
    lead = f"No change in the mechanism behind {response} was found{common}"
    if causal:
        dates = listed(design.dates_at(causal), MOST_NAMED)
        lead = f"The mechanism behind {response} changed{common} at {dates}"
    found = [f"{lead} ({p_text(pvalue)}). The sample is {design.describe(design.whole)}."]
    for change in (own for own in changes if own.verdict != "undecided"):
        kind = "A causal change" if change.verdict == "causal" else "Not a causal change"
        total = f" {effect_sentence(totals[change.row])}" if change.row in totals else ""
        found.append(f"{kind}, at {design.date(change.row)}: {change.what}.{total}")
    if undecided := design.dates_at(c.row for c in changes if c.verdict == "undecided"):
        found.append(
            f"The regression also seems to break at {listed(undecided, MOST_NAMED)}, but the data "
            "cannot tell whether a mechanism changed there."
        )
    if units is not None:
        found.append(_units_sentence(units.query("verdict == 'causal'")))
    return found


def _units_sentence(changed: pd.DataFrame) -> str:
    if changed.empty:
        return "No single unit changed against the others."
    clearest = changed.sort_values("pvalue", kind="stable")
    dates = label_text(pd.Index(clearest["date"]))
    each = [f"{unit} at {date}" for unit, date in zip(clearest["unit"], dates, strict=True)]
    count = counted(changed["unit"].nunique(), "single unit")
    return f"{count} changed against the others: {listed(each, MOST_NAMED)}."


def invariance_findings(
    design: Design, at: int | None, pvalue: float, alpha: float, totals: list[Total]
) -> list[str]:
    """Those of `ccp_test`, for a change `at` a row or anywhere."""
    where = f"within {design.describe(design.whole)}" if at is None else f"at {design.date(at)}"
    lead = f"The mechanism behind {design.response_name} changed {where}"
    if pvalue > alpha:
        lead = f"No change in the mechanism behind {design.response_name} was found {where}"
    return [f"{lead} ({p_text(pvalue)}).", *map(effect_sentence, totals)]


def breaks_findings(design: Design, bounds: Mapping[int, tuple[int, int]]) -> list[str]:
    """Those of `breakpoints`, from each break's first and last plausible row."""
    sample = design.describe(design.whole)
    if not bounds:
        return [f"No break in the regression was found within {sample}."]
    return [
        f"The regression has {counted(len(bounds), 'break')} within {sample}.",
        *(
            f"A new regime starts at {design.date(row)}. The 95% interval of that date is "
            f"{design.date(lower)} to {design.date(upper)}."
            for row, (lower, upper) in bounds.items()
        ),
        "A break does not show whether the mechanism changed, or only the covariates moved.",
    ]


def stability_findings(design: Design, kind: str, pvalue: float) -> list[str]:
    """Those of `sctest`."""
    found = "a change" if pvalue <= 0.05 else "no change"
    return [
        f"At the 5% level, the {kind} test finds {found} in the regression within "
        f"{design.describe(design.whole)} ({p_text(pvalue)})."
    ]


def p_text(pvalue: float) -> str:
    """Such as "p = 0.012" or "p < 0.001"."""
    text = format_pvalue(pvalue)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"
