import pytest
from hypothesis import given
from hypothesis import strategies as st

from qagent.core.lane_type import TASK
from qagent.core.lanes import ages
from qagent.core.lanes.ages import MessageAges
from qagent.core.lanes.state import JobDropped
from qagent.core.reading import Trouble
from tests.core.lanes.bench import Bench


def at_work(workers=1, **more):
    """A lane whose workers have all taken a message, and whose queue is empty."""
    bench = Bench()
    bench.run(2.5, workers, **more)
    assert bench.size == workers
    return bench


def test_events_are_believed_before_counts():
    bench = at_work(2, unacked=0)
    bench.say(1, "received")
    bench.say(2, "received")
    bench.say(2, "handled")
    bench.run(1, 0, 7)
    assert (bench.seen.busy, [each.id for each in bench.seen.idle]) == (1, [2])


def test_counts_are_believed_before_the_depth():
    bench = at_work(3, unacked=0)
    assert bench.run(1000, 0, 2) == 3
    assert (bench.seen.busy, bench.seen.idle, bench.seen.sure) == (2, [], True)


def test_one_count_of_zero_is_not_believed():
    bench = at_work(unacked=0)
    bench.run(1, 0, 1)
    assert [bench.run(0.25, 0, 0) and len(bench.seen.idle) for _ in range(2)] == [0, 1]


def test_a_count_that_may_be_stale_keeps_a_worker_and_proves_none_idle():
    bench = at_work(unacked=0, exact=False)
    assert bench.run(1000, 0, 1, exact=False) == 1
    assert bench.run(60, 0, 0, exact=False) == 1
    assert not bench.lane.evidence.surely_idle(bench.lane.workers[1])
    assert bench.run(60, 0, 0, exact=False) == 0


def test_a_worker_whose_job_outlasts_its_reservation_is_never_known_to_be_idle():
    bench = at_work(unacked=0)
    bench.run(85, 0, 1)
    bench.run(5, 0, 1, expiring=True)
    assert bench.run(300, 1, 0, expiring=True) == bench.starts == 1  # a second would repeat it
    bench.run(1, 0, 0)
    assert not bench.lane.evidence.surely_idle(bench.lane.workers[1])


def test_a_job_that_the_source_never_counts_as_in_hand_is_not_killed_either():
    bench = at_work(2, unacked=0)  # as with a wrong timezone, which makes each look abandoned
    bench.run(100, 1, 0, expiring=True)
    assert not any(map(bench.lane.evidence.surely_idle, bench.lane.workers.values()))
    assert bench.size


def test_counts_that_have_never_moved_prove_no_worker_idle():
    bench = Bench(least=1)
    bench.run(100, 0, 0)
    assert not bench.lane.evidence.surely_idle(bench.lane.workers[1])


def test_what_a_dead_worker_left_in_hand_gets_a_replacement_and_keeps_none_for_long():
    bench = at_work(2, unacked=0)
    bench.run(20, 0, 1)
    bench.end(2, code=1)
    bench.run(1, 0, 1)
    assert [each.number for each in bench.lane.workers.values()] == [0, 1]
    assert bench.run(125, 0, 1) == 0


def test_each_dropped_job_doubles_the_time_that_the_next_try_gets():
    bench = Bench(scale_down_cooldown=1, autoscaler_interval=1)
    for _ in range(4):
        bench.run(0.25, 1)
        while bench.run(0.25, 0):
            pass
    holds = [each.hold for each in bench.news if isinstance(each, JobDropped)]
    assert len(holds) == 3 and holds[2] >= 2 * holds[1] >= 4 * holds[0]
    bench.run(1, 0)
    bench.run(1, 1)  # which is new work
    assert bench.lane.evidence.unseen_job == 0


def tasks(depth):
    bench = Bench(type=TASK, batch_size=10, most=1)
    bench.run(0.25, depth)
    return bench, bench.lane.evidence


