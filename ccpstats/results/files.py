"""The file that `save` writes: a zip archive of one JSON document and its arrays.

``result.json`` has the ``format``, the ``class`` and the encoded ``state``. Each array is a
``.npy`` file without objects. The archive's own checksums show damage, but are made afresh when a
file is edited and packed again. So the document has the ``sha256`` of all the rest, which older
files lack.
"""

import hashlib
import io
import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ccpstats.errors import CCPError
from ccpstats.limits import MOST_FILE_BYTES
from ccpstats.results import storage
from ccpstats.results.encoding import Encoder, decode
from ccpstats.version import __version__

DOCUMENT = "result.json"
# Format 3 had no limit, so a large file may unpack past it, to so many times its own size.
MOST_GROWTH = 20


class _TooLarge(CCPError):
    """A small file that would fill the memory."""


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write the `result`. Nothing is written if any part of it cannot be."""
    encode, state = Encoder(), {}
    findings = storage.without_code(vars(result)["_findings"])
    for name, value in (result.__getstate__() | storage.pack({"_findings": findings})).items():
        try:
            state[name] = encode(value)
        except CCPError as error:
            what = "The result" if name == "_findings" else f"The attribute {name!r}"
            raise CCPError(f"{what} cannot be saved: {error}.") from None
    kind = next(
        kind.__name__ for kind in type(result).__mro__ if kind.__module__.startswith("ccpstats.")
    )
    document = {"format": state.pop("format"), "ccpstats": __version__, "class": kind}
    document["state"], members = state, list(map(_as_npy, encode.arrays))
    text = json.dumps(document | {"sha256": _digest(document, members)})
    # Past the limit, `load` opens only what is nearly as large as it unpacks.
    is_small = len(text) + sum(map(len, members)) <= MOST_FILE_BYTES
    method = zipfile.ZIP_DEFLATED if is_small else zipfile.ZIP_STORED
    with replacing(path) as file, zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        archive.writestr(DOCUMENT, text)
        for number, member in enumerate(members):
            archive.writestr(f"{number}.npy", member)


def _as_npy(array: np.ndarray) -> bytes:
    np.save(member := io.BytesIO(), array, allow_pickle=False)
    return member.getvalue()


def _digest(document: dict[str, Any], members: list[bytes]) -> str:
    digest = hashlib.sha256(json.dumps(document, sort_keys=True).encode())
    for member in members:
        digest.update(member)
    return digest.hexdigest()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write a new file beside the old one, and only then put it in its place."""
    target = Path(_checked(path)).resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise CCPError(f"Cannot save to {path}: that must be a file in a folder that exists.")
    draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:  # it would name the draft, of which the user knows nothing
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result or a monitor that its ``save`` method wrote.

    The file is data, and opening it runs nothing. But its formula is Python code, which
    ``predict`` and ``update`` do run, with the modules that it names. So use those only on files
    that you trust.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    The result or the monitor.

    Raises
    ------
    CCPError
        If the file is damaged or was edited, is of another kind, unpacks past the limit for
        files, or is from a newer ccpstats.

    Examples
    --------
    >>> import tempfile
    >>> from ccpstats import datasets, monitor
    >>> nile = datasets.load_nile()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     monitor("volume ~ 1", nile[:25], time="year").save(f"{folder}/nile.ccp")
    ...     load(f"{folder}/nile.ccp").update(nile[25:]).date
    1899
    """
    with open(_checked(path), "rb") as file:
        if (start := file.read(2)) and start[0] == 0x80:
            raise CCPError(
                f"{path} looks like a pickle, which load() never opens. If you trust it, open it "
                "with pickle.load, and save() the result."
            )
        try:
            with zipfile.ZipFile(file) as archive:
                _check_size(archive, os.fstat(file.fileno()).st_size)
                return _read(archive)
        except (storage.NewerFormat, _TooLarge) as error:
            raise CCPError(f"{path}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # damage shows in as many ways as there are readers
            raise CCPError(
                f"{path} is damaged or was edited, or is not a file that ccpstats saved. Restore "
                "it from a copy, or run the analysis again."
            ) from error


def _check_size(archive: zipfile.ZipFile, file_size: int) -> None:
    size = sum(member.file_size for member in archive.infolist())
    if size > max(MOST_FILE_BYTES, MOST_GROWTH * file_size):
        raise _TooLarge(f"It unpacks to {size:,} bytes, and the limit is {MOST_FILE_BYTES:,}.")


def _from_npy(member: bytes) -> np.ndarray:
    """Check the header first, since numpy sets aside as much memory as that asks for."""
    npy, stream = np.lib.format, io.BytesIO(member)
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    if math.prod(shape) * dtype.itemsize > len(member):
        raise ValueError("An array is shorter than its header says.")
    return npy.read_array(io.BytesIO(member), allow_pickle=False)


def _read(archive: zipfile.ZipFile) -> Any:
    document = json.loads(archive.read(DOCUMENT))
    storage.require_known(document["format"])
    count = sum(name.endswith(".npy") and "/" not in name for name in archive.namelist())
    members = [archive.read(f"{number}.npy") for number in range(count)]
    if (stated := document.pop("sha256", None)) and stated != _digest(document, members):
        raise ValueError("The checksum is not that of the contents.")
    arrays = list(map(_from_npy, members))
    state = {name: decode(value, arrays.__getitem__) for name, value in document["state"].items()}
    result: Any = object.__new__(storage.RESULTS[document["class"]])
    result.__setstate__(state | {"format": document["format"]})
    return result


def _checked(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise CCPError(f"path must be a file's name, not a {type(path).__name__}.")
    return os.path.expanduser(path)
