"""Consumers and tasks under one cap, round by round."""

from collections import Counter
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from qagent.core.lane_type import CONSUMER
from qagent.core.memory.room import Room
from qagent.core.scheduling.model import LaneView, Policy, Snapshot
from qagent.core.scheduling.plan import plan

NOW = 100.0


def consumer(name, workers, target=None, depth=100, **more):
    target = workers if target is None else target
    more = {"needed": target, "type": CONSUMER, **more}
    return LaneView(name, ord(name[0]), workers, target - workers, depth, **more)


def task(name, wanted, workers=0, depth=100, **more):
    return LaneView(name, ord(name[0]), workers, wanted, depth, **more)


def stops(*lanes, ordered=False, empty=0, **more):
    occupied = sum(lane.workers for lane in lanes)
    snapshot = Snapshot(Policy(occupied + empty, ordered), lanes, occupied, **more)
    return Counter(stop.lane for stop in plan(snapshot, NOW).stops)


def settle(*lanes):
    """The sizes after each round of stops and the starts that follow, until nothing moves."""
    policy, sizes = Policy(sum(lane.workers for lane in lanes)), []

    def moved(lanes, by):
        return [
            replace(lane, workers=lane.workers + by[lane.name], wanted=lane.wanted - by[lane.name])
            for lane in lanes
        ]

    while stopped := stops(*lanes):
        lanes = moved(lanes, Counter({name: -count for name, count in stopped.items()}))
        starts = plan(Snapshot(policy, lanes, policy.pool_size - stopped.total()), NOW).starts
        lanes = moved(lanes, Counter(start.lane.name for start in starts))
        sizes.append([lane.workers for lane in lanes])
        assert len(sizes) <= policy.pool_size, f"never settles: {sizes}"
    return sizes


def test_a_minimum_is_served_before_any_priority():
    assert stops(consumer("a", 4, priority=9), consumer("b", 0, 3, least=2)) == {"a": 2}


def test_no_lane_is_taken_below_its_minimum():
    assert not stops(consumer("a", 4, least=4), task("t", 5, priority=9, waiting_since=0))


def test_a_lane_past_max_wait_gets_a_slot_from_a_higher_priority():
    busy = consumer("a", 4, priority=9)
    assert not stops(busy, task("t", 5, waiting_since=NOW - 9))
    assert stops(busy, task("t", 5, waiting_since=NOW - 10)) == {"a": 1}


def test_nothing_is_stopped_while_a_slot_is_coming_free():
    assert not stops(consumer("a", 4), task("t", 1, waiting_since=0), freeing=1)


def test_a_last_worker_goes_last_and_only_after_its_turn():
    late = task("t", 1, waiting_since=0)
    assert stops(consumer("a", 1), consumer("b", 2, priority=9), late) == {"b": 1}
    assert stops(consumer("a", 1), late) == {"a": 1}
    assert not stops(consumer("a", 1, protected=1), late)


def test_a_last_worker_is_kept_in_a_shortage_that_its_end_would_not_mend():
    lanes = consumer("a", 1, need=30), task("t", 1, waiting_since=0, need=20)
    assert not stops(*lanes, empty=1, room=Room(-100))
    assert stops(*lanes, empty=1, room=Room(-5)) == {"a": 1}


def test_idle_workers_go_at_once_and_only_as_many_as_are_wanted():
    idle = consumer("a", 5, needed=1, idle=4, priority=9, gave_way_at=NOW)
    assert stops(idle, task("t", 9)) == {"a": 4}
    assert stops(idle, task("t", 2)) == {"a": 2}
    assert not stops(idle)


def test_a_worker_whose_job_is_all_that_is_left_is_not_signalled_for_a_share():
    assert stops(consumer("a", 4, depth=0), consumer("b", 1, 4))
    assert not stops(consumer("a", 4, depth=0, finishing=True), consumer("b", 1, 4))


def test_a_shortage_takes_workers_one_at_a_time_and_never_the_last():
    lanes = consumer("a", 3), consumer("b", 1), consumer("c", 2, least=2), task("t", 0, 2)
    assert stops(*lanes, room=Room(0, shed=True)) == {"a": 1}
    assert not stops(consumer("a", 3, gave_way_at=NOW), room=Room(0, shed=True))


def test_a_target_held_up_by_a_cooldown_takes_nothing():
    assert not stops(consumer("a", 5, needed=1), consumer("b", 1, 5, needed=1, priority=9))


def test_a_higher_priority_takes_all_but_the_last_worker():
    assert settle(consumer("a", 6), consumer("b", 0, 6, priority=1)) == [[1, 5]]


def test_equal_priorities_share_by_depth_and_weight():
    assert settle(consumer("a", 8), consumer("b", 0, 8, depth=300))[-1] == [3, 5]
    assert settle(consumer("a", 8), task("t", 50, weight=3))[-1] == [3, 5]


def test_ordered_sharing_favours_the_earlier_lane():
    assert stops(consumer("a", 1, 4), consumer("b", 3), ordered=True) == {"b": 2}
    assert not stops(consumer("a", 3), consumer("b", 1, 4), ordered=True)


def test_depths_that_waver_move_nothing():
    for a, b in ((100, 130), (130, 100), (100, 100)):
        assert not stops(consumer("a", 3, 5, depth=a), consumer("b", 2, 5, depth=b))


def test_shares_are_not_revised_again_within_the_interval():
    assert not stops(consumer("a", 6, gave_way_at=NOW - 9), consumer("b", 0, 6, priority=1))


def test_shares_are_not_revised_when_memory_is_what_is_short():
    assert not stops(consumer("a", 6), consumer("b", 1, 6, priority=1), empty=1, room=Room(0))


@given(
    st.lists(
        st.tuples(*(st.integers(*span) for span in ((1, 6), (0, 6), (1, 500), (0, 2), (0, 1)))),
        min_size=2,
        max_size=5,
    )
)
def test_rebalancing_always_comes_to_rest_and_leaves_lower_priorities_a_worker_or_half(rows):
    lanes = [
        consumer("abcde"[n], workers, workers + more, depth, priority=priority, least=least)
        for n, (workers, more, depth, priority, least) in enumerate(rows)
    ]
    for sizes in settle(*lanes):
        assert sum(sizes) == sum(lane.workers for lane in lanes)
        assert all(size >= lane.least for size, lane in zip(sizes, lanes, strict=True))
        top = max(lane.priority for lane in lanes)
        assert all(size for size, lane in zip(sizes, lanes, strict=True) if lane.priority == top)
        lower = [size for size, lane in zip(sizes, lanes, strict=True) if lane.priority < top]
        assert all(lower) or sum(lower) >= sum(sizes) // 2
