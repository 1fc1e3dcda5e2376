from collections import Counter
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from qagent.core.lane_type import CONSUMER
from qagent.core.memory.room import Room
from qagent.core.scheduling.model import LaneView, Policy, Snapshot, Wait
from qagent.core.scheduling.plan import plan

NOW = 1000.0
LATE = NOW - 11


def lane(name, need, wanted=20, workers=0, **rest):
    return LaneView(name, ord(name[0]), workers, wanted, depth=100, need=need, **rest)


def decide(lanes, free, reserved=0, newest_task=NOW - 1, now=NOW, **rest):
    occupied = sum(each.workers for each in lanes)
    room = Room(free, reserved)
    return plan(Snapshot(Policy(20), lanes, occupied, room, newest_task, **rest), now)


def started(*arguments, **options):
    return Counter(start.lane.name for start in decide(*arguments, **options).starts)


def test_starts_stop_where_the_reservations_reach_the_headroom():
    decided = decide([lane("a", 300)], free=1024, reserved=200)
    assert (len(decided.starts), decided.waits) == (2, {"a": Wait.MEMORY})


def test_a_small_lane_uses_what_a_large_one_cannot():
    assert started([lane("big", 900), lane("small", 100)], free=350) == {"small": 3}


def test_lanes_keep_their_shares_when_memory_holds_fewer_workers_than_the_pool():
    lanes = [replace(lane("a", 100), depth=300), lane("b", 100)]
    assert started(lanes, free=450) == {"a": 3, "b": 1}


def test_one_task_may_always_start_while_none_runs_and_memory_is_free():
    lanes = [lane("a", 900), lane("b", 900)]
    assert started(lanes, free=10, newest_task=None).total() == 1
    assert started(lanes, free=10, reserved=500, newest_task=None).total() == 1
    assert not started(lanes, free=0, newest_task=None)
    assert not started(lanes, free=10)


def test_consumers_do_not_overdraw_one_after_another():
    first, second = (lane(name, 900, type=CONSUMER, least=2) for name in "ab")
    assert started([first, second], free=100, newest_task=None) == {"a": 1}
    assert not started([replace(first, workers=1), second], 100, reserved=890, newest_task=None)


def test_an_overdue_large_lane_holds_back_small_ones_but_not_a_minimum():
    lanes = [lane("big", 900, waiting_since=LATE), lane("small", 100, workers=5)]
    assert not started(lanes, free=450)
    assert started([*lanes, lane("c", 100, wanted=1, type=CONSUMER, least=1)], 450) == {"c": 1}


def test_memory_that_has_gathered_goes_to_the_lane_it_gathered_for():
    lanes = [lane("big", 900, waiting_since=LATE), lane("small", 100, workers=1, priority=1)]
    assert started(lanes, free=950, overdue_turn=False) == {"big": 1}


def test_small_lanes_are_not_held_back_behind_a_task_that_never_ends():
    lanes = [lane("big", 900, waiting_since=LATE), lane("small", 100, workers=1)]
    assert started(lanes, free=450, newest_task=NOW - 60) == {"small": 4}


def test_small_lanes_are_not_held_back_for_a_consumer_that_could_not_start_anyway():
    lanes = [lane("c", 900, type=CONSUMER, least=1, waiting_since=LATE), lane("small", 100)]
    assert started(lanes, free=100, reserved=400, newest_task=None) == {"small": 1}


def test_lower_priority_gives_way_only_when_that_would_make_room():
    big = lane("big", 400, workers=1, priority=1)
    assert not started([big, lane("small", 100, workers=3)], free=150)
    assert started([big, lane("small", 100, workers=1)], free=150) == {"small": 1}


def test_lower_priority_still_runs_once_it_is_overdue():
    lanes = [lane("big", 400, workers=1, priority=1), lane("small", 100, workers=3)]
    assert started([*lanes, lane("late", 100, waiting_since=LATE)], free=150) == {"late": 1}


def started_inside_the_buffer(lanes, bearable, free=-50, newest_task=NOW - 1):
    room = Room(free, bearable=bearable, crowded=True)
    snapshot = Snapshot(Policy(20), lanes, sum(each.workers for each in lanes), room, newest_task)
    return Counter(start.lane.name for start in plan(snapshot, NOW).starts)


def test_minimums_and_first_workers_start_while_the_host_can_bear_them():
    lanes = [lane("a", 30), lane("b", 30, workers=1), lane("c", 30, type=CONSUMER, least=2)]
    assert started_inside_the_buffer(lanes, 300) == {"a": 1, "c": 2}
    assert started_inside_the_buffer(lanes, 70) == {"c": 2}
    assert not started_inside_the_buffer(lanes, 20)


def test_on_a_crowded_host_a_lane_that_cannot_fit_neither_starts_nor_holds_others_back():
    lanes = [lane("big", 400, waiting_since=LATE), lane("small", 100)]
    assert started_inside_the_buffer(lanes, 300, free=220, newest_task=None) == {"small": 2}


def test_first_workers_leave_memory_to_gather_for_an_overdue_lane():
    big = lane("big", 250, waiting_since=LATE)
    lanes = [big, lane("a", 100, workers=1), lane("b", 100)]
    assert not started_inside_the_buffer(lanes, 200, free=120)
    assert started_inside_the_buffer([big, lane("b", 100)], 300, free=220) == {"big": 1}


LANES = st.lists(
    st.builds(
        lane,
        st.sampled_from("abcdef"),
        need=st.integers(1, 600),
        wanted=st.integers(0, 6),
        workers=st.integers(0, 3),
        priority=st.integers(0, 2),
        waiting_since=st.sampled_from([None, NOW, LATE]),
    ),
    unique_by=lambda each: each.name,
)


@given(LANES, st.integers(-100, 2000), st.integers(0, 500), st.sampled_from([None, NOW, 0.0]))
def test_only_a_lone_task_ever_overdraws(lanes, free, reserved, newest_task):
    starts = decide(lanes, free, reserved, newest_task).starts
    if starts and sum(start.lane.need for start in starts) > free - reserved:
        assert (len(starts), newest_task) == (1, None)
        assert free > 0
    given = Counter(start.lane.name for start in starts)
    assert all(given[each.name] <= each.wanted for each in lanes)


@given(st.integers(101, 2000), st.lists(st.integers(1, 40), min_size=1, max_size=8))
def test_a_large_lane_is_served_whatever_small_jobs_keep_arriving(need, durations):
    running = []  # start and end
    for now in range(200):
        running = [job for job in running if job[1] > now]
        lanes = [lane("small", 100, workers=len(running))]
        lanes += [lane("big", need, waiting_since=5.0)] * (now >= 5)
        newest = max((job[0] for job in running), default=None)
        given = started(lanes, 1000 - 100 * len(running), newest_task=newest, now=now)
        if given["big"]:
            return
        running += [
            (now, now + durations[(now + n) % len(durations)]) for n in range(given["small"])
        ]
    raise AssertionError("the large lane starved")
