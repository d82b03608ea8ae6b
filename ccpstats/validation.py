"""Checks on single arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from ccpstats.errors import CCPError, listed


def check_count(value: Any, name: str, least: int = 0) -> int:
    """Return a whole number of at least `least` as Python's own, which cannot overflow."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise CCPError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def check_fraction(value: Any, name: str, below: float = 1) -> None:
    """Require a number strictly between 0 and `below`."""
    if not (isinstance(value, Real) and 0 < float(value) < below):
        raise CCPError(f"{name} must be a number between 0 and {below}, not {value!r}.")


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return the one of `choices` that `value` spells, in upper or lower case."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise CCPError(f"{name} must be one of {listed(map(repr, choices))}, not {value!r}.")


def check_flag(value: Any, name: str) -> None:
    """Require True, False or None."""
    if value is not None and value not in (True, False):
        raise CCPError(f"{name} must be True, False or None, not {value!r}.")
