"""The package's exceptions and its one warning, the pieces of their messages, and simple checks."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any


class CCPError(ValueError):
    """Bad input. The message names the column, term or argument and says what to do."""


class NotAColumn(CCPError):
    """A name that the data lack, whichever of their rows are taken."""


class ReadError(CCPError):
    """A file that cannot be read as a table.

    Attributes
    ----------
    option : str or None
        The argument that can settle it, such as "encoding".
    """

    def __init__(self, message: str = "", option: str | None = None) -> None:
        super().__init__(message)
        self.option = option


class LayoutError(ReadError):
    """The lines make no one table with a row for each time."""


class NumberError(ReadError):
    """A cell among numbers is none, or reads as two different ones."""


class DateError(ReadError):
    """Times that cannot be read, or that read in more than one way."""


class CCPWarning(UserWarning):
    """A doubt about the assumptions. The summary repeats it as a note."""


def warn(*doubts: str) -> None:
    """Warn at the user's line, however deep in the package this is called."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(doubt, CCPWarning, stacklevel=level)


def clipped(text: str, most: int = 120) -> str:
    """Cut a user's long text short for a message."""
    return text if len(text) <= most else text[: most - 3] + "..."


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join `items` for a message, cut short after `most`."""
    names = [clipped(str(item)) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Write "1 row" or "3 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, choices: Iterable[object], kind: str = "columns") -> str:
    """Point to the choice that `name` most resembles, or else list them."""
    by_lower_case = {str(choice).lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"The {kind} are: {listed(map(repr, by_lower_case.values()), 12) or 'none'}."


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
