"""The summary of `monitor`."""

from ccpstats.engines.families import FAMILIES
from ccpstats.monitoring.alarms import Alarm
from ccpstats.monitoring.findings import WatchFindings
from ccpstats.quantities import Quantity
from ccpstats.report.changes import ON_LOGS, clause, turn_clause
from ccpstats.report.summary import Facts, Summary, Table
from ccpstats.time.clock import Clock
from ccpstats.time.labels import one_label_text

ALARMS_SHOWN = 10
SUBSETS_SHOWN = 8
KEYS = {
    "causal": "The alarm rings when the response's relation to every subset of the terms has "
    "changed. While one holds, only covariates have moved.",
    "OLS-CUSUM": "The alarm rings when the full regression changes, for whatever reason.",
}


def monitor_summary(
    found: WatchFindings, allowed: list[str], subsets: list[tuple[str, str]]
) -> Summary:
    """Say whether the alarm has rung, and for what; then the state of the `subsets`."""
    shown = {"Type": found.kind, "Rows watched": f"{found.seen:,}", "Alpha": f"{found.alpha:g}"}
    shown |= {"Restarts": "yes"} if found.restarts else {}
    shown |= {"Family": family} if FAMILIES[family := found.chosen[1].family] else {}
    which = f" ({SUBSETS_SHOWN} of {len(subsets):,})" * (len(subsets) > SUBSETS_SHOWN)
    tables = [
        Facts("Monitor", found.design, shown, allowed, sample="History"),
        Table("", ["Status"], [[line] for line in status_lines(found)], "l"),
        Table("", [f"Relation to{which}", "State"], subsets[:SUBSETS_SHOWN], "ll"),
    ]
    ended = "The watch ended with the alarm. One that restarts would go on."
    is_over = not found.standing and found.kind == "causal"
    return Summary(tables, [KEYS[found.kind], *found.notes(), *[ended] * is_over])


def status_lines(found: WatchFindings) -> list[str]:
    """The last alarms, and how far the watch has come since."""
    if found.standing and found.health.dropped and not found.seen:
        return ["Nothing has been tested: every new row has a missing value."]
    status = [_alarm(found, alarm) for alarm in found.alarms[-ALARMS_SHOWN:]]
    if len(found.alarms) > ALARMS_SHOWN:
        status.insert(0, f"These are the last {ALARMS_SHOWN} of {len(found.alarms):,} alarms.")
    if found.standing:
        latest = "" if found.latest is None else f", up to {one_label_text(found.latest)}"
        status.append(f"No {'further ' * bool(found.alarms)}alarm{latest}.")
    return status


def _alarm(found: WatchFindings, alarm: Alarm) -> str:
    line = (
        f"ALARM at {one_label_text(alarm.label)}. The change is dated {one_label_text(alarm.date)}"
    )
    if not (size := alarm.size):
        return line + "."
    family, design = FAMILIES[found.chosen[1].family], found.design
    ratio = (family.ratio if family else ON_LOGS) * (size.ratio >= 0)
    quantity = Quantity(design.response_name, *size[:4], pvalue=0.0, ratio=size.ratio)
    if size.quantity == "trend" and "trend" not in design.column_names:
        return f"{line}: {turn_clause(quantity, ratio, Clock.of(design))}."
    so_far = ", gradually, and may not have finished" * (alarm.shape == "gradual")
    return f"{line}: {clause(quantity, ratio)}{so_far}."
