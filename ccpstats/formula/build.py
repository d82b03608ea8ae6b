"""Putting a design together: sort, evaluate, drop incomplete rows, code with patsy."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccpstats.arrays import Bools, Ints
from ccpstats.errors import CCPError, counted, listed
from ccpstats.formula.coder import Coder
from ccpstats.formula.design import Design
from ccpstats.formula.parse import Formula, parse_formula
from ccpstats.formula.recipe import DataOptions, Recipe, stored_scope, stored_source
from ccpstats.formula.scope import Scope
from ccpstats.formula.weights import with_weights
from ccpstats.frames import find_column
from ccpstats.limits import RESPONSE_SIZES, TERM_SIZES
from ccpstats.time.labels import label_rows, label_text
from ccpstats.time.parts import as_time, time_names
from ccpstats.time.timeline import likely_unit, read_timeline

Spans = tuple[tuple[Any, Any], ...]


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
        if unit not in columns:
            columns.append(unit)  # so that a formula may name the level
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
            f"{', ' if needs else ''}{needs} to give each its own level."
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
        unexplained = [f.missing & (not f.looks_back) for f in sample.factors.values()]
        leading = lost & ~np.any(unexplained, axis=0)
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


def read_spans(exclude: Any) -> Spans:
    """The first and the last label of each span. A tuple of two labels is one span."""
    if exclude is None:
        return ()
    is_one = not _is_several(exclude) or (
        isinstance(exclude, tuple) and len(exclude) == 2 and not any(map(_is_several, exclude))
    )
    spans = []
    for item in [exclude] if is_one else exclude:
        ends = [_storable(end) for end in (item if _is_several(item) else (item, item))]
        if len(ends) != 2 or any(isinstance(end, bool) or _is_several(end) for end in ends):
            raise CCPError(f"exclude= takes dates or (first, last) pairs, and not {item!r}.")
        spans.append((ends[0], ends[1]))
    return tuple(spans)


def excluded_rows(
    labels: pd.Index, spans: Spans, spelling: str, more_to_come: bool = False
) -> tuple[Bools, list[str]]:
    """Mask those of the sorted `labels` that lie in the `spans`, and note any span without one."""
    excluded, notes = np.zeros(len(labels), dtype=bool), []
    for first, last in spans:
        starts, stops = (
            slice(edge, edge) if end is None else label_rows(labels, end, "exclude", spelling)
            for end, edge in ((first, 0), (last, len(labels)))
        )
        span = repr(first) if first == last else repr((first, last))
        if starts.start > stops.start:
            raise CCPError(f"exclude: {span} ends before it starts. Give the first date first.")
        if starts.start >= stops.stop and not (more_to_come and starts.start == len(labels)):
            notes.append(f"No row lies in {span}, so exclude= leaves out none there.")
        excluded[starts.start : stops.stop] = True
    return excluded, notes


def blanked(
    frame: pd.DataFrame, rows: Ints, formula: Formula, spared: Collection[Hashable]
) -> pd.DataFrame:
    """The `frame` with the response and the measured terms missing in these `rows`.

    So neither a lag nor a spline's knots see them. Codes for categories keep their type.
    """
    if len(rows) == 0:
        return frame
    names, frame = formula.names, frame.copy()
    # Where the response is no column, the optional terms must mark the rows as missing.
    optional = " ".join(code for term in formula.optional for code in term)
    response = set((names.used_in(formula.response) or names.used_in(optional)).values())
    factors = [code for term in formula.terms for code in term]
    as_codes = {n for code in factors if "C(" in code for n in names.used_in(code).values()}
    is_gone = np.isin(np.arange(len(frame)), rows)
    for name in set(formula.columns) & set(frame.columns):
        is_measured = frame[name].dtype.kind in "iuf" and name not in {*spared, *as_codes}
        if is_measured or name in response:
            column = frame[name].astype("boolean") if frame[name].dtype == bool else frame[name]
            frame[name] = column.mask(is_gone)
    return frame


def _is_several(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _storable(label: Any) -> Any:
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    return label.item() if isinstance(label, np.generic) else label


def require_ordinary_sizes(design: Design, *, are_new_rows: bool = False) -> None:
    """Refuse them, for overflow would end in a p-value of 1. A few new rows may all be tiny."""
    columns = [
        (design.response_name, design.response, RESPONSE_SIZES),
        *(
            (n, values, TERM_SIZES)
            for n, values in zip(design.column_names, design.exog.T, strict=True)
        ),
        ("weights=", design.weights, TERM_SIZES),
        ("exposure=", design.exposure, TERM_SIZES),
    ]
    for name, values, (least, most) in columns:
        size = 0 if values is None else np.abs(values).max(initial=0)
        if values is not None and size > most:
            date = label_text(design.labels[[np.abs(values).argmax()]])[0]
            raise CCPError(
                f"{name} reaches {size:.3g} in size at {date}, and the limit is {most:g}. Give it "
                "in larger units, or set that value to NaN if it marks a missing one."
            )
        if 0 < size < least and not are_new_rows:
            raise CCPError(
                f"{name} is at most {size:.3g} in size, and the limit is {least:g}. Give it in "
                "smaller units."
            )
