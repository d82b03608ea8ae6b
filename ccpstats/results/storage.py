"""The stored format: plain data, so that code can move without breaking what users saved.

A pickle names `blank` and nothing else of ours. So `blank` stays in this module for good.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ccpstats import analysis, invariance, model, panel, search, structural
from ccpstats.errors import CCPError
from ccpstats.explain.changes import Change
from ccpstats.explain.components import Shape
from ccpstats.explain.contrasts import Verdict
from ccpstats.explain.events import Event, Move, Origin
from ccpstats.formula import Design, Recipe
from ccpstats.intervals import Interval
from ccpstats.invariance.custom import RecordedTest
from ccpstats.panel.units import UnitChange
from ccpstats.report.summary import Facts, Summary, Table
from ccpstats.results import released
from ccpstats.search.base import Curve, Evidence
from ccpstats.search.confidence import DateSet
from ccpstats.settings import Settings

# Raise it for a new record; and migrate in `unpack` when a field changes its meaning.
# A new field needs only a default on its class.
FORMAT = 4
# The key under which a stored dict names the record that it stands for.
TAG = "ccpstats record"

# The public result classes, which enter themselves.
RESULTS: dict[str, type] = {}
_RECORD_TYPES: list[type] = [
    *invariance.TESTS.values(),
    *search.METHODS.values(),
    model.Cycle,
    model.Feature,
    model.Model,
    model.ModelOptions,
    model.Searches,
    model.Shift,
    analysis.BreakFindings,
    analysis.CausalFindings,
    analysis.GroupFindings,
    analysis.InvarianceFindings,
    analysis.OriginFindings,
    Settings,
    analysis.StabilityFindings,
    invariance.CustomTest,
    RecordedTest,
    panel.MeansFindings,
    panel.PanelFindings,
    search.Segmentation,
    structural.Dating,
    structural.Outcome,
    structural.Path,
    Change,
    Curve,
    DateSet,
    Design,
    Event,
    Evidence,
    Facts,
    Interval,
    Move,
    Origin,
    Recipe,
    Shape,
    Summary,
    Table,
    UnitChange,
    Verdict,
]
RECORDS = {record.__name__: record for record in _RECORD_TYPES}
# A field that is renamed in the code keeps its stored name.
STORED_AS = {"Model": {"breaks": "cuts", "effect_breaks": "effect_cuts", "stepped_scale": "sizes"}}
# For each record that is no longer written, what to make of its fields.
MIGRATIONS: dict[str, Callable[[dict[str, Any]], Any]] = {}

released.register_old_names()


class NewerFormat(CCPError):
    """What was stored needs a later release."""

    def __init__(
        self, text: str = "This was saved by a newer ccpstats. Upgrade to open it."
    ) -> None:
        super().__init__(text)


def register(*records: type) -> None:
    """Add the records of a folder that this one must not import."""
    assert not RECORDS.keys() & {record.__name__ for record in records}
    RECORDS.update({record.__name__: record for record in records})


def require_known(number: int) -> None:
    """Refuse a format that is newer than ours."""
    if number > FORMAT:
        raise NewerFormat


def blank(name: str) -> Any:
    """Make the empty result that a pickle then fills."""
    if name not in RESULTS:
        raise NewerFormat
    return object.__new__(RESULTS[name])


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    """Turn a result's attributes into its stored state. Any that a user added stay as they are."""
    return attributes | {"_findings": _flatten(attributes["_findings"]), "format": FORMAT}


def unpack(name: str, state: dict[str, Any]) -> dict[str, Any]:
    """Turn the stored state of a result of the class `name`, in any format, into attributes."""
    require_known(state["format"])
    attributes = {key: value for key, value in state.items() if key != "format"}
    if state["format"] == 1:
        attributes = released.migrate(name, attributes)
    else:
        attributes["_findings"] = _rebuild(attributes["_findings"])
    if state["format"] < 4:  # it did not store all that it showed
        findings = attributes["_findings"]
        is_grouped = isinstance(findings, analysis.GroupFindings)
        for one in findings.groups.values() if is_grouped else [findings]:
            if isinstance(one, analysis.Findings):
                one.is_from_earlier_release = True
    return attributes


def _is_record(value: Any) -> bool:
    return RECORDS.get(type(value).__name__) is type(value)


def _holds_a_record(key: Any) -> bool:
    return _is_record(key) or (type(key) is tuple and any(map(_is_record, key)))


def without_code(findings: Any) -> Any:
    """The same findings, with the answers of a user's own test in place of the test."""
    if isinstance(findings, analysis.GroupFindings):
        return replace(findings, groups={g: without_code(f) for g, f in findings.groups.items()})
    if isinstance(findings, analysis.OriginFindings):
        variables = {name: without_code(one) for name, one in findings.variables.items()}
        recorded = copy.copy(findings)  # with its views
        recorded.variables = variables
        return recorded
    if not isinstance(findings, analysis.Findings):
        return findings
    if not isinstance(test := findings.settings.test, invariance.CustomTest):
        return findings
    series: Any = getattr(findings, "level", findings)
    stored, answers = copy.copy(findings), RecordedTest(test.title, series.problem.tester.known)
    stored.settings = replace(stored.settings, test=answers)
    return stored


def _flatten(value: Any) -> Any:
    kind = type(value)
    if _is_record(value):
        fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
        fields = value.cells() if isinstance(value, Table) else fields
        unstored, names = getattr(value, "UNSTORED", ()), STORED_AS.get(kind.__name__, {})
        return {TAG: kind.__name__} | {
            names.get(n, n): _flatten(v) for n, v in fields.items() if n not in unstored
        }
    if kind is dict and any(map(_holds_a_record, value)):
        return {TAG: "dict", "items": _flatten(list(value.items()))}
    if kind is dict:
        return {key: _flatten(item) for key, item in value.items()}
    return kind(map(_flatten, value)) if kind in (list, tuple) else value


def _rebuild(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_rebuild, value))
    if type(value) is not dict:
        return value
    fields = {key: _rebuild(item) for key, item in value.items()}
    if TAG not in fields:
        return fields
    if fields[TAG] == "dict":
        return dict(fields["items"])
    if (name := fields.pop(TAG)) in MIGRATIONS:
        return MIGRATIONS[name](fields)
    kind, names = RECORDS[name], {old: new for new, old in STORED_AS.get(name, {}).items()}
    fields = {names.get(stored, stored): item for stored, item in fields.items()}
    if issubclass(kind, tuple):
        return kind(**fields)
    if issubclass(kind, Table):
        return kind.restored(**fields)
    record: Any = object.__new__(kind)
    vars(record).update(fields)
    return record
