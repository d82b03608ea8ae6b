"""Rows that follow the sample: reading their times, and adding those that are to be forecast."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccpstats.arrays import Floats
from ccpstats.errors import CCPError, clipped, counted, listed, warn
from ccpstats.formula.coder import Coder
from ccpstats.formula.design import Design
from ccpstats.formula.recipe import Recipe
from ccpstats.formula.scope import Scope
from ccpstats.frames import as_rows, find_column, places_among
from ccpstats.limits import MOST_NUMBERS, check_limit
from ccpstats.time.calendars import calendar_clock
from ccpstats.time.clock import Clock
from ccpstats.time.digits import number_clock
from ccpstats.time.holidays import coverage_doubts, holiday_counts
from ccpstats.time.instants import as_numbers, date_index, in_unit, period_starts, periods
from ccpstats.time.labels import TIMES, label_text, next_labels, unknown_next
from ccpstats.time.parts import joined_times, time_names
from ccpstats.time.timeline import Timeline, date_numbers, holds_dates, read_timeline


def with_future(
    design: Design, future: Any, fallback: Scope, time_terms: Collection[str]
) -> Design:
    """Add a number of rows, or those of a frame, with a response of NaN.

    They need what the design's columns, these `time_terms`, the exposure and the trials use.
    """
    if design.recipe is None:
        raise CCPError(
            "This result was stored by ccpstats 0.1, which did not keep the formula's transforms "
            "and levels, so it cannot forecast. Run the analysis again."
        )
    coder = Coder.of(design.recipe, fallback)
    frame, labels, times = _in_order(design, coder, future)
    first, count = design.nobs, len(frame)
    owners = {*design.owners, *time_terms}
    factors = {name for term in owners for name in coder.terms.get(term, ())}
    sizes = {"exposure": coder.exposure, **coder.weights}
    if design.recipe.weights not in frame.columns:  # the rows are then of a usual weight
        sizes.pop("weights", None)
    coded, sized = _coded(coder, frame, labels[first:], factors, sizes)
    places = {name: place for place, name in enumerate(coder.column_names)}
    # The model of time may have brought in an intercept, as for 0 + C(month).
    with_ones = np.column_stack([coded, np.ones(count)])
    exog = with_ones[:, [places.get(name, -1) for name in design.column_names]]
    usual = np.full(count, 1 / np.mean(design.trials / design.precisions))
    weights = sized.get("weights", usual) * sized.get("trials", 1)
    of_time = [owner in (design.time_terms or ()) for owner in coder.owners]
    rows = len(design.index) + np.arange(count)
    later = {
        "response": np.full(count, np.nan),
        "exog": exog,
        "rows": rows,
        "positions": rows,
        "exposure": sized.get("exposure"),
        "weights": weights,
        "time_columns": coded[:, of_time],
        "units": _units(design, frame),
    }
    earlier = {name: getattr(design, name) for name in later}
    joined: Any = {n: np.concatenate([a, later[n]]) for n, a in earlier.items() if a is not None}
    both = replace(design, labels=labels, times=times, **joined)
    if (name := design.recipe.trials) is not None:
        trials = np.append(find_column(design.recipe.source, name, "trials"), sized["trials"])
        both = replace(both, recipe=replace(design.recipe, source=pd.DataFrame({name: trials})))
    if design.dates is not None and times is not None:
        both = replace(both, dates=date_numbers(times))
    return replace(both, holidays=_holidays(design, both))


def _in_order(
    design: Design, coder: Coder, future: Any
) -> tuple[pd.DataFrame, pd.Index, pd.Index | None]:
    """The future's rows in time order; and the labels and the times of the sample and of those."""
    recipe = coder.recipe
    if isinstance(future, Integral) and not isinstance(future, bool) and int(future) > 0:
        check_limit(int(future) * 100, MOST_NUMBERS, "The forecast needs {} numbers", "Shorten it.")
        return _next_rows(design, coder, pd.DataFrame(index=range(int(future))))
    if np.isscalar(future) or future is None or (frame := as_rows(future)).shape[0] == 0:
        raise CCPError(
            "future must be a number of rows, from 1, or a frame with the times and the covariates."
        )
    timeline = recipe.timeline(frame)
    if design.times is None or timeline.clock is None:
        return _next_rows(design, coder, frame.reset_index(drop=True))
    if untimed := len(frame) - len(timeline.rows):
        raise CCPError(f"future: the time is missing in {counted(untimed, 'row')}. Fill it in.")
    is_named = any(name in (*time_names(recipe.time), recipe.unit) for name in frame.index.names)
    given = frame
    frame = frame.iloc[timeline.rows].reset_index(drop=not is_named or None in frame.index.names)
    if isinstance(design.labels, TIMES):
        column = time_column(given, design, recipe.spelling)
        labels = design.labels.append(_like_the_sample(timeline.labels, column, design.labels))
        labels = times = labels.rename(design.labels.name)
    else:
        labels, times = _read_together(design, recipe, frame)
    last_and_next = times[design.nobs - 1 : design.nobs + 1]
    if not (last_and_next.is_monotonic_increasing and last_and_next.is_unique):
        raise CCPError(
            f"future: {label_text(labels[[design.nobs]])[0]} is not after the sample, which ends "
            f"at {design.date(design.nobs - 1)}. For rows within it, use effect() or predict()."
        )
    if design.dates is None and not times[design.nobs :].is_unique:
        raise CCPError("future: times repeat. Give each once.")
    return frame, labels, times


