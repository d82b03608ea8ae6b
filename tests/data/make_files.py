"""Save results of every kind, with what they showed: ``make_files.py lowest``, or ``newest``.

Run it under the lowest supported versions of the dependencies, or under the newest.
"""

import json
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import ccpstats

KINDS = ["panel", "belts", "lags, zone", "ccp_test", "breakpoints", "sctest", "counts", "ccp_by"]

if __name__ == "__main__":
    from make_pickle import results

    warnings.simplefilter("ignore", ccpstats.CCPWarning)
    made = results()
    path = (
        Path(__file__).parent / f"format{made['panel'].__getstate__()['format']}-{sys.argv[1]}.zip"
    )
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        archive.comment = f"numpy {np.__version__}, pandas {pd.__version__}".encode()
        for name in [*KINDS, "monitor", "cusum", "restarts"]:
            with tempfile.TemporaryDirectory() as folder:
                made[name].save(Path(folder) / name)
                archive.write(Path(folder) / name, f"{name}.ccp")
            archive.writestr(f"{name}.json", json.dumps(made[name].to_dict()))
