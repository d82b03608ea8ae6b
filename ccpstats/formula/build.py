"""Putting a design together: sort, evaluate, drop incomplete rows, code with patsy."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools
from ccpstats.errors import CCPError, counted, listed
from ccpstats.formula.coder import Coder
from ccpstats.formula.design import Design
from ccpstats.formula.exclude import blanked, excluded_rows, read_spans
from ccpstats.formula.magnitudes import require_ordinary_sizes
from ccpstats.formula.parse import parse_formula
from ccpstats.formula.recipe import DataOptions, Recipe, stored_scope, stored_source
from ccpstats.formula.scope import Scope
from ccpstats.formula.weights import with_weights
from ccpstats.frames import find_column
from ccpstats.time.labels import label_text
from ccpstats.time.layout import likely_unit
from ccpstats.time.parts import as_time, time_names
from ccpstats.time.timeline import read_timeline


def build_design(
    text: str,
    frame: pd.DataFrame,
    scope: Scope,
    options: DataOptions,
    *,
    by_date: bool = False,
    by: Sequence[Hashable] = (),
    spelling: str = "",
    unit_needs: str = "",
) -> Design:
    """Build the design for the formula `text`, as yet with no subset but the empty one.

    `spelling` settles dates that read two ways. Rows that share a date count as consecutive unless
    they are taken `by_date`. Advice to pass a unit also names the arguments in `unit_needs`.
    """
    time, keep, unit, missing = options.time, options.keep, options.unit, options.missing
    if time is None and unit is not None and frame.index.nlevels == 2:
        frame, time = _other_level(frame, unit)
    if isinstance(time, tuple) and time not in frame.columns:
        time = as_time(time)
    named = [*time_names(time), *options.roles.values()]
    columns, not_terms = list(frame.columns), [*named, *by]
    if unit is not None:
        find_column(frame, unit, "unit")
        columns += [unit] * (unit not in columns)  # so that a formula may name the level
    formula = parse_formula(text, keep, columns, not_terms, unit)
    if len(frame) == 0:
        raise CCPError("The data has no rows.")
    timeline = read_timeline(frame, time, spelling)
    if len(timeline.rows) < len(frame) and missing == "raise":
        raise CCPError(f"Column {time!r} has missing times. Fill them, or pass missing='drop'.")
    timed = len(timeline.rows)
    timeline = timeline.laid_out(frame, unit) if by_date else timeline
    if len(timeline.rows) < timed and missing == "raise":
        raise CCPError(f"Column {unit!r} has missing units. Fill them, or pass missing='drop'.")
    spans = read_spans(options.exclude)
    excluded, doubts = excluded_rows(timeline.labels, spans, timeline.spelling, options.is_monitor)
    if excluded.all():
        raise CCPError("exclude= leaves no rows. Narrow its spans.")
    source = stored_source(frame, [*named, *formula.columns])
    recipe = Recipe(
        formula=text,
        keep=keep if keep is None or isinstance(keep, str) else list(keep),
        lags=options.lags,
        time=time,
        spelling=timeline.spelling,
        columns=columns,
        not_terms=not_terms,
        source=blanked(source, timeline.rows[excluded], formula, named),
        exclude=spans,
        by_date=timeline.layout is not None,
        **options.roles,
        **stored_scope(scope, formula.code),
    )
    design = _design(Coder(recipe, formula, scope, timeline), missing)
    design = design.with_doubts(doubts)
    if timeline.layout and unit is None:
        name = likely_unit(frame, timeline.rows, timeline.layout.dates)
        design = design.with_doubts(_sharing_doubts(design, name, unit_needs))
    return design


def _other_level(frame: pd.DataFrame, unit: Hashable) -> tuple[pd.DataFrame, Hashable | None]:
    """The level of a two-level index that is not the `unit`; named, if it was not."""
    if unit not in frame.index.names:
        return frame, None
    names = ["time" if name is None else name for name in frame.index.names]
    return frame.rename_axis(names), names[1 - names.index(unit)]


def _sharing_doubts(design: Design, unit: Hashable | None, needs: str) -> list[str]:
    if unit is not None:
        return [
            f"Each {unit} comes once on a date, so this looks like a panel. Pass unit={unit!r}"
            f"{', ' * bool(needs)}{needs} to give each its own level."
        ]
    if (counts := np.diff(design.edges)).min() == counts.max() > 1:
        return [f"Every date has {counts[0]:,} rows. If this is a panel, name its units in unit=."]
    if design.nobs >= 2 * design.periods or design.nobs == design.periods:
        return []
    first = design.date(design.edges[np.argmax(counts > 1)])
    return [f"A few times repeat (for one, {first}). Drop any rows that are duplicates."]


def with_lags(recipe: Recipe, lags: int, fallback: Scope) -> Design:
    """Build a recipe's design again, with another number of lags."""
    return _design(Coder.of(replace(recipe, lags=lags), fallback), "drop")


