"""The paper's test: compare the coefficients on two sides of one split.

References
----------
Chow (1960), for the test.
Huang, Peters and Pfister (2024), for its use at the midpoint.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ccpstats.arrays import Floats, Ints
from ccpstats.inference import Sample
from ccpstats.inference.chow import f_statistics
from ccpstats.inference.robust import NoiseModel
from ccpstats.intervals import Interval
from ccpstats.invariance.base import InvarianceTest, LogPvalues


@dataclass(frozen=True)
class Chow(InvarianceTest):
    """Chow's F test at a known date, or else at the interval's midpoint.

    A side with no more rows than coefficients gets the test's predictive form.

    Examples
    --------
    >>> from ccpstats import ccp_test, datasets
    >>> ccp_test("volume ~ 1", datasets.load_nile(), time="year", test=Chow()).pvalue < 0.001
    True
    """

    serves_glms: ClassVar[bool] = True
    takes_cov_type: ClassVar[bool] = True

    @property
    def title(self) -> str:
        return "Chow"

    @property
    def compares_noise(self) -> bool:
        return False

    @property
    def searches_dates(self) -> bool:
        return False

    def bind(self, sample: Sample) -> LogPvalues:
        return partial(_log_pvalues, NoiseModel(sample))


def _log_pvalues(noise: NoiseModel, interval: Interval, subsets: Ints, at: int | None) -> Floats:
    split = np.array([interval.midpoint if at is None else at])
    return f_statistics(noise, interval, subsets, split).log_pvalues()[:, 0]
