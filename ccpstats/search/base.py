"""What a search is given and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from ccpstats import tuning
from ccpstats.arrays import Floats, Ints
from ccpstats.intervals import Interval
from ccpstats.invariance import Tester


@dataclass(frozen=True)
class Problem:
    """The tests to run, their level, and the shortest regime in rows.

    `dates` are those of the model's own shifts, which may be closer together.
    """

    tester: Tester
    alpha: float
    min_size: int
    dates: tuple[int, ...] = ()

    def dates_in(self, interval: Interval) -> list[int]:
        return [row for row in self.dates if row in interval.interior(1)]

    @property
    def whole(self) -> Interval:
        return self.tester.sample.whole

    @property
    def dating_level(self) -> float:
        """Lenient, so that the mechanism is seldom rejected on either side of its own change."""
        return self.alpha / tuning.DATING_LENIENCY

    def both_pass(self, interval: Interval, row: int, level: float) -> bool:
        """Whether each side of `row` has a stable subset."""
        return all(self.tester.passes(side, level) for side in interval.split(row))

    def stable_across(self, interval: Interval, row: int) -> Ints:
        """The subsets that are stable on each side of `row`."""
        return self.tester.accepted(interval.split(row), self.dating_level)

    def dating_subsets(self, interval: Interval, row: int) -> Ints:
        """The subsets that date a change at `row`: the stable ones, or else the least unstable."""
        stable = self.stable_across(interval, row)
        return stable if len(stable) else self.tester.shortlist(interval)


class Evidence(NamedTuple):
    """The test that decides whether a change is causal, and how many such tests share alpha."""

    interval: Interval
    at: int | None
    tests: int


class Curve(NamedTuple):
    """The causal stability loss at each row that was tried."""

    rows: Ints
    values: Floats

    @property
    def best(self) -> int:
        return int(self.rows[self.values.argmin()])


@dataclass(frozen=True)
class Segmentation:
    """Sorted causal change points, with the tests and loss curves that a method made for rows."""

    points: list[int]
    evidence: dict[int, Evidence] = field(default_factory=dict)
    curves: dict[int, Curve] = field(default_factory=dict)

    def around(self, row: int, whole: Interval) -> Interval:
        """The rows between the points on either side of `row`."""
        points = sorted({*self.points, row})
        return whole.around(points)[points.index(row)]


class Method(ABC):
    """A search's options."""

    default_test: ClassVar[str] = "chow"
    default_min_size: ClassVar[float] = 0.1
    serves_glms: ClassVar[bool] = False

    @property
    @abstractmethod
    def title(self) -> str:
        """The method's name in a summary."""

    @property
    def dates_without(self) -> tuple[str, ...]:
        """The settings that have no say in the dates that it finds."""
        return ()

    @abstractmethod
    def search(self, problem: Problem, candidates: list[int]) -> Segmentation:
        """Find the causal change points. Only pruning is given `candidates`."""

    def evidence(self, problem: Problem, found: Segmentation, row: int) -> Evidence:
        """Choose the test to report for a change at `row`, causal or not."""
        if row in found.evidence:
            return found.evidence[row]
        return Evidence(found.around(row, problem.whole), row, 1)
