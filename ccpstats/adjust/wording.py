"""A model in plain words."""

from ccpstats.adjust.features import RESPONSE, Feature
from ccpstats.adjust.model import Model
from ccpstats.design import Design
from ccpstats.engines.families import FAMILIES
from ccpstats.errors import counted, listed

OUTLIERS_NAMED = 6


def phrases(design: Design, model: Model) -> dict[str, str]:
    """For each adjustment, what was found, in a few words."""
    echoes = [f"{slope:.2f} at lag {lag}" for lag, slope in sorted(model.echoes.items())]
    lags = [_lag_name(design, feature) for feature in model.added if feature.lag]
    dynamics = [f"autocorrelated noise ({listed(echoes)})"] * bool(echoes)
    dynamics += [f"dynamics ({listed(lags)})"] * bool(lags)
    curved = _names(design, [feature for feature in model.added if not feature.lag])
    spread = [f"varies with {_names(design, list(model.spread))}"] * bool(model.spread)
    spread += ["clusters in time"] * model.clusters
    strays = model.strays
    dates = listed(map(design.date, strays[:OUTLIERS_NAMED].tolist()))
    more = f" and {len(strays) - OUTLIERS_NAMED:,} more" * (len(strays) > OUTLIERS_NAMED)
    family = FAMILIES[model.family]
    found = {
        "family": family.model if family and model.family_was_chosen else "",
        "dynamics": " and ".join(dynamics),
        "curvature": f"curvature in {curved}" * bool(curved),
        "spread": f"noise whose size {', and '.join(spread)}" * bool(spread),
        "outliers": f"{counted(len(strays), 'outlier')} (at {dates}{more})" * bool(len(strays)),
    }
    return {name: phrase for name, phrase in found.items() if phrase}


def sentences(design: Design, model: Model) -> dict[str, str]:
    """For each adjustment, what was found and what was done about it."""
    first = counted(model.reach[-1], "row").removeprefix("1 ")
    forms = {
        "family": "The tests, the dating, explain() and predict() allow for {}.",
        "dynamics": f"The tests allow for {{}}, with the first {first} used only for lags.",
        "curvature": "The tests allow for {}.",
        "spread": "The tests allow for {}.",
        "outliers": "The tests and the dating leave out {}.",
    }
    return {name: forms[name].format(text) for name, text in phrases(design, model).items()}


def _name(design: Design, column: int) -> str:
    return design.response_name if column == RESPONSE else design.column_names[column]


def _lag_name(design: Design, feature: Feature) -> str:
    return f"{_name(design, feature.column)} at lag {feature.lag}"


def _names(design: Design, features: list[Feature]) -> str:
    columns = sorted({column for feature in features for column in feature.columns})
    return listed(_name(design, column) for column in columns)