def _like_the_sample(labels: pd.Index, column: pd.Series, known: pd.Index) -> pd.Index:
    """The `labels` that were read from a `column`, as dates or periods of the `known` kind."""
    if not isinstance(labels := as_named(labels, column, known), TIMES):
        raise CCPError(
            f"future: {label_text(labels[:1])[0]} is no time like the sample's last, "
            f"{label_text(known[-1:])[0]}."
        )
    if isinstance(labels, pd.DatetimeIndex) and getattr(known, "tz", None) is None:
        labels = labels.tz_localize(None)
    return like_dates(labels, known)


def _read_together(
    design: Design, recipe: Recipe, frame: pd.DataFrame
) -> tuple[pd.Index, pd.Index]:
    """The labels and the times of both. Numbers and text are spaced by all of their column."""
    names = time_names(recipe.time)
    earlier = {name: find_column(recipe.source, name, "time").to_numpy() for name in names}
    both = pd.concat([pd.DataFrame(earlier).iloc[design.rows], frame[names]], ignore_index=True)
    timeline = replace(recipe, by_date=False).timeline(both)
    assert timeline.clock is not None
    order = np.argsort(timeline.rows)
    return timeline.labels[order], timeline.clock[order]


def _next_rows(
    design: Design, coder: Coder, frame: pd.DataFrame
) -> tuple[pd.DataFrame, pd.Index, pd.Index | None]:
    """Label the rows of a `frame` without times. They follow the data's last, used or not."""
    recipe, timeline = coder.recipe, coder.sample.timeline
    if design.times is None:
        known = timeline.labels
        is_counted = known.dtype.kind in "iu" and known.is_monotonic_increasing and known.is_unique
        known = known if is_counted else pd.RangeIndex(len(known))
        return frame, design.labels.append(next_labels(known, Clock.of(design), len(frame))), None
    if not (isinstance(design.labels, TIMES) or design.labels.equals(design.times)):
        raise unknown_next(design.labels)
    dated = design.take(design.edges[:-1])
    later = next_labels(timeline.labels.unique(), Clock.of(dated), len(frame))
    if len(time_names(recipe.time)) == 1:
        frame = frame.copy()
        frame[recipe.time] = later
    if design.unit_names is not None and design.units is not None and recipe.unit not in frame:
        present = design.unit_names[design.units[design.edges[-2] :]]
        frame = frame.loc[frame.index.repeat(len(present))].reset_index(drop=True)
        frame[recipe.unit] = np.tile(present, len(later))
        later = later.repeat(len(present))
    labels = design.labels.append(later)
    return frame, labels, labels


def _coded(
    coder: Coder, frame: pd.DataFrame, labels: pd.Index, factors: set[str], sizes: dict[str, Any]
) -> tuple[Floats, dict[str, Floats]]:
    """The `frame`'s columns, of which only those of these `factors` count; and its `sizes`."""
    recipe, sample = coder.recipe, coder.sample
    sizes = {argument: name for argument, name in sizes.items() if name}
    timeline, count = Timeline(np.arange(len(frame)), labels), len(frame)
    if any(sample.factors[name].looks_back for name in factors):
        frame, timeline = _after_the_sample(recipe, sample.timeline, frame, labels)
    try:
        rows = coder.rows(frame, [*sorted(factors), *sizes.values()], timeline)
    except CCPError as error:
        raise CCPError(
            f"future: {error}".replace("the data lack.", "is not given. Pass a frame that has it.")
        ) from None
    coder.require_same_meaning(frame, rows)
    is_later = np.arange(len(frame)) >= len(frame) - count
    if lacking := [name for name, factor in rows.factors.items() if factor.missing[is_later].any()]:
        gaps = ~rows.complete[is_later]
        raise CCPError(
            f"future: {listed(lacking)} is missing in {counted(int(gaps.sum()), 'row')}, first at "
            f"{label_text(labels[gaps][:1])[0]}. Fill it in."
        )
    sized = {argument: rows.numbers(name, is_later) for argument, name in sizes.items()}
    if wrong := [sizes[argument] for argument, values in sized.items() if values.min() <= 0]:
        raise CCPError(f"future: {wrong[0]} must hold positive numbers.")
    return coder.code(rows, is_later), sized