def _design(coder: Coder, missing: str) -> Design:
    formula, recipe, used = coder.formula, coder.recipe, coder.used
    timeline = coder.sample.timeline
    # The formula may name a lag that lags= keeps anyway.
    optional = {
        formula.label(t): t for t in formula.optional if formula.label(t) not in coder.lagged
    }
    places = {name: place for place, name in enumerate(optional)}
    untimed = "no time" if recipe.unit is None else "no time or unit"
    dropped = _dropped(coder, missing) | {untimed: len(recipe.source) - len(timeline.rows)}
    design = Design(
        formula=" ".join(recipe.formula.split()),
        response_name=coder.response,
        response=coder.sample.numbers(coder.response, used),
        exog=coder.exog,
        column_names=coder.column_names,
        term_of_column=np.array([places.get(owner or "", -1) for owner in coder.owners]),
        terms=tuple(optional),
        kept_terms=tuple(name for name in coder.terms if name not in optional),
        subsets=np.zeros((1, len(optional)), dtype=bool),
        labels=timeline.labels[used],
        index=recipe.source.index,
        rows=timeline.rows[used],
        positions=timeline.rows[used],
        dropped={reason: count for reason, count in dropped.items() if count},
        doubts=tuple(coder.doubts()),
        recipe=recipe,
        factors=coder.terms,
        exposure=coder.sample.numbers(coder.exposure, used) if coder.exposure else None,
        times=None if timeline.clock is None else timeline.clock[used],
        absorbed=tuple(formula.absorbed),
    )
    design = with_weights(
        design, {a: coder.sample.numbers(n, used) for a, n in coder.weights.items()}
    )
    require_ordinary_sizes(design)
    return _by_date(design, coder) if timeline.layout else design


def _by_date(design: Design, coder: Coder) -> Design:
    """Order a date's rows by unit, or else by a hash: nothing then rests on the caller's order."""
    timeline, used = coder.sample.timeline, coder.used
    assert timeline.layout is not None
    dates, units, names = timeline.layout
    first_rows = timeline.rows[np.searchsorted(dates, dates)]
    design = replace(design, dates=dates[used], positions=first_rows[used])
    if units is None or names is None:
        # Single precision hides the rounding of sums, which does depend on the order.
        values = np.column_stack([design.exog, design.response, design.precisions])
        values = (values / (np.abs(values).max(axis=0) + 1e-300)).round(12).astype(np.float32) + 0.0
        hashes = pd.util.hash_pandas_object(pd.DataFrame(values), index=False)
        return design.take(np.lexsort([hashes, dates[used]]))
    present, units = np.unique(units[used], return_inverse=True)
    design = replace(design, units=units, unit_names=names[present])
    return design.take(np.lexsort([units, dates[used]]))


def _dropped(coder: Coder, missing: str) -> dict[str, int]:
    """Count the incomplete rows by reason."""
    sample, layout = coder.sample, coder.sample.timeline.layout
    timeline = sample.timeline
    excluded = excluded_rows(timeline.labels, coder.recipe.exclude, timeline.spelling)[0]
    lost = ~sample.complete & ~excluded
    leading = np.logical_and.accumulate(lost)
    if layout and layout.units is not None:  # a unit may enter late, or skip a date
        leading = lost & ~np.any(
            [f.missing & (not f.looks_back) for f in sample.factors.values()], 0
        )
    # The rows after an excluded span lack their lags, as the first rows do.
    leading |= _after(excluded, lost)
    to_lags = leading & ~sample.incomplete & coder.looks_back
    to_gaps = lost & ~to_lags
    if missing == "raise" and to_gaps.any():
        names = [name for name, f in sample.factors.items() if (f.missing & to_gaps).any()]
        raise CCPError(
            f"Values of {listed(names)} are missing in {counted(int(to_gaps.sum()), 'row')}, "
            f"first at {label_text(sample.timeline.labels[to_gaps][:1])[0]}. "
            "Fill them in, or pass missing='drop'."
        )
    reasons = {"missing values": to_gaps, "lags": to_lags, "excluded": excluded}
    reasons["no weight"] = coder.weightless & sample.complete
    return {reason: int(rows.sum()) for reason, rows in reasons.items()}


def _after(excluded: Bools, lost: Bools) -> Bools:
    """Mask the `lost` rows that follow `excluded` ones without a complete row between."""
    last_other = np.maximum.accumulate(np.where(lost, 0, np.arange(len(lost))))
    return np.asarray(lost & excluded[last_other])
