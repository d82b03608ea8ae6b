"""The summary of `ccp_each`, and its findings in plain words."""

from collections.abc import Callable, Sequence
from typing import Any

from ccpstats.errors import counted, listed
from ccpstats.formula import Design
from ccpstats.report.page import p_text
from ccpstats.report.summary import Facts, Summary, Table, format_pvalue

TITLE = "Origins of Change"
KEY = (
    "An origin's mechanism changed: no subset of the other variables explains its change. A "
    "follower moved at the same time, and no change in its mechanism was found. The p-values allow "
    "for the number of variables."
)
EVENTS_SHOWN, ORIGINS_SHOWN, FOLLOWERS_SHOWN = 8, 6, 12

# Says what changed in an origin. That takes time, so it is asked only of those that are shown.
Describe = Callable[[Any], str]


def origins_summary(
    design: Design,
    facts: dict[str, Any],
    events: Sequence[Any],
    describe: Describe,
    notes: list[str],
) -> Summary:
    """The `events` have ``origins`` and ``followers``, and come earliest first."""
    shown = {
        "No. Variables": facts["variables"],
        "Level (alpha)": f"{facts['alpha']:g}",
        "Events": len(events),
        "Origins": len({name for event in events for name in event.origin_names}),
        "P-value (no origin)": format_pvalue(facts["pvalue"]),
    }
    body = []
    for number, event in enumerate(events[:EVENTS_SHOWN], 1):
        if number > 1 and _is_widespread(event, facts["variables"]):
            rows = [_widespread_row(design, event, facts["variables"])]
        else:
            rows = _event_rows(design, event, describe)
        body += [["" if place else str(number), *row] for place, row in enumerate(rows)]
    table = Table("", ["Event", "Date", "Origin", "P-value", "What happened"], body, "rllrl")
    if not events:
        table = Table("", ["No variable's mechanism was found to change."], [], "l")
    if len(events) > EVENTS_SHOWN:
        notes = [f"The first {EVENTS_SHOWN} of {len(events):,} events; .table has all.", *notes]
    return Summary([Facts(TITLE, design, shown), table], [KEY, *notes])


def _is_widespread(event: Any, count: int) -> bool:
    """Whether so many of the `count` variables broke that a list of them would single out none."""
    return len(event.origin_names) > max(3, count / 3)


def origin_findings(
    design: Design, facts: dict[str, Any], events: Sequence[Any], describe: Describe
) -> list[str]:
    """A leading sentence, and one for each event."""
    among = f"among {facts['variables']} variables ({p_text(facts['pvalue'])})"
    lead = f"No change in a mechanism was found {among}."
    if events:
        first = f"{listed(events[0].origin_names, 4)} at {design.date(events[0].row)}"
        lead = f"{counted(len(events), 'event')} found {among}. The first to break: {first}."
    found = [f"{lead} The sample is {design.describe(design.whole)}."]
    for number, event in enumerate(events[:EVENTS_SHOWN], 1):
        if number > 1 and _is_widespread(event, facts["variables"]):
            what = _widespread(event, facts["variables"])
        else:
            origins = [
                f"the mechanism behind {o.variable} changed: {describe(o)}"
                for o in _clearest(event)
            ]
            what = "; ".join([*origins, _followers(event)])
        found.append(f"At {design.date(event.row)}, {what}.")
    return found


def _event_rows(design: Design, event: Any, describe: Describe) -> list[list[str]]:
    rows = [
        [design.date(origin.row), origin.variable, format_pvalue(origin.pvalue), describe(origin)]
        for origin in _clearest(event)
    ]
    if more := len(event.origins) - len(rows):
        rows.append(["", f"{more} more", "", ".table has all"])
    return [*rows, ["", "", "", _followers(event)]]


def _widespread_row(design: Design, event: Any, count: int) -> list[str]:
    pvalue = min(origin.pvalue for origin in event.origins)
    return [design.date(event.row), "(many)", format_pvalue(pvalue), _widespread(event, count)]


def _widespread(event: Any, count: int) -> str:
    followed = f", {len(event.follower_names)} followed" if event.followers else ""
    return f"{len(event.origin_names)} of {count} broke at once{followed}"


def _clearest(event: Any) -> list[Any]:
    """The origins that are shown, earliest first."""
    shown = sorted(event.origins, key=lambda origin: origin.pvalue)[:ORIGINS_SHOWN]
    return [origin for origin in event.origins if origin in shown]


def _followers(event: Any) -> str:
    return f"followed by {listed(event.follower_names, FOLLOWERS_SHOWN) or 'no other variable'}"
