"""A panel's adjustments in plain words."""

from ccpstats.analysis import CausalFindings
from ccpstats.engines.families import FAMILIES
from ccpstats.errors import counted, listed
from ccpstats.notes import model as wording
from ccpstats.panel.noise import FACTOR, LINE, WAVE
from ccpstats.panel.rows import Noise, Panel

# Tuned: a smaller autocorrelation, or range of the units' sizes, is not worth a mention.
WORTH_SAYING, WIDE_RANGE = 0.1, 1.5


def phrases(
    panel: Panel, level: CausalFindings, noise: Noise | None, family_was_given: bool, columns: int
) -> dict[str, str]:
    """For each adjustment, what was found in the dates' means and in the units' `noise`.

    The user's formula made the first so many `columns`.
    """
    response, family = panel.response, FAMILIES[panel.response.family]
    offset, found = response.log_offset, {}
    if family and not family_was_given:
        found["family"] = [family.model]
    if offset is not None:
        found["scale"] = [
            f"the log of {panel.design.response_name}" + f" + {offset:.3g}" * bool(offset)
        ]
    if curves := [name.removesuffix(" squared") for name in panel.design.column_names[columns:]]:
        found["curvature"] = [f"curvature in {listed(curves)}"]
    for name, text in wording.phrases(level.design, level.model, "dates").items():
        is_own = noise and name in ("dynamics", "spread", "outliers")
        found.setdefault(name, []).append(f"{text} in the dates' means" if is_own else text)
    if noise:
        kinds, sizes = {own.kind for own in noise.model.loadings}, noise.scale / panel.plain.scale
        own = [
            ("calendar", "units' own seasons", WAVE in kinds),
            ("trend", "units' own trends", LINE in kinds),
            ("trend", "units' levels that wander", noise.model.ratio > 0),
            (
                "dynamics",
                f"autocorrelation of {noise.model.ar:.2f} within units",
                abs(noise.model.ar) > WORTH_SAYING,
            ),
            ("dynamics", "shocks that hit units unequally", FACTOR in kinds),
            ("spread", "units' unequal noise", sizes.max() > WIDE_RANGE * sizes.min()),
            (
                "outliers",
                f"{counted(int(panel.gross.sum()), 'wild value')}, replaced in the tests",
                panel.gross.any(),
            ),
        ]
        for name, text, applies in own:
            if applies:
                found.setdefault(name, []).append(text)
    return {name: ", ".join(texts) for name, texts in found.items()}
