"""Advice is written as Python's arguments, ``min_size=4``. The command prints it as flags."""

import ast
import re
import shlex

_NAMES = (
    "time keep lags alpha min_size max_terms cov_type missing unit weights trials by candidates "
    "family exposure season holidays method test adjust engine exact screen frequency date_format "
    "sheet header_row sep decimal encoding na not_na breaks max_breaks fixed select type at trim "
    "until exclude start stop date"
)
_STRING = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
_VALUE = (
    rf"{_STRING}|{_NUMBER}|True|False|Scan\(noise=False\)|\[(?:(?:{_STRING}|{_NUMBER})(?:, )?)+\]"
)
_NAME = "|".join(_NAMES.split())
# Quoted text is the user's own, and is passed over. Flags have no commas between them.
_ARGUMENT = re.compile(
    rf"(?<![\w)\]`]){_STRING}|(?<![\w(])(?P<name>{_NAME})=(?P<value>{_VALUE})?"
    rf"(?(value)(?:,(?= (?:{_NAME})=(?:{_VALUE})))?)"
)
_OWN_FLAGS = {
    "adjust=True": "--adjust all",
    "adjust=False": "--no-adjust",
    "exact=True": "--exact",
    "screen=False": "--screen 0",
    "test=Scan(noise=False)": "--test scan --no-noise",
}


def with_flags(message: str) -> str:
    """Write each argument in `message` as a shell would take it."""
    return _ARGUMENT.sub(_flags, message)


def _flags(match: re.Match[str]) -> str:
    name, value = match["name"], match["value"]
    if not name or f"{name}={value}" in _OWN_FLAGS:
        return _OWN_FLAGS.get(f"{name}={value}", match[0])
    flag = "--at" if name == "date" else f"--{name.replace('_', '-')}"
    if not value:
        return flag
    try:
        given = ast.literal_eval(value)
    except (ValueError, SyntaxError):  # it was the user's own text after all
        return match[0]
    values = given if isinstance(given, list) else [given]
    texts = [",".join(values)] if name == "adjust" else map(str, values)
    # argparse would take a value that starts with a dash for a flag.
    return " ".join(f"{flag}{'=' if text[:1] == '-' else ' '}{shlex.quote(text)}" for text in texts)
