"""Store the statsmodels fits that a release hands out, with what they predict.

Unlike a result, a fit's pickle names our classes by their modules. Run this under that release.
"""

import gzip
import pickle
import sys
import warnings

import ccpstats as c

if __name__ == "__main__":
    warnings.simplefilter("ignore", c.CCPWarning)
    belts = c.datasets.load_seatbelts()
    linear = c.breakpoints("rear ~ bs(front, df=3) + poly(kms, 2)", belts, time="month")
    counts = c.ccp("VanKilled ~ PetrolPrice", belts, time="month", exposure="kms")
    fits = {"ols": linear.ols(0), "glm": counts.glm(0)}
    stored = {
        name: {"fit": pickle.dumps(fit, protocol=4), "predicted": list(fit.predict(belts[5:8]))}
        for name, fit in fits.items()
    }
    with gzip.open(sys.argv[1], "xb") as file:
        pickle.dump(stored, file, protocol=4)
