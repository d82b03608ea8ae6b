"""How short a regime may be, and whether the data have room for two."""

from typing import Any

from ccpstats.errors import CCPError, counted
from ccpstats.formula import Design
from ccpstats.intervals import rows_to_fit, rows_to_trust, share_of


def check_rows(design: Design, per_regime: int, name: str = "rows") -> None:
    """Require enough rows for two regimes."""
    if design.nobs < 2 * per_regime:
        dropped = sum(design.dropped.values())
        raise CCPError(
            f"Too few {name}: there are {design.nobs}"
            f"{f' after dropping {dropped} incomplete ones' if dropped else ''}, and two regimes "
            f"need at least {2 * per_regime} for this model. Add {name} or drop terms."
        )


def default_break_size(design: Design, columns: int) -> int:
    """The customary 15% of the rows, or more where a short series needs it."""
    check_rows(design, columns + 1)
    rows = share_of(design.nobs, 0.15)
    return rows if rows > columns else min(rows_to_trust(columns), design.nobs // 2)


def min_size_rows(min_size: float, design: Design, columns: int, fewest: int) -> int:
    """Turn `min_size` into rows, and require that it is possible."""
    check_rows(design, fewest)
    rows = share_of(design.nobs, min_size) if min_size < 1 else int(min_size)
    given = f"min_size={min_size}" + (f" ({counted(rows, 'row')})" if min_size < 1 else "")
    if rows < fewest:
        raise CCPError(
            f"{given} is too small: the model has {counted(columns, 'coefficient')}, so a regime "
            f"needs at least {fewest} rows. Raise min_size or drop terms."
        )
    if 2 * rows > design.nobs:
        raise CCPError(
            f"{given} is too large: two regimes do not fit in {design.nobs} rows. "
            f"Lower min_size to {design.nobs // 2} or less."
        )
    return rows


def known_date(
    at: Any, design: Design, columns: int, predictive: bool, stop: int | None = None
) -> int:
    """Find the row of `at`. Only Chow's `predictive` form can do with one short side.

    The later side ends before any row `stop`.
    """
    row = design.row_of(at, "at")
    sides, needed = (row, (stop or design.nobs) - row), rows_to_fit(columns)
    if (max(sides) if predictive else min(sides)) < needed:
        cure = "" if predictive else " The plain Chow test can do with one short side."
        raise CCPError(
            f"at={at!r} leaves {sides[0]} rows before it and {sides[1]} from it on, but a side "
            f"needs at least {needed} for this model.{cure}"
        )
    return row


def in_dates(min_size: float | None, design: Design) -> float | None:
    """Without units, turn a `min_size` that could only be meant in rows into dates."""
    if (
        min_size is None
        or design.unit is not None
        or not design.periods < 2 * min_size <= design.nobs
    ):
        return min_size
    return min(max(round(min_size * design.periods / design.nobs), 1), design.periods // 2)


def min_size_dates(min_size: float, design: Design, fewest: int) -> int:
    """Turn `min_size` into dates: at least the `fewest`, to which a fraction is rounded up."""
    dates = max(share_of(design.periods, min_size), fewest) if min_size < 1 else int(min_size)
    if dates < fewest:
        raise CCPError(f"min_size={min_size} is too small: a regime needs at least {fewest} dates.")
    if 2 * dates > design.periods:
        raise CCPError(
            f"min_size={min_size} is too large: it counts dates, and two regimes of {dates} do not "
            f"fit in {design.periods}."
        )
    return dates


def break_size(min_size: float | None, design: Design, columns: int) -> int:
    """The shortest regime of `breakpoints`, in dates."""
    if design.dates is None:
        if min_size is None:
            return default_break_size(design, columns)
        return min_size_rows(min_size, design, columns, fewest=columns + 1)
    if 2 * (fewest := design.dates_for(columns + 1)) > design.periods:
        raise CCPError(
            f"Too few dates: there are {design.periods}, and two regimes need at least "
            f"{2 * fewest} for this model. Add dates or drop terms."
        )
    return min_size_dates(in_dates(min_size, design) or 0.15, design, fewest)