def _after_the_sample(
    recipe: Recipe, sample: Timeline, frame: pd.DataFrame, labels: pd.Index
) -> tuple[pd.DataFrame, Timeline]:
    """The `frame` with the earlier rows before it, so that its lags reach back into them."""
    stop = sample.labels.searchsorted(labels[0]) if isinstance(labels, TIMES) else None
    earlier = sample.rows[:stop]
    source = recipe.source.iloc[earlier]
    source = source.reset_index(drop=recipe.unit is None or recipe.unit in source.columns)
    both = pd.concat([source[[name for name in source if name in frame]], frame], ignore_index=True)
    labels = sample.labels[: len(earlier)].append(labels)
    timeline = Timeline(np.arange(len(both)), labels)
    if recipe.by_date:
        timeline = timeline._replace(clock=labels).laid_out(both, recipe.unit)
    return both, timeline


def _units(design: Design, frame: pd.DataFrame) -> Any:
    """Each later row's place among the units; -1 for one that is not known."""
    if design.unit_names is None or design.unit not in frame:
        return np.full(len(frame), -1)
    return places_among(design.unit_names, frame[design.unit])


def _holidays(design: Design, both: Design) -> Floats | None:
    if design.holidays is None:
        return None
    if design.recipe is None or design.recipe.holidays is None:
        raise CCPError(
            "This result was stored by an earlier release, which did not keep the list of "
            "holidays, so it cannot forecast. Run the analysis again."
        )
    sample = Clock.of(design.take(design.edges[:-1]))
    clock = sample.carried_on(both)
    later_years = range(sample.spans.years[-1], clock.spans.years.stop)
    warn(*coverage_doubts(design.recipe.holidays, later_years))
    return holiday_counts(clock, design.recipe.holidays).to_numpy()


class Times(NamedTuple):
    """Labels, and the `clock` that orders and spaces them; None where rows are only counted."""

    labels: pd.Index
    clock: pd.Index | None

    def take(self, rows: slice | np.ndarray) -> "Times":
        return Times(self.labels[rows], None if self.clock is None else self.clock[rows])

    def followed_by(self, later: "Times") -> tuple[pd.Index, pd.Index]:
        assert self.clock is not None
        return self.labels.append(later.labels), self.clock.append(later.clock)


def time_column(frame: pd.DataFrame, history: Design, spelling: str) -> pd.Series:
    """The column that the history's times came from, or its stand-in for an index."""
    assert history.recipe is not None
    time, name = history.recipe.time, history.labels.name
    if isinstance(time, list):
        return joined_times(frame, time, spelling)[0]
    if (time is None or time not in (*frame.columns, *frame.index.names)) and holds_dates(
        frame.index
    ):
        return pd.Series(frame.index)
    if time is None and (name is None or name not in frame.columns):
        raise CCPError("The history has an index of dates, so the new rows need one too.")
    return find_column(frame, name if time is None else time, "time").reset_index(drop=True)


def read_times(column: pd.Series, history: Design, spelling: str, last: Times) -> Times:
    """Give the times, in the order in which they came, the history's type and zone."""
    if column.hasnans:
        raise CCPError("A new row has no time. Fill it in, or leave the row out.")
    known, clock, name = history.labels, history.times, history.labels.name or "time"
    if isinstance(clock, pd.CategoricalIndex):
        if (codes := clock.categories.get_indexer(column.astype(object))).min() < 0:
            raise _unlike(column[codes < 0], history)
        labels = pd.CategoricalIndex(pd.Categorical.from_codes(codes, dtype=clock.dtype))
        return Times(labels.rename(known.name), pd.Index(codes))
    if isinstance(known, pd.CategoricalIndex):
        labels = pd.Index(column.astype(object), dtype=object, name=known.name)
        return _as_codes(labels, history, last, partial(_text_clock, spelling=spelling))
    if known.dtype.kind in "iuf":
        labels = _numbers(column, history)
        if known.equals(clock):
            return Times(labels, labels)
        return _as_codes(labels, history, last, partial(number_clock, name=name))
    timeline = read_timeline(column.rename(name).to_frame(), name, spelling)
    assert timeline.clock is not None and clock is not None
    times = Times(timeline.labels, timeline.clock).take(np.argsort(timeline.rows))
    if isinstance(known, pd.PeriodIndex):
        times = Times(periods := as_named(times.labels, column, known), periods)
    if isinstance(known, pd.DatetimeIndex | pd.PeriodIndex):
        if not isinstance(times.labels, pd.DatetimeIndex | pd.PeriodIndex):
            raise _unlike(column, history)
        instants = like_dates(times.clock, clock)
        # Text whose offset from UTC varies is labelled by the local time that it shows.
        is_local = getattr(clock, "tz", None) and not getattr(known, "tz", None)
        times = Times(times.labels.tz_localize(None) if is_local else instants, instants)
    elif type(times.labels) is not type(known):
        raise _unlike(column, history)
    return times._replace(labels=times.labels.rename(known.name))


