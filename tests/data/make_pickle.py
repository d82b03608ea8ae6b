"""Store results of every kind in the current format, with what they showed, for later releases.

Each is stored twice: as returned, and after its summary has filled in the lazy tables.
"""

import gzip
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ccpstats as c

BELTS = "np.log(rear) ~ np.log(front) + np.log(kms)"


def results():
    nile, belts = c.datasets.load_nile(), c.datasets.load_seatbelts()
    story = c.simulation.scenario("experiment3").simulate(200, seed=0)
    zoned = story.set_axis(pd.date_range("2021-03-25", periods=200, freq="h", tz="Europe/Paris"))
    gappy = story.assign(x1=story.x1.mask(story.index == 9), g=np.arange(200) % 2, h="a")
    flow = {"formula": "volume ~ 1", "data": nile, "time": "year"}
    firms = c.simulation.panel(seed=0).query("firm < 'firm12' and 2000 < year < 2018")
    panel = {"formula": "sales ~ price", "data": firms, "time": "year"}
    return {
        "panel": c.ccp(**panel, unit="firm"),
        "panel breaks": c.breakpoints(**panel, unit="firm"),
        "dates' means": c.ccp(**panel, method="prune"),
        "trials": c.ccp("VanKilled ~ 1", belts, trials="drivers", adjust=False),
        "belts": c.ccp(BELTS, belts, time="month", keep="C(month_of_year)"),
        "lags, zone": c.ccp("y ~ x1 + x2 + x3", zoned, lags=1, cov_type="HAC"),
        "spline, gap": c.ccp("y ~ bs(x1, df=3) + x2", gappy, test=c.Scan(noise=False), max_terms=1),
        "prune": c.ccp("y ~ .", story, method="prune"),
        "candidates": c.ccp(**flow, method=c.Prune([1899, 1940]), test=c.Chow()),
        "loss": c.ccp(**flow, method=c.Loss(step=2), test=c.Resample(draws=99)),
        "binseg": c.ccp(**flow, method=c.BinSeg(prune=False)),
        "seeded": c.ccp(**flow, method=c.SeededBinSeg(decay=0.6)),
        "ccp_test": c.ccp_test("y ~ .", zoned, at=zoned.index[40], lags=1, max_terms=2),
        "breakpoints": c.breakpoints("y ~ cr(x1, df=3) + x2", zoned, lags=1, cov_type="HC"),
        "sctest": c.sctest("y ~ x1", zoned, type="Chow", at=zoned.index[40]),
        "adjusted": c.ccp("y ~ x1 + x2", story.assign(y=story.y.mask(story.index == 9, 9999))),
        "counts": c.ccp("VanKilled ~ 1", belts, time="month", exposure="kms"),
        "trend": c.ccp("drivers ~ 1", belts, time="month"),
        "season": c.ccp("y ~ x1", zoned, season=24, holidays=["2021-03-28"]),
        "screened": c.ccp("y ~ .", story, screen=2),
        "fixed": c.breakpoints("y ~ x1", story, fixed="x2", select="sequential"),
        "monitor": c.monitor("volume ~ 1", nile[:25], time="year").update(nile[25:27]),
        "cusum": c.monitor("volume ~ 1", nile[:25], type="OLS-CUSUM").update(nile[25:]),
        "restarts": c.monitor("y ~ x1 + x2", zoned[:40], lags=1, restart=True).update(
            zoned[40:60].assign(y=zoned.y + 50 * (zoned.index >= zoned.index[50]))
        ),
        "ccp_by": c.ccp_by(
            "y ~ x1 + x2", gappy.assign(g=gappy.g.mask(gappy.index == 0)), ["g", "h"]
        ),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", c.CCPWarning)
    stored = {}
    for name, result in results().items():
        fresh = pickle.dumps(result, protocol=4)
        shown = {"summary": str(result.summary()), "shown": result.to_dict()}
        stored[name] = {"fresh": fresh, "used": pickle.dumps(result, protocol=4), **shown}
    path = Path(__file__).parent / f"format{result.__getstate__()['format']}-all.pickle.gz"
    with gzip.open(path, "xb") as file:
        pickle.dump(stored, file, protocol=4)
