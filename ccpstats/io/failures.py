"""What the libraries raise for a file that they cannot read, as an error of ours."""

from collections.abc import Iterator
from contextlib import contextmanager

from ccpstats.errors import CCPError, ReadError

TOO_LARGE = "Keep fewer rows or columns."


@contextmanager
def reading(path: str, kind: str, package: str) -> Iterator[None]:
    """Name the `path`, and the `package` that this `kind` of file needs."""
    try:
        yield
    except CCPError:
        raise
    except ImportError:
        raise ReadError(f"Reading {kind} needs {package}. Run: pip install {package}") from None
    except Exception as error:  # each reader has its own exceptions for a damaged file
        raise ReadError(f"Cannot read {path} as {kind}: {error}") from None
