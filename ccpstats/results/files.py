"""The file that `save` writes: a zip archive of one JSON document and its arrays.

``result.json`` has the ``format``, the ``class`` and the encoded ``state``. Each array is a
``.npy`` file without objects. The archive's checksums show any damage.
"""

import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ccpstats.errors import CCPError
from ccpstats.results import storage
from ccpstats.results.encoding import Encoder, decode
from ccpstats.version import __version__

DOCUMENT = "result.json"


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
        own.__name__ for own in type(result).__mro__ if own.__module__.startswith("ccpstats.")
    )
    document = {"format": state.pop("format"), "ccpstats": __version__, "class": kind}
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(DOCUMENT, json.dumps(document | {"state": state}))
        for number, array in enumerate(encode.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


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
    finally:
        draft.unlink(missing_ok=True)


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
        If the file is damaged, is of another kind, or is from a newer ccpstats.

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
                return _read(archive)
        except storage.NewerFormat as error:
            raise CCPError(f"{path}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:  # damage shows in as many ways as there are readers
            raise CCPError(
                f"{path} is damaged, or is not a file that ccpstats saved. Restore it from a "
                "copy, or run the analysis again."
            ) from error


def _read(archive: zipfile.ZipFile) -> Any:
    def array(number: int) -> np.ndarray:
        # Read to its end, where the checksum is compared.
        return np.lib.format.read_array(
            io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False
        )

    document = json.loads(archive.read(DOCUMENT))
    storage.require_known(document["format"])
    state = {name: decode(value, array) for name, value in document["state"].items()}
    result: Any = object.__new__(storage.RESULTS[document["class"]])
    result.__setstate__(state | {"format": document["format"]})
    return result


def _checked(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise CCPError(f"path must be a file's name, not a {type(path).__name__}.")
    return os.path.expanduser(path)