def as_named(labels: pd.Index, column: pd.Series, known: pd.Index) -> pd.Index:
    """Take `labels` from a `column` of text, such as 2010Q1, as the names of `known` periods.

    A fiscal year has other months than the calendar year of the same name.
    """
    if not isinstance(known, pd.PeriodIndex) or isinstance(column.dtype, pd.PeriodDtype):
        return labels
    with suppress(ValueError):
        periods = pd.PeriodIndex(names := labels.astype(str), freq=known.freq)
        if periods.astype(str).equals(names):
            return periods
    return labels


def like_dates(dates: pd.Index, known: pd.Index) -> pd.Index:
    """Turn dates or periods into the kind that are `known`. One without a zone is in theirs."""
    if isinstance(known, pd.PeriodIndex):
        is_period = isinstance(dates, pd.PeriodIndex)
        return (period_starts(dates) if is_period else dates.tz_localize(None)).to_period(
            known.freq
        )
    if isinstance(dates, pd.PeriodIndex):
        days = dates.asfreq("D", "end" if known.is_month_end.all() else "start")
        dates = date_index(days.asi8.astype("datetime64[D]"))
    dates = in_unit(dates, known.unit)
    if dates.tz is not None and known.tz is None:
        raise CCPError(
            f"The new rows' times have the zone {dates.tz}, and the history's have none. "
            "Convert them to the history's local time, and drop the zone with tz_localize(None)."
        )
    if dates.tz is not None:
        return dates.tz_convert(known.tz)
    local = dates.tz_localize(known.tz, ambiguous="NaT", nonexistent="NaT")
    if len(unclear := dates[local.isna() & dates.notna()]):
        raise CCPError(f"The clocks change in {known.tz} at {unclear[0]}. Give that time a zone.")
    return local


def _as_codes(
    labels: pd.Index, history: Design, last: Times, read: Callable[[pd.Index], pd.Index | None]
) -> Times:
    """Labels such as 202053 or 2020-W53 are `read` with the history's, which show their kind.

    They are placed by their distance from the `last`, as a week 53 can reveal another calendar.
    """
    known = pd.Index(history.labels.to_numpy())
    alone, both = read(known), read(known.append([last.labels, labels]))
    if alone is None or both is None or both.dtype != alone.dtype or last.clock is None:
        raise _unlike(labels[-1:], history)
    last_rows = both[-len(labels) - 1 :]
    if isinstance(last_rows, pd.DatetimeIndex) and isinstance(last.clock, pd.DatetimeIndex):
        return Times(labels, last_rows[1:])
    if isinstance(last.clock, pd.PeriodIndex):
        return Times(
            labels,
            periods(last.clock.asi8 + last_rows.asi8[1:] - last_rows.asi8[0], last_rows.freq),
        )
    # Fiscal years are only numbered, and so were all of these up to format 3.
    steps = np.diff(as_numbers(last_rows)).round().cumsum().astype(int)
    return Times(labels, pd.Index(last.clock[0] + steps))


def _text_clock(labels: pd.Index, spelling: str) -> pd.Index | None:
    return calendar_clock((str(label).strip().lower() for label in labels), spelling)


def _numbers(column: pd.Series, history: Design) -> pd.Index:
    known = history.labels
    values = pd.to_numeric(column.astype(object), errors="coerce")
    if values.dtype.kind not in "iuf" or values.hasnans or column.dtype.kind in "Mm":
        raise _unlike(column, history)
    is_whole = known.dtype.kind in "iu" and not (values % 1).any()
    return pd.Index(values.astype(np.int64 if is_whole else float), name=known.name)


def _unlike(times: pd.Series | pd.Index, history: Design) -> CCPError:
    return CCPError(
        f"The new time {clipped(str(next(iter(times))))} is not of the history's kind, such as "
        f"{label_text(history.labels[-1:])[0]}."
    )
