import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ccpstats.explain.events import MOST_DATES_APART, Move, Origin, gather_events

DATES = np.arange(300)


def origin(variable, row, doubt=0, last=None):
    return Origin(variable, row, row - doubt, row + doubt, 0, 0.01, "step", last)


def move(variable, row, doubt=0):
    return Move(variable, row, row - doubt, row + doubt)


def names(origins, moves=(), dates=DATES):
    events, unexplained = gather_events(origins, moves, dates)
    return [(e.origin_names, e.follower_names) for e in events], [m.variable for m in unexplained]


def test_sharp_dates_are_told_apart_and_vague_ones_are_not():
    assert names([origin("b", 120), origin("a", 100)])[0] == [(("a",), ()), (("b",), ())]
    assert names([origin("b", 120, 16), origin("a", 100)])[0] == [(("a", "b"), ())]


def test_a_vague_date_does_not_join_two_sharp_ones():
    events, _ = names([origin("a", 100), origin("vague", 130, 50), origin("b", 140)])
    assert events == [(("a",), ()), (("vague", "b"), ())]


def test_the_gap_counts_dates_where_rows_share_them():
    assert len(names([origin("a", 100), origin("b", 120)], dates=DATES // 10)[0]) == 1


def test_a_move_follows_the_nearest_origin_that_is_under_way():
    origins = [origin("a", 100, last=130), origin("b", 200)]
    moves = [move("a", 101), move("late", 128), move("vague", 170, 80), move("alone", 260)]
    assert names(origins, moves) == ([(("a",), ("late",)), (("b",), ("vague",))], ["alone"])


@given(st.lists(st.tuples(st.integers(30, 260), st.integers(0, 30)), max_size=12))
def test_each_origin_is_in_one_event_with_only_those_that_fall_with_it(dated):
    origins = [origin(f"v{number}", *pair) for number, pair in enumerate(dated)]
    events, _ = gather_events(origins, [], DATES)
    assert sorted(o for event in events for o in event.origins) == sorted(origins)
    starts = [event.origins[0].row for event in events]
    assert starts == sorted(starts)
    for event in events:
        gap = max(o.lower for o in event.origins) - min(o.upper for o in event.origins)
        assert gap <= MOST_DATES_APART
