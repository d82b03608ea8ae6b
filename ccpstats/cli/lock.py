"""Keeping a second job away from a state file."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ccpstats.errors import CCPError


@contextmanager
def locked(state: str) -> Iterator[None]:
    """Hold the lock of a `state` file, or refuse. The system frees it even if the job is killed.

    Saving replaces the state's own file, so the lock is on another one, which stays.
    """
    with open(os.path.realpath(state) + ".lock", "ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise CCPError(
                f"--state {state} is in use by another job. Run this one again after that."
            ) from None
        yield
