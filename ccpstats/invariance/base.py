"""What a test must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from ccpstats.arrays import Floats, Ints
from ccpstats.inference import Sample
from ccpstats.intervals import Interval

# Log p-values of numbered subsets on an interval, for a change at a known row or anywhere.
LogPvalues = Callable[[Interval, Ints, int | None], Floats]


class InvarianceTest(ABC):
    """A test's options. Binding them to a sample gives the function that runs it."""

    serves_glms: ClassVar[bool] = False
    takes_cov_type: ClassVar[bool] = False

    @property
    @abstractmethod
    def title(self) -> str:
        """The test's name in a summary."""

    @property
    def compares_noise(self) -> bool:
        return True

    @property
    def searches_dates(self) -> bool:
        """Whether, given no date, it looks all over the interval and not just at the midpoint."""
        return True

    @abstractmethod
    def bind(self, sample: Sample) -> LogPvalues:
        """Prepare to test subsets of `sample`."""
