"""The package's one exception and one warning."""

import difflib
from collections.abc import Iterable


class CCPError(ValueError):
    """Bad input. The message names the column, term or argument and says what to do."""


class CCPWarning(UserWarning):
    """A doubt about the assumptions. The summary repeats it as a note."""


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
