"""A progress bar that appears only when work drags on and somebody is watching."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

DELAY_SECONDS = 2.0


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_watched() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Counts the steps of one task at a time.

    `show` is True for a bar at once, False for none, and None for a bar after two seconds
    in a terminal or notebook.
    """

    def __init__(self, show: bool | None = False) -> None:
        self.show = show
        self._settings: dict[str, Any] | None = None
        self._bar: Any = None
        self._steps = 0
        self._due = 0.0

    @contextmanager
    def task(self, title: str, unit: str, total: int | None = None) -> Iterator[None]:
        """Run a task. One begun inside another adds its steps to the outer one."""
        if self._settings is not None or not (_is_watched() if self.show is None else self.show):
            yield
            return
        self._settings = {"desc": title, "unit": f" {unit}", "total": total, "leave": False}
        self._steps = 0
        self._due = time.monotonic() + (0 if self.show else DELAY_SECONDS)
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._settings = self._bar = None

    def advance(self, steps: int = 1) -> None:
        self._steps += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif self._settings is not None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            self._bar = tqdm(initial=self._steps, **self._settings)
