"""A model in plain words."""

from ccpstats.engines.glm import FAMILIES
from ccpstats.errors import counted, listed
from ccpstats.formula import Design
from ccpstats.model.calendar import DAY_COUNTS, EACH_HOLIDAY, HOLIDAYS
from ccpstats.model.chosen import Model
from ccpstats.model.cycles import ROWS, Cycle
from ccpstats.model.features import RESPONSE, Feature

OUTLIERS_NAMED = 6


def phrases(design: Design, model: Model, steps: str = "rows") -> dict[str, str]:
    """For each adjustment, what was found, in a few words. A period is counted in `steps`."""
    lags = [f"{_name(design, f.column)} at lag {f.lag}" for f in model.added if f.lag]
    dynamics = [_autocorrelation(model.ar)] if model.ar else []
    if lags:
        dynamics.append(f"dynamics ({listed(lags)})")
    curved = _names(design, [feature for feature in model.added if not feature.lag])
    spread = [f"varies with {_names(design, list(model.spread))}"] if model.spread else []
    if model.seasonal_spread:
        spread.append("varies with the season")
    if model.spread_period > 1:
        spread.append(f"is larger once every {model.spread_period} {steps}")
    if model.drifts:
        spread.append("changes slowly")
    if model.clusters:
        spread.append("clusters in time")
    apart = [_outliers(design, model)] if len(model.outlier_rows) else []
    if model.has_episodes:
        apart.append("changes that come and go")
    family, offset = FAMILIES[model.family], model.log_offset
    found = {
        "family": family.model if family and model.family_was_chosen else "",
        "scale": f"the log of {design.response_name}" + (f" + {offset or 0:.3g}" if offset else ""),
        "calendar": _in_place(design, "calendar", _calendar(model.cycles, steps)),
        "trend": _in_place(design, "trend", _trend(model)),
        "dynamics": " and ".join(dynamics),
        "curvature": f"curvature in {curved}",
        "spread": f"noise whose size {', and '.join(spread)}",
        "outliers": ", and ".join(apart),
    }
    return {name: phrase for name, phrase in found.items() if name in model.names}


def sentences(design: Design, model: Model) -> dict[str, str]:
    """For each adjustment, what was found and what was done about it."""
    reach = model.reach[-1] if model.is_format2 else max([0, *(f.lag for f in model.added)])
    first = f", with the first {counted(reach, 'row').removeprefix('1 ')} used only for lags"
    verb = "allow for" if model.has_episodes else "leave out"
    forms = {
        "family": "The tests, the dating, explain() and predict() allow for {}.",
        "scale": "The tests, the dating and explain() work on {}.",
        "calendar": "The tests, the dating and explain() allow for {}.",
        "trend": "The tests, the dating and explain() allow for {}.",
        "dynamics": f"The tests allow for {{}}{first if reach else ''}.",
        "outliers": f"The tests and the dating {verb} {{}}.",
    }
    found = phrases(design, model).items()
    return {name: forms.get(name, "The tests allow for {}.").format(text) for name, text in found}


def _autocorrelation(ar: dict[int, float]) -> str:
    """Name the filter's main lags. Its small ones only round off the fitted spectrum."""
    least = max(map(abs, ar.values())) / 2
    main = [f"{slope:.2f} at lag {lag}" for lag, slope in sorted(ar.items()) if abs(slope) >= least]
    return f"autocorrelated noise ({listed(main)})"


def _calendar(cycles: tuple[Cycle, ...], steps: str) -> str:
    names: dict[str, bool] = {}
    for cycle in cycles:
        name = {ROWS: f"a cycle of {cycle.period:.4g} {steps}", EACH_HOLIDAY: HOLIDAYS}.get(
            cycle.name
        )
        name = name or f"the {cycle.name}".replace("the holidays", HOLIDAYS)
        names[name] = names.get(name, False) or cycle.drift > 0
    ordered = sorted(names, key=lambda name: name.removeprefix("the ") in DAY_COUNTS)
    return listed(name + (" (slowly changing)" if names[name] else "") for name in ordered)


def _trend(model: Model) -> str:
    if model.wander:
        return (
            "a trend whose slope wanders"
            if model.wander == 2
            else "a wandering level" + (" about a line" if model.degree else "")
        )
    return ["", "a straight trend", "a curved trend"][min(model.degree, 2)]


def _in_place(design: Design, kind: str, phrase: str) -> str:
    """Say what became of the user's own terms of this kind."""
    terms = [term for term, adjustment in (design.time_terms or {}).items() if adjustment == kind]
    if not terms:
        return phrase
    return (
        f"{phrase}, taking over {listed(terms)}"
        if phrase
        else f"{listed(terms)} as {kind}, not as a covariate"
    )


def _outliers(design: Design, model: Model) -> str:
    rows = model.outlier_rows
    dates = listed(map(design.date, rows[:OUTLIERS_NAMED].tolist()))
    more = f" and {len(rows) - OUTLIERS_NAMED:,} more" if len(rows) > OUTLIERS_NAMED else ""
    return f"{counted(len(rows), 'outlier')} (at {dates}{more})"


def _name(design: Design, column: int) -> str:
    return design.response_name if column == RESPONSE else design.column_names[column]


def _names(design: Design, features: list[Feature]) -> str:
    columns = sorted({column for feature in features for column in feature.columns})
    return listed(_name(design, column) for column in columns)
