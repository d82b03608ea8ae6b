"""The moves of the partition search, apart from any test."""

from ccpstats.intervals import Interval
from ccpstats.search.partition import FewestRegimes


def test_points_too_close_to_be_dated_again_stay():
    search = FewestRegimes(
        Interval(0, 12),
        passes=lambda interval, level: False,
        stability=lambda interval: -9.0,
        locate=lambda interval: interval.interior(10)[0],
        has_room=lambda interval: bool(interval.interior(10)),
        alpha=0.05,
    )
    assert search.improve([3, 6, 9]) == [3, 6, 9]
