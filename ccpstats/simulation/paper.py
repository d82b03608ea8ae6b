"""The five-node model of Huang, Peters and Pfister (2024), and ready-made scenarios for it."""

from ccpstats.errors import CCPError, suggestion
from ccpstats.simulation.model import LinearSCM
from ccpstats.simulation.scenarios import Scenario

_VARIABLES = ("x1", "x2", "x3", "x4", "y")
_COVARIATES = _VARIABLES[:4]
_OTHER_EDGES = ("x1_to_x2", "y_to_x3", "x4_to_x3")


def _covariates(means: list[float], sds: list[float], edges: list[float]) -> dict[str, float]:
    names = [f"{kind}_{name}" for kind in ("mean", "sd") for name in _COVARIATES]
    return dict(zip([*names, *_OTHER_EDGES], [*means, *sds, *edges], strict=True))


def _mechanism(mean: float, sd: float, x1: float, x2: float) -> dict[str, float]:
    return {"mean_y": mean, "sd_y": sd, "x1_to_y": x1, "x2_to_y": x2}


_SHIFT = _covariates([1.5, 0.5, 0.5, 1.5], [0.71, 0.71, 1.22, 1.22], [1.5, 1.5, 0.5])
_SHIFT_AGAIN = _covariates([0.75, 0.75, 0.25, 0.75], [0.5, 0.5, 1.5, 0.87], [2.25, 0.75, 0.25])
_GROWTH = {
    0.25: _covariates([1.5] * 4, [1.22] * 4, [1.5] * 3),
    0.75: _covariates([2.25] * 4, [1.5] * 4, [2.25] * 3),
}
_STRONGER = _mechanism(1.5, 1.22, 1.5, 1.5)

_CHANGES: dict[str, dict[float, dict[str, float]]] = {
    "detection": {0.5: {"x1_to_y": 2, "x2_to_y": 2}},
    "experiment1": {0.25: _SHIFT, 0.5: _mechanism(0.5, 1.22, 1.5, 0.5), 0.75: _SHIFT_AGAIN},
    "experiment2_early": {0.1: _STRONGER, **_GROWTH},
    "experiment2_middle": {0.5: _STRONGER, **_GROWTH},
    "experiment2_late": {0.9: _STRONGER, **_GROWTH},
    "experiment3": {
        0.2: {"x2_to_y": 0},
        0.5: {"mean_x3": 2, "mean_x4": 2, "y_to_x3": 2},
        0.8: {"sd_y": 2, "x1_to_y": 0, "x2_to_y": 1},
    },
    "experiment4": {0.25: _STRONGER, 0.75: _mechanism(2.25, 1.5, 2.25, 2.25)},
    "experiment5": {0.5: _STRONGER},
    "noise_only": {0.3: _SHIFT, 0.6: {"sd_y": 2}},
    "there_and_back": {0.35: {"x1_to_y": 2}, 0.65: {"x1_to_y": 1}},
    "no_change": {},
    "non_causal_only": {0.25: _SHIFT, 0.75: _SHIFT_AGAIN},
    "non_causal_growth": _GROWTH,
}

SCENARIOS = tuple(_CHANGES)


def five_node_model() -> LinearSCM:
    """Return the paper's model, with all 15 parameters equal to 1.

    ``x1`` causes ``x2``, both cause ``y``, and ``y`` and ``x4`` cause ``x3``.

    Examples
    --------
    >>> round(five_node_model().residual_variance(["x1", "x2"]), 6)
    1.0
    """
    noises = [f"{kind}_{name}" for kind in ("mean", "sd") for name in _VARIABLES]
    return LinearSCM(_VARIABLES, dict.fromkeys([*noises, *_OTHER_EDGES, "x1_to_y", "x2_to_y"], 1))


def scenario(name: str) -> Scenario:
    """Return a ready-made scenario for the five-node model.

    Parameters
    ----------
    name : str
        One of `SCENARIOS`.

    Examples
    --------
    >>> scenario("experiment3").truth(1000).to_dict()
    {200: 'causal', 500: 'non-causal', 800: 'causal'}
    """
    if name not in _CHANGES:
        raise CCPError(f"Unknown scenario {name!r}. {suggestion(name, SCENARIOS, 'scenarios')}")
    return Scenario(five_node_model(), {at: dict(new) for at, new in _CHANGES[name].items()})
