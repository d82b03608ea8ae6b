"""Store monitors in mid-watch, with the rows that follow. Run it under the release of format 2."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from ccpstats import monitor


def stored(change, stop, dated=False, **options):
    x, e, u = np.random.default_rng(0).standard_normal((3, change + 60))
    k = np.arange(len(x))
    y = 10 + x + e + 4 * (k >= change)
    data = pd.DataFrame({"x": x + 5, "y": y, "z": y + u + 6 * (k >= 130)})
    if dated:
        data["day"], options["time"] = pd.date_range("2020-01-01", periods=len(x)), "day"
    watch = monitor("y ~ x + z" if dated else "y ~ x", data[:100], **options).update(data[100:stop])
    stored = {"monitor": pickle.dumps(watch, protocol=4), "shown": watch.to_dict()}
    stored |= {"process": watch.process, "rest": data[stop:]}
    # A thinned path no longer has the rows, and so the change is dated to the first one after it.
    row = stop if stop > 1124 else change if watch.date is None else watch.date
    return stored | {"date": data["day"][row] if dated else row}


if __name__ == "__main__":
    monitors = {
        "dated": stored(200, 202, dated=True, lags=1),
        "counted": stored(200, 202),
        "long": stored(1200, 1202),
        "rung": stored(200, 230),
        "classical": stored(200, 202, type="OLS-CUSUM"),
    }
    with gzip.open(Path(__file__).parent / "format2-monitors.pickle.gz", "xb") as file:
        pickle.dump(monitors, file, protocol=4)
