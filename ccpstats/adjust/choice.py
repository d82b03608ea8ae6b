"""Finding out what the data need: the family, the scale, the terms to rest on, and the parts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ccpstats import tuning
from ccpstats.adjust.criterion import price
from ccpstats.adjust.dynamics import choose_dynamics
from ccpstats.adjust.family import choose_family, log_offset
from ccpstats.adjust.features import RESPONSE, Feature
from ccpstats.adjust.fit import Fit
from ccpstats.adjust.menu import Candidates, Menu
from ccpstats.adjust.model import Model
from ccpstats.adjust.reference import without_effects
from ccpstats.adjust.selection import Selection
from ccpstats.adjust.significance import with_pvalues
from ccpstats.engines.families import GAUSSIAN, POISSON
from ccpstats.engines.glm import GLMEngine, Known
from ccpstats.formula import Design
from ccpstats.intervals import rows_to_fit, spaced


def choose_model(design: Design, menu: Menu) -> Model:
    """Choose among the allowed adjustments. Too few rows to choose by give the literal model."""
    name = menu.family or (choose_family(design) if "family" in menu.allowed else GAUSSIAN)
    blank = replace(
        Model.blank(np.zeros(design.nobs, dtype=bool)),
        scale=design.scale,
        family=name,
        family_was_chosen=not menu.family and name != GAUSSIAN,
        takes_over=tuple(sorted(set((design.time_terms or {}).values()))),
    )
    if not ({*menu.allowed} - {"family"} or blank.names) or design.nobs < 2 * (design.ncoef + 5):
        return blank
    candidates = _on_best_scale(design, blank, menu)
    selection, fit, effect_cuts = without_effects(candidates)
    if not (made := _described(candidates, selection, fit).names):
        return blank
    del candidates.full  # of a long series, it holds much memory
    # Once more with only what was made, so that the rest leaves no trace.
    about = fit.parts.cycles or fit.parts.has_trend or blank.family == POISSON.name
    selection = candidates.selection(
        selection.columns, made, (fit, selection.unit) if about else None
    )
    fit = selection.from_shifts(fit.parts.shifts, len(fit.cuts))  # lets go of the earlier one
    fit = with_pvalues(fit, selection)
    model = replace(_described(candidates, selection, fit), effect_cuts=effect_cuts)
    if model.usable().sum() < 2 * rows_to_fit(
        design.most_columns + len(model.added) + bool(model.echoes)
    ):
        return replace(blank, outliers=candidates.wild)
    return model if {*model.names} - {"family"} else replace(model, on_logs=False)


def _on_best_scale(design: Design, blank: Model, menu: Menu) -> Candidates:
    """Take logs of large counts; and of another response where the criterion prefers them."""
    y, n = design.response, design.nobs
    on_logs = blank.family == POISSON.name and np.quantile(y, 0.02) >= tuning.LARGE_COUNT
    raw = Candidates(design, replace(blank, on_logs=bool(on_logs)), menu)
    if "scale" not in menu.allowed or blank.family != GAUSSIAN or y.min() < 0 or not np.ptp(y):
        return raw
    offset = log_offset(y)
    logs = Candidates(design, replace(blank, log_offset=offset), menu)
    jacobian = 2 * logs.variables[-1].sum() + 2 * n * np.log(logs.full.unit / raw.full.unit)

    def lead(first: Fit, second: Fit) -> float:
        return first.criterion - second.criterion - jacobian - price(n)

    # A first look, without changes, settles it if the response plainly grows by a share.
    looks = [choose_dynamics(own.full.start, own.full.allowed) for own in (raw, logs)]
    if lead(*looks) <= 0 or (lead(*looks) > price(n, 4) and looks[1].parts.degree):
        return logs if lead(*looks) > 0 else raw
    return logs if lead(raw.full.found, logs.full.found) > 0 else raw


def _described(candidates: Candidates, selection: Selection, fit: Fit) -> Model:
    parts, blank, sizes = fit.parts, candidates.blank, fit.parts.sizes
    slopes = fit.coefficients[fit.places["features"]].tolist()
    echoes = {Feature("echo", RESPONSE, lag): slope for lag, slope in parts.ar.items()}
    model = replace(
        blank,
        outliers=candidates.wild | parts.outliers,
        cuts=sorted({*fit.cuts, *spaced([*fit.cuts, *parts.noise_cuts], fit.data.min_size)}),
        mean=echoes | dict(zip(parts.features, slopes, strict=True)),
        degree=parts.degree,
        wander=parts.wander,
        ratio=parts.ratio,
        cycles=parts.cycles,
        shifts=parts.shifts,
        has_episodes="outliers" in selection.allowed and _has_episodes(fit),
        reference=tuple(selection.columns.tolist()),
        given=candidates.given,
        sizes=parts.scale,
        linearised=selection.response * selection.unit if blank.glm else None,
    )
    if sizes and selection.shapes:
        shapes = selection.shapes.features
        model.spread = {shapes[k]: slope for k, slope in sizes.slopes.items() if k < len(shapes)}
        model.seasonal_spread = len(model.spread) < len(sizes.slopes)
        model.clusters, model.drifts = sizes.clusters, sizes.drifts
        model.scale = sizes.smooth * blank.scale
    if model.glm and not (model.has_time or model.hides_steps or model.has_episodes):
        # Its own likelihood dates a GLM's changes better than the linearised one.
        exog, design = candidates.variables[selection.columns].T, candidates.design
        engine = GLMEngine(candidates.counts, exog, 0, model.glm, Known.of(design))
        for place, cut in enumerate(model.cuts):
            around = design.whole.around(model.cuts)[place]
            if cut in (rows := around.interior(candidates.min_size)):
                model.cuts[place] = engine.likeliest(
                    np.ones((1, exog.shape[1]), bool), around, rows, cut
                )
    return model


def _has_episodes(fit: Fit) -> bool:
    """Whether a regime is short, or the next change undoes most of one in the mean or the noise."""
    # A shift that is yet to be tested has a log p-value of 0.
    shifts, sizes = [s for s in fit.parts.shifts if not np.log(0.05) < s.log_p < 0], fit.parts.sizes
    if (np.diff([0, *(s.row for s in shifts), fit.data.n]) < fit.data.min_size).any():
        return True
    jumps = [fit.coefficients[fit.places[s]] @ fit.data.breaking(s.kind, s.row) for s in shifts]
    steps = np.diff(np.log(sizes.by_steps[[0, *sizes.cuts]])) if sizes else np.zeros(0)
    pairs = [*pairwise(jumps), *pairwise(steps)]
    return any(4 * np.sum((a + b) ** 2) < min(np.sum(a**2), np.sum(b**2)) for a, b in pairs)
