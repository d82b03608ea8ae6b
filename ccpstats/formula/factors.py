"""A factor's values, how patsy is to see them, and text that would silently become dummies."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from pandas.api import types

from ccpstats.arrays import Bools, Ints
from ccpstats.errors import CCPError, clipped, listed
from ccpstats.formula.functions import Categories
from ccpstats.frames import places_among
from ccpstats.time.dates import looks_like_date

_NUMBER = r"\s*[-+(\N{MINUS SIGN}]?[$€£]?\s*(?:\d[\d,.'\s]*|\.\d+)(?:[eE][-+]?\d+)?\s*[%)]?\s*"
# With a status flag, a footnote mark, a unit or a bound.
_MARKED = rf"[<>~]?{_NUMBER}(?:[^\W\d]{{1,3}}|\(\w{{1,2}}\)|\[\w{{1,2}}\]|[*†‡]+)?\s*"
_DATE_KINDS = {"datetime64", "datetime", "date", "period", "timedelta64", "timedelta"}
# Tuned: so many different numbers are no set of categories, whatever else is among them.
MANY_NUMBERS = 10
CELLS_SEEN = 2000


@dataclass(frozen=True)
class Factor:
    """A factor's values on every row: numbers in one or more columns, or categories."""

    name: str
    values: pd.DataFrame | Categories
    looks_back: bool

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.values, pd.DataFrame)

    @property
    def missing(self) -> Bools:
        if isinstance(self.values, Categories):
            return self.values.data.isna().to_numpy()
        return np.isnan(self.values.to_numpy()).any(axis=1)

    def lagged(self, k: int, lag: Callable[[Any, int], Any]) -> "Factor":
        return Factor(f"lag({self.name}, {k})", lag(self.values, k), looks_back=True)

    def repeated(self, row: int, times: int) -> "Factor":
        """One row's value, over and over."""
        return self.take(np.full(times, row))

    def take(self, rows: slice | Ints) -> "Factor":
        if isinstance(self.values, Categories):
            return replace(self, values=replace(self.values, data=self.values.data.iloc[rows]))
        return replace(self, values=self.values.iloc[rows])

    def agrees(self, other: "Factor", scale: float) -> bool:
        """Whether `other` has our value in each row where we have one, to within rounding."""
        known = ~self.missing
        ours, theirs = (
            values.data.to_numpy(object)[:, None]
            if isinstance(values, Categories)
            else values.to_numpy()
            for values in (self.values, other.values)
        )
        if not known.any() or ours.shape != theirs.shape or other.missing[known].any():
            return not known.any()
        if self.is_numeric and other.is_numeric:
            return np.allclose(ours[known], theirs[known], rtol=1e-8, atol=1e-10 * scale)
        return bool(np.all(ours[known] == theirs[known]))

    @property
    def size(self) -> float:
        """A usual absolute value."""
        if isinstance(self.values, Categories) or self.missing.all():
            return 0.0
        return float(np.nanmedian(np.abs(self.values.to_numpy())))

    def levels(self, used: Bools) -> pd.Index | None:
        """The categories that occur on the `used` rows, in order; None for numbers."""
        if not isinstance(self.values, Categories):
            return None
        levels = pd.Categorical(self.values.data[used]).remove_unused_categories().categories
        if len(levels) > max(used.sum() / 2, 2):
            raise CCPError(
                f"{self.name} has {len(levels)} categories in {used.sum()} rows, and "
                "each would get its own dummy. Make it a number, or leave it out."
            )
        if self.values.levels is None:
            return levels
        places = places_among(self.values.levels, levels)
        if len(unlisted := levels[places < 0]):
            raise CCPError(f"{self.name}: add {listed(unlisted)} to levels=.")
        return levels[places.argsort()]

    def for_patsy(self, used: Bools, levels: pd.Index | None) -> Any:
        """The values on the `used` rows."""
        if not isinstance(self.values, Categories):
            return self.values.to_numpy()[used]
        assert levels is not None
        data = self.values.data[used]
        codes, seen = pd.factorize(data)
        places = places_among(levels, seen)
        if new := [repr(level) for level in seen[places < 0].tolist()]:
            raise CCPError(
                f"{self.name} has a new level, {listed(new)}, for which there is no coefficient. "
                f"The known ones are {listed(map(repr, levels.tolist()))}."
            )
        codes = places[codes]
        return patsy.builtins.C(pd.Categorical.from_codes(codes, levels), self.values.contrast)


def lookalike_doubts(name: str, levels: pd.Index) -> list[str]:
    """Point out levels that differ only in case or spaces."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            spellings.setdefault("".join(level.casefold().split()), []).append(repr(level))
    pairs = [" and ".join(alike) for alike in spellings.values() if len(alike) > 1]
    cure = "Each has its own dummy; if they are one level, mend the spelling."
    return [f"{name} has levels that look alike: {listed(pairs, 3)}. {cure}"] if pairs else []


def is_numbers(text: pd.Series) -> bool:
    """Whether `text` is numbers at heart, though some cells may be marked or be words."""
    cells = [str(cell) for cell in text.iloc[:: len(text) // CELLS_SEEN + 1]]
    plain = [cell for cell in cells if re.fullmatch(_NUMBER, cell)]
    marked = [cell for cell in cells if re.fullmatch(_MARKED, cell)]
    # Labels such as 1st or 2b are marked too, but never beside plain numbers.
    is_measured = plain or any(re.search(r"\d[.,]\d|\d [a-z]$", cell) for cell in marked)
    return len(set(plain)) >= MANY_NUMBERS or bool(is_measured and 2 * len(marked) > len(cells))


def refuse_disguised(name: str, column: pd.Series) -> None:
    """Refuse dates, and numbers stored as text: each value would become its own dummy."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "ifb":
        return
    values = column.dropna()
    kind = types.infer_dtype(values)
    if kind == "boolean" or values.empty:
        return
    if is_numbers(values):
        odd = (value for value in map(str, values) if not re.fullmatch(_NUMBER, value))
        example = clipped(next(odd, str(values.iloc[0])))
        raise CCPError(
            f"{name} holds numbers stored as text, such as {example!r}. "
            f"Convert it with pd.to_numeric, or write C({name}) if they are categories."
        )
    if kind in _DATE_KINDS or all(looks_like_date(str(value)) for value in values.head(500)):
        raise CCPError(
            f"{name} holds dates, and each would get its own dummy. Pass it as time=; "
            "for a trend, add a column of numbers."
        )
