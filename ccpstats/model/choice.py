"""The order in which the model is chosen: family, scale, reference terms, then its parts.

Further searches then find the dates at which subsets other than the reference may break. An effect
among the reference's terms can hide the response's shift, which the smallest regression then shows.
An effect that was left out breaks the largest. And a subset that lacks a cause breaks wherever that
cause steps.

References
----------
Box and Cox (1964), for the choice between a response and its log.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.engines.glm import GAUSSIAN, POISSON, GLMEngine, OffsetWeights
from ccpstats.formula import Design
from ccpstats.intervals import rows_to_fit, rows_to_trust, spaced
from ccpstats.model.chosen import Model
from ccpstats.model.criterion import penalty
from ccpstats.model.family import choose_family, log_offset
from ccpstats.model.features import AR, RESPONSE, Feature
from ccpstats.model.fit import Fit
from ccpstats.model.noise import with_noise, with_own_noise
from ccpstats.model.parts import Parts, Searches
from ccpstats.model.reference import without_effects
from ccpstats.model.refit import regression_of
from ccpstats.model.selection import Selection
from ccpstats.model.shapes import BOTH, EPISODE, SEASON, SHAPED, TURN, Shift
from ccpstats.model.shift_search import Evidence, Shifts, search_shifts, weigh_shifts
from ccpstats.model.shift_tests import event_width
from ccpstats.model.space import ModelOptions, ModelSpace

# For speed: the steps of only so many columns are sought, those that weigh most in the fit.
MOST_COLUMNS = 8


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
        selection.clear_cache()
        model.searches = OtherSearches(space, selection, fit).needed_by(model)
    if not (model.names or model.has_own_tests):
        return replace(blank, reference=model.reference)
    parameters = design.most_columns + len(model.added) + (1 if model.ar else 0)
    if model.usable().sum() < 2 * rows_to_fit(parameters):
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
    shifts = [s for s in fit.parts.shifts if not np.log(tuning.ADMITTED_LEVEL) < s.log_p < 0]
    sizes = fit.parts.noise_scale
    if any(shift.kind == EPISODE for shift in shifts):
        return True
    if (np.diff([0, *(s.row for s in shifts), fit.data.n]) < fit.data.min_size).any():
        return True
    jumps = [fit.coefficients[fit.places[s]] @ fit.data.breaking(s) for s in shifts]
    steps = np.diff(np.log(sizes.by_steps[[0, *sizes.breaks]])) if sizes else np.zeros(0)
    pairs = [*pairwise(jumps), *pairwise(steps)]
    return any(4 * np.sum((a + b) ** 2) < min(np.sum(a**2), np.sum(b**2)) for a, b in pairs)


@dataclass(frozen=True, eq=False)
class OtherSearches:
    """Each runs under its own noise, beside the calendar of the reference `fit`."""

    space: ModelSpace
    selection: Selection
    fit: Fit

    def needed_by(self, model: Model) -> Searches | None:
        """Run the searches, unless the scan will do: it sees all changes, in white noise."""
        is_needed = model.hides_steps or model.has_episodes or bool(self.effects_shapes)
        if not (is_needed or (self.fit.data.is_timed and self.fit.breaks)):
            return None
        design, columns, parts = self.space.design, self.selection.columns, self.fit.parts
        kept, every = np.flatnonzero(design.term_of_column < 0), np.arange(design.ncoef)
        least, smallest, largest, steps = parts, Shifts(), Shifts(), []
        if 0 < len(kept) < len(columns):
            least, smallest = self._searched(kept)
        if not (is_needed or least.has_trend or least.ar):
            return None
        if len(columns) < design.ncoef:
            largest = self._with_effects_shapes(self._searched(every)[1])
        has_dates = any(
            s.log_p < np.log(tuning.ADMITTED_LEVEL) for s in (*parts.shifts, *smallest, *largest)
        )
        for values in self._weightiest_terms() if has_dates and len(kept) else []:
            shifts = self._searched(kept, values)[1]
            steps += [
                s
                for s in shifts
                if s.kind not in (TURN, BOTH) and s.log_p < np.log(tuning.ADMITTED_LEVEL)
            ]
        return Searches(smallest, largest, tuple(steps))

    @cached_property
    def effects_shapes(self) -> Shifts:
        """The gradual, temporary and seasonal changes in the effects that were left out.

        Each is sought in the effect's own equation, given the reference and the response.
        """
        space, columns = self.space, self.selection.columns
        effects = np.setdiff1d(np.flatnonzero(~space.wide), columns)[:MOST_COLUMNS]
        given = np.append(columns, space.design.ncoef)
        found = (s for values in space.variables[effects] for s in self._searched(given, values)[1])
        return tuple(
            s for s in found if s.kind in SHAPED and s.log_p < np.log(tuning.SETTLED_LEVEL)
        )

    def _with_effects_shapes(self, largest: Shifts) -> Shifts:
        """The largest regression sees an effect's change only blurred, and often as a staircase."""
        near = event_width(self.space.design)
        for shape in self.effects_shapes if largest else ():
            others = (s for s in largest if not shape.row - near < s.row < shape.stop + near)
            largest = tuple(sorted([*others, shape]))
        return largest

    def _searched(self, columns: Ints, term: Floats | None = None) -> tuple[Parts, Shifts]:
        """Regress the response, or a `term`, on these `columns` of the variables.

        Return the parts that the search ends with, and its shifts with their p-values.
        """
        space, selection, fit = self.space, self.selection, self.fit
        terms = regression_of(space.design, space.variables, columns, space.given, fit.data.clock)
        fields = {name: getattr(terms, name) for name in ("covariates", "has_constant", "wide")}
        parts = replace(fit.parts, shifts=(), features=(), values=None)
        if term is not None:
            response, scale = (term - term.mean()) / (term.std() or 1), np.ones(len(term))
            parts = replace(parts, response=response, scale=scale, noise_scale=None)
        sizes = parts.noise_scale if parts.noise_breaks else None
        smooth = sizes.smooth * selection.scale if sizes else parts.scale
        other = Fit(replace(selection.data, **fields), parts).condensed()
        other = with_own_noise(other, selection.allowed, smooth)
        other, comparison = search_shifts(other, selection.allowed)
        return other.parts, tuple(weigh_shifts(comparison).shifts)

    def _weightiest_terms(self) -> Floats:
        """The optional columns of the reference."""
        space, fit = self.space, self.fit
        columns = self.selection.columns[space.catalogue.varies[self.selection.columns]]
        is_optional = space.design.term_of_column[columns[~space.wide[columns]]] >= 0
        places = np.flatnonzero(fit.data.shifting)[is_optional]
        weights = np.abs(fit.coefficients[fit.places["covariates"]][places])
        return fit.data.covariates[places[np.argsort(-weights)[:MOST_COLUMNS]]]
