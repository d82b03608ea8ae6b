"""The stored format: plain data, so that code can move without breaking what users saved.

A pickle names `blank` and nothing else of ours. So `blank` stays in this module for good.
"""

from typing import Any

from ccpstats import adjust, analysis, invariance, panel, search, sequential, structural
from ccpstats.analysis.changes import Change
from ccpstats.analysis.verdicts import Verdict
from ccpstats.design import Design, Recipe
from ccpstats.design.stream import Stream
from ccpstats.errors import CCPError
from ccpstats.intervals import Interval
from ccpstats.panel.units import UnitChange
from ccpstats.results import format1
from ccpstats.search.base import Curve, Evidence
from ccpstats.search.confidence import DateSet

# Raise it for a new record; and migrate in `unpack` when a field changes its name or its meaning.
# A new field needs only a default on its class.
FORMAT = 3
# The key under which a stored dict names the record that it stands for.
TAG = "ccpstats record"

# The public result classes, which enter themselves.
RESULTS: dict[str, type] = {}
_RECORD_TYPES: list[type] = [
    *invariance.TESTS.values(),
    *search.METHODS.values(),
    adjust.Cycle,
    adjust.Feature,
    adjust.Model,
    adjust.Shift,
    analysis.BreakFindings,
    analysis.CausalFindings,
    analysis.GroupFindings,
    analysis.InvarianceFindings,
    analysis.MonitorFindings,
    analysis.Settings,
    analysis.StabilityFindings,
    invariance.CustomTest,
    panel.MeansFindings,
    panel.PanelFindings,
    search.Segmentation,
    sequential.CusumWatch,
    sequential.SubsetWatch,
    structural.Dating,
    structural.Outcome,
    structural.Path,
    Change,
    Curve,
    DateSet,
    Design,
    Evidence,
    Interval,
    Recipe,
    Stream,
    UnitChange,
    Verdict,
]
RECORDS = {record.__name__: record for record in _RECORD_TYPES}


def blank(name: str) -> Any:
    """Make the empty result that a pickle then fills."""
    if name not in RESULTS:
        raise _too_new()
    return object.__new__(RESULTS[name])


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    """Turn a result's attributes into its stored state. Any that a user added stay as they are."""
    return attributes | {"_findings": _flatten(attributes["_findings"]), "format": FORMAT}


def unpack(name: str, state: dict[str, Any]) -> dict[str, Any]:
    """Turn the stored state of a result of the class `name`, in any format, into attributes."""
    if state["format"] > FORMAT:
        raise _too_new()
    attributes = {key: value for key, value in state.items() if key != "format"}
    if state["format"] == 1:
        return format1.migrate(name, attributes)
    return attributes | {"_findings": _rebuild(attributes["_findings"])}


def _flatten(value: Any) -> Any:
    kind = type(value)
    if RECORDS.get(kind.__name__) is kind:
        fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
        working = getattr(value, "WORKING", ())
        return {TAG: kind.__name__} | {
            n: _flatten(v) for n, v in fields.items() if n not in working
        }
    if kind is dict and any(type(key) in _RECORD_TYPES for key in value):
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
    kind = RECORDS[fields.pop(TAG)]
    if issubclass(kind, tuple):
        return kind(**fields)
    record: Any = object.__new__(kind)
    vars(record).update(fields)
    return record


def _too_new() -> CCPError:
    return CCPError("This result was saved by a newer ccpstats. Upgrade to open it.")