def test_a_starting_task_claims_a_batch_until_the_depth_shows_it_taken():
    bench, evidence = tasks(25)
    assert evidence.unclaimed(bench.now) == 15
    bench.run(0.25, 15)
    assert evidence.unclaimed(bench.now) == 15


def test_a_reading_from_before_an_exit_does_not_count_that_tasks_batch_again():
    bench, evidence = tasks(20)
    bench.end(1)
    bench.observe(20, asked=bench.now - 0.1)
    assert evidence.unclaimed(bench.now) == 10


def test_a_failed_tasks_batch_waits_again():
    bench, evidence = tasks(10)
    bench.end(1, code=1)
    assert evidence.unclaimed(bench.now) == 10


def test_a_claim_lapses_when_new_messages_may_have_hidden_the_fall():
    bench, evidence = tasks(10)
    bench.step()
    assert (evidence.unclaimed(bench.lane.due - 0.01), evidence.unclaimed(bench.lane.due)) == (
        0,
        10,
    )


def test_a_queue_is_empty_only_after_two_zeros_and_unknown_is_not_zero():
    (bench, evidence), empty = tasks(5), []
    for depth in [0, 3, 0, Trouble.SILENT, 0, 0]:
        bench.observe(depth)
        empty.append(evidence.empty and evidence.known)
    assert empty == [False] * 5 + [True]


@pytest.mark.parametrize(
    ("before", "after", "empty_exits"),
    [
        ([10] * 5, 10, 1),
        ([10] * 5, 9, 0),
        ([10] * 20, 11, 0),  # a later reading will tell
        (range(5, 11), 10, 0),  # so many arrive that one could hide a taking
        ([10] * 5, Trouble.SILENT, 0),
    ],
)
def test_what_a_reading_says_of_a_worker_that_has_ended(before, after, empty_exits):
    bench, _ = tasks(before[0])
    for depth in before:
        bench.observe(depth)
    bench.end(1)
    bench.observe(after)
    assert bench.lane.backoff.empty_exits == empty_exits


def test_a_reading_from_before_the_exit_says_nothing_of_it():
    bench, _ = tasks(10)
    bench.end(1)
    bench.observe(10, asked=bench.now - 0.1)
    assert not bench.lane.backoff.empty_exits


def test_silence_is_only_the_time_for_which_work_is_known_to_wait():
    bench, evidence = tasks(5)
    bench.run(90, Trouble.SILENT)
    bench.run(30.25, 6)
    assert evidence.progress.silence(bench.now) == 30


def aged(*readings):
    found = MessageAges()
    for now, depth in readings:
        found.observe(depth, now)
    return found


def test_messages_are_young_until_they_reach_the_age():
    found = aged((0, 2), (3, 5))
    assert [found.younger(5, now) for now in (4.9, 5, 7.9, 8)] == [5, 3, 3, 0]
    assert [found.next_to_reach(5, now) for now in (4, 5, 8)] == [5, 8, float("inf")]


def test_a_fall_takes_the_oldest_first():
    assert [aged((0, 2), (3, 5), (4, depth)).oldest(4) for depth in (4, 3, 0)] == [4, 1, 0]


@given(st.lists(st.integers(0, 50), min_size=1, max_size=60))
def test_each_waiting_message_has_one_age(depths):
    assert aged(*enumerate(depths)).younger(999, 60) == depths[-1]


def test_a_queue_that_only_grows_takes_bounded_memory():
    found = aged(*((n, n + 1) for n in range(5000)))
    assert len(found.groups) <= ages.MOST_GROUPS and found.oldest(5000) == 5000


def test_a_job_that_was_taken_since_the_reading_is_not_also_waiting():
    bench = at_work(unacked=0)  # its one message has waited for more than 2 s
    bench.now += 0.1
    bench.say(1, "received")
    bench.step()
    assert (bench.seen.ready, bench.seen.busy, bench.size) == (0, 1, 1)
    assert bench.run(0.25, 1, 1) == 2  # a later reading does show another
