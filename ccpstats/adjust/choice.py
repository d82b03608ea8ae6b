"""The order in which the model is chosen: family, scale, reference terms, then its parts."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.criterion import penalty
from ccpstats.adjust.family import choose_family, log_offset
from ccpstats.adjust.features import AR, RESPONSE, Feature
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.model import Model
from ccpstats.adjust.noise import with_noise
from ccpstats.adjust.other_searches import OtherSearches
from ccpstats.adjust.reference import without_effects
from ccpstats.adjust.selection import Selection
from ccpstats.adjust.shapes import EPISODE, SEASON, Shift
from ccpstats.adjust.shift_search import Evidence, weigh_shifts
from ccpstats.adjust.space import ModelOptions, ModelSpace
from ccpstats.engines.families import GAUSSIAN, POISSON
from ccpstats.engines.glm import GLMEngine, OffsetWeights
from ccpstats.formula import Design
from ccpstats.intervals import rows_to_fit, rows_to_trust, spaced


class Choice(NamedTuple):
    """The chosen `fit`, the search that found it, and the rows at which the effects changed."""

    space: ModelSpace
    selection: Selection
    fit: Fit
    evidence: Evidence
    effect_breaks: tuple[int, ...]


def blank_model(design: Design, options: ModelOptions) -> Model:
    """The literal model, in the family that the user names or the response suggests."""
    name = options.family or (choose_family(design) if "family" in options.allowed else GAUSSIAN)
    return replace(
        Model.blank(design.nobs),
        scale=design.scale,
        family=name,
        family_was_chosen=not options.family and name != GAUSSIAN,
        takes_over=tuple(sorted(set((design.time_terms or {}).values()))),
    )


def has_a_choice(design: Design, blank: Model, options: ModelOptions) -> bool:
    """Whether any adjustment is allowed, and there are rows enough to choose by."""
    is_allowed = bool({*options.allowed} - {"family"} or blank.names)
    return is_allowed and design.nobs >= 2 * rows_to_trust(design.ncoef)


def choose_fit(design: Design, blank: Model, options: ModelOptions) -> Choice:
    """Choose the scale, then the reference terms, and then the parts and the shifts."""
    space = _on_best_scale(design, blank, options)
    selection, (fit, comparison), effect_breaks = without_effects(space)
    del space.full  # of a long series, it holds much memory
    if blank.glm and (fit.parts.cycles or fit.parts.has_trend or blank.glm is POISSON):
        selection = space.selection(selection.columns, selection.allowed, (fit, selection.unit))
        fit, comparison = selection.from_shifts(fit.parts.shifts)
    evidence = weigh_shifts(comparison)
    is_faint = all(shift.log_p > np.log(tuning.SETTLED_LEVEL) for shift in evidence.shifts)
    if options.forecasts and fit.breaks and is_faint:
        # Faint shifts may stand in for a trend or a cycle, which would go on while they do not.
        fit, comparison = selection.without_shifts()
        evidence = weigh_shifts(comparison)
    return Choice(space, selection, fit.with_shifts(evidence.shifts), evidence, effect_breaks)


def choose_model(design: Design, options: ModelOptions, for_tests: bool = True) -> Model:
    """Choose among the allowed adjustments. Too few rows to choose by give the literal model.

    Only a model that is `for_tests` comes with the dates at which other subsets may break.
    """
    blank = blank_model(design, options)
    if not has_a_choice(design, blank, options):
        return blank
    space, selection, fit, evidence, effect_breaks = choose_fit(design, blank, options)
    model = replace(
        described(space, selection, fit),
        is_contested=evidence.is_contested,
        effect_breaks=effect_breaks,
        runner_up=evidence.runner_up,
    )
    if for_tests and len(design.subsets) > 1:
        selection.let_go()
        model.searches = OtherSearches(space, selection, fit).needed_by(model)
    if not (model.names or model.has_own_tests):
        return replace(blank, reference=model.reference)
    if model.usable().sum() < 2 * rows_to_fit(
        design.most_columns + len(model.added) + bool(model.ar)
    ):
        return replace(blank, outliers=space.gross)
    is_plain = set(model.names) <= {"family"} and not model.has_own_tests
    return replace(model, on_logs=False) if is_plain else model


def _on_best_scale(design: Design, blank: Model, options: ModelOptions) -> ModelSpace:
    """Choose between the response and its log by the criterion. Large counts always take logs.

    The log's Jacobian, ``2 * sum(log y)``, makes the two likelihoods comparable.
    """
    y, n = design.response, design.nobs
    on_logs = blank.family == POISSON.name and np.quantile(y, 0.02) >= tuning.LARGE_COUNT
    raw = ModelSpace(design, replace(blank, on_logs=bool(on_logs)), options)
    if "scale" not in options.allowed or blank.family != GAUSSIAN or y.min() < 0 or not np.ptp(y):
        return raw
    offset = log_offset(y)
    logs = ModelSpace(design, replace(blank, log_offset=offset), options)
    jacobian = 2 * logs.variables[-1].sum() + 2 * n * np.log(logs.full.unit / raw.full.unit)

    def lead(first: Fit, second: Fit) -> float:
        return first.criterion - second.criterion - jacobian - penalty(n)

    def logs_lead_with(shifts: tuple[Shift, ...]) -> bool:
        looks = [space.full.first_look for space in (raw, logs)]
        if shifts:
            looks = [with_noise(look.with_shifts(list(shifts)), options.allowed) for look in looks]
        return lead(*looks) > 0

    # Both scales are searched only if the shifts that one of them shows speak for the other. A new
    # season may: on the other scale, a change in the level alone would look like one.
    leading = logs if logs_lead_with(()) else raw
    shifts = leading.full.found.fit.parts.shifts
    if all(s.kind != SEASON for s in shifts) and logs_lead_with(shifts) == (leading is logs):
        return leading
    return logs if lead(raw.full.found.fit, logs.full.found.fit) > 0 else raw


def described(space: ModelSpace, selection: Selection, fit: Fit) -> Model:
    """Turn the chosen fit into a `Model`."""
    parts, blank, sizes = fit.parts, space.blank, fit.parts.noise_scale
    slopes = fit.coefficients[fit.places["features"]].tolist()
    ar = {Feature(AR, RESPONSE, lag): slope for lag, slope in parts.ar.items()}
    model = replace(
        blank,
        outliers=space.gross | parts.outliers,
        breaks=sorted(
            {*fit.breaks, *spaced([*fit.breaks, *parts.noise_breaks], fit.data.min_size)}
        ),
        mean=ar | dict(zip(parts.features, slopes, strict=True)),
        degree=parts.degree,
        wander=parts.wander,
        ratio=parts.ratio,
        cycles=parts.cycles,
        shifts=parts.shifts,
        allowed=tuple(selection.allowed),
        has_episodes="outliers" in selection.allowed and _has_episodes(fit),
        reference=tuple(selection.columns.tolist()),
        given=space.given,
        stepped_scale=parts.scale,
        linearised=selection.response * selection.unit if blank.glm else None,
    )
    if sizes and selection.shapes:
        shapes = selection.shapes.features
        model.spread = {shapes[k]: slope for k, slope in sizes.slopes.items() if k < len(shapes)}
        model.seasonal_spread = len(model.spread) < len(sizes.slopes)
        model.clusters, model.drifts = sizes.clusters, sizes.drifts
        model.spread_period = len(sizes.rhythm)
        model.scale = sizes.smooth * blank.scale
    if model.glm and not (model.has_time or model.hides_steps or model.has_episodes):
        # Its own likelihood dates a GLM's changes better than the linearised one.
        exog, design = space.variables[selection.columns].T, space.design
        engine = GLMEngine(space.counts, exog, 0, model.glm, OffsetWeights.of(design))
        for place, row in enumerate(model.breaks):
            around = design.whole.around(model.breaks)[place]
            if row in (rows := around.interior(space.min_size)):
                model.breaks[place] = engine.likeliest(
                    np.ones((1, exog.shape[1]), bool), around, rows, row
                )
    return model


def _has_episodes(fit: Fit) -> bool:
    """Whether a regime is short, or the next change undoes most of one in the mean or the noise."""
    # A shift that is yet to be tested has a log p-value of 0.
    shifts = [s for s in fit.parts.shifts if not np.log(0.05) < s.log_p < 0]
    sizes = fit.parts.noise_scale
    if any(shift.kind == EPISODE for shift in shifts):
        return True
    if (np.diff([0, *(s.row for s in shifts), fit.data.n]) < fit.data.min_size).any():
        return True
    jumps = [fit.coefficients[fit.places[s]] @ fit.data.breaking(s) for s in shifts]
    steps = np.diff(np.log(sizes.by_steps[[0, *sizes.breaks]])) if sizes else np.zeros(0)
    pairs = [*pairwise(jumps), *pairwise(steps)]
    return any(4 * np.sum((a + b) ** 2) < min(np.sum(a**2), np.sum(b**2)) for a, b in pairs)
