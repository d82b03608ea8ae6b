"""The flags that name dates. Each is read as the file's dates were."""

import argparse
from typing import Any, NamedTuple

import pandas as pd

from ccpstats.io import Request
from ccpstats.io.times import read_label
from ccpstats.time.holidays import is_code


class DateFlags(NamedTuple):
    """Turns those among the `args` into arguments, for the `data` that the `request` read."""

    args: argparse.Namespace
    request: Request
    data: pd.DataFrame

    @property
    def options(self) -> dict[str, Any]:
        """The holidays, and the spans to exclude. A span that lacks an end is open there."""
        spans = [text.split("..", 1) for text in self.args.exclude or []]
        exclude = [(self._label(ends[0]), self._label(ends[-1])) for ends in spans]
        return {"holidays": self._holidays(), "exclude": exclude or None}

    @property
    def of_test(self) -> dict[str, Any]:
        """Those of `ccp_test` and `sctest`."""
        names = "at", "until", "start", "stop"
        return {name: self._label(getattr(self.args, name)) for name in names}

    @property
    def of_effect(self) -> dict[str, Any]:
        """Those of `effect`. A test has had its own."""
        args, unit = self.args, self.args.effect_unit
        if args.command:
            return {}
        if unit is not None and args.unit in self.data:  # the units may be numbers
            unit = next((name for name in self.data[args.unit].unique() if str(name) == unit), unit)
        return {"date": self._label(args.at), "until": self._label(args.until), "unit": unit}

    def listed(self, texts: list[str]) -> list[Any]:
        """The dates of a flag that may be repeated, and may have commas between them."""
        return [read_label(day, self.data, self.request) for day in _split(texts)]

    def _holidays(self) -> Any:
        days = _split(self.args.holidays or [])
        dates = self.listed(days)
        return days[0] if len(days) == 1 and is_code(dates[0]) else dates or None

    def _label(self, text: str | None) -> Any:
        return read_label(text.strip(), self.data, self.request) if text else None


def _split(texts: list[str]) -> list[str]:
    return [day.strip() for text in texts for day in text.split(",")]
