"""Choosing the reference regression: on all terms but the response's effects.

The model is chosen on it. An effect distorts what the noise seems to need, and its own changes pass
for the response's. A missing cause is worse, so a term is left out only on evidence: that of
inference/effects.py.

References
----------
Schölkopf and others (2012), for the independence of mechanisms.
"""

from collections.abc import Iterator
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from ccpstats.arrays import Bools, Floats
from ccpstats.engines.glm import OffsetWeights
from ccpstats.inference.effects import DirectionTest, FactorChanges
from ccpstats.inference.likelihood import regression_breaks
from ccpstats.inference.ranks import tie_share, variance_floor
from ccpstats.intervals import Interval, rows_to_trust, spaced
from ccpstats.model.fit import Fit
from ccpstats.model.refit import time_part
from ccpstats.model.selection import Selection
from ccpstats.model.shift_search import Found
from ccpstats.model.space import ModelSpace


class _Effect(NamedTuple):
    """Whether a `term` changed by itself at `row`, and how much steadier the reverse order is."""

    changed_alone: bool
    lead: float
    term: int
    row: int


def without_effects(space: ModelSpace) -> tuple[Selection, Found, tuple[int, ...]]:
    """Leave out one effect after another. Return the search on the rest, its fit, and their dates.

    A cause that is left out wrongly shows in the changes that it would have saved.
    """
    owners, path, effects = space.design.term_of_column, [space.full], list[_Effect]()

    def without(selection: Selection, term: int) -> Selection:
        columns = selection.columns[owners[selection.columns] != term]
        return space.selection(columns, selection.allowed)

    def was_a_cause(effect: _Effect, rest: Selection) -> bool:
        breaks = rest.found.fit.breaks if effect.changed_alone else []
        return any(abs(row - effect.row) < space.min_size for row in breaks)

    # An effect's own change is best seen before a trend has had the chance to stand in for it.
    while effect := _likeliest_effect(space, path[-1], path[-1].start, is_first_look=True):
        path.append(without(path[-1], effect.term))
        effects.append(effect)
    while effects and was_a_cause(effects[-1], path[-1]):
        del path[-1], effects[-1]
    selection, found = path[-1], path[-1].found
    while _changes(found.fit) and (effect := _likeliest_effect(space, selection, found.fit)):
        smaller = without(selection, effect.term)
        other = smaller.from_shifts(found.fit.parts.shifts)
        if _changes(other.fit) > _changes(found.fit):
            break
        selection, found, effects = smaller, other, [*effects, effect]
    return selection, found, tuple(effect.row for effect in effects)


def _changes(fit: Fit) -> int:
    return len(spaced([*fit.breaks, *fit.parts.noise_breaks], fit.data.min_size))


def _likeliest_effect(
    space: ModelSpace, selection: Selection, fit: Fit, is_first_look: bool = False
) -> _Effect | None:
    """The term with the most evidence of being an effect of the response, if there is one.

    Beside an effect that changes, a cause seems to follow the response, so terms that only follow
    come last. A first look, without a model of the noise, takes only plain changes of a term's own.
    """
    found = []
    for term, row, changes in _at_changes(space, selection, fit):
        changed_alone = changes.changed_alone and (changes.response_changed or not is_first_look)
        # Beside an effect that measures it closely, a GLM's change hardly shows.
        is_led = changes.followed and (
            bool(space.blank.glm) or (changes.response_changed and not is_first_look)
        )
        if changed_alone or is_led:
            lead = changes.response_given_term - min(changes.response, changes.term_given_response)
            found.append(_Effect(changed_alone, lead, term, row))
    return max(found, default=None)


def _at_changes(
    space: ModelSpace, selection: Selection, fit: Fit
) -> Iterator[tuple[int, int, FactorChanges]]:
    """Test each term wherever its regression on the others changes, in windows free of changes."""
    design, family, n = space.design, space.blank.glm, fit.data.n
    narrow = np.flatnonzero(~space.wide)
    exog, owners = [space.variables[c] for c in narrow], design.term_of_column[narrow]
    response = space.counts if family else fit.parts.response
    inside = np.isin(narrow, selection.columns) & space.catalogue.varies[narrow]
    pattern = fit.data.covariates[~fit.data.shifting]
    calendar = [fit.part("calendar")] if fit.parts.cycles else []
    shared = [np.ones(n), *calendar, *pattern]
    groups = [fit.layout.group(name) for name in ("trend", "given", "calendar")]
    time = np.vstack([*groups, pattern])
    features = zip(fit.parts.features, fit.layout.group("features"), strict=True)
    curves = [
        (values, {*np.searchsorted(narrow, f.columns).tolist()})
        for f, values in features
        if not (f.lag or family)
    ]
    known_part = time_part(fit) + fit.wide_part
    beside = OffsetWeights.of(design).plus(selection.unit * (known_part - known_part.mean()))

    def breaks_of(values: Floats, terms: Bools, scale: Floats | float = 1.0) -> list[int]:
        given = np.array([*shared, *compress(exog, terms), np.append(values[0], values[:-1])])
        given /= scale
        margin = max(fit.data.min_size, rows_to_trust(len(given)))
        return regression_breaks(values / scale, given, margin, variance_floor(tie_share(values)))

    def direction(window: Interval, row: int) -> DirectionTest:
        inside_window = window.rows
        return DirectionTest(
            np.array([values[inside_window] for values in (*exog, response)]),
            row - window.start,
            list(time[:, inside_window]),
            [(values[inside_window], needs) for values, needs in curves],
            np.asarray if family else fit.covariance_on(inside_window).whiten,
            family and (family, beside.on(inside_window)),
        )

    known = cache(lambda: [*breaks_of(fit.parts.response, inside, selection.scale), *fit.breaks])
    for term in sorted(set(owners[inside].tolist()) - {-1}):
        others = inside & (owners != term)
        if rows := breaks_of(exog[(inside & ~others).argmax()], others):
            breaks = [
                0,
                n,
                *rows,
                *breaks_of(fit.parts.response, others, selection.scale),
                *known(),
            ]
            breaks = spaced(breaks, fit.data.min_size)[1:-1]
            for row, window in zip(breaks, design.whole.around(breaks), strict=True):
                if row in rows:
                    yield term, row, direction(window, row).factor_changes(owners == term, inside)
