"""Store one result of each kind, in the current format, for later releases to open."""

import pickle
from pathlib import Path

import ccpstats
from ccpstats.results.base import FORMAT

if __name__ == "__main__":
    nile = ccpstats.datasets.load_nile()
    stored = {
        name: getattr(ccpstats, name)("volume ~ 1", nile, time="year")
        for name in ("ccp", "ccp_test", "breakpoints", "sctest")
    }
    stored["loss"] = ccpstats.ccp("volume ~ 1", nile, method="loss", test="resample")
    stored["ccp_by"] = ccpstats.ccp_by("volume ~ 1", nile.assign(g=1), "g", time="year")
    for results in stored.values():
        results.summary()
    with (Path(__file__).parent / f"format{FORMAT}.pickle").open("xb") as file:
        pickle.dump(stored, file)
