import dataclasses
import json

import pytest

from qagent.core.lanes import inputs
from qagent.core.lanes.view import view
from qagent.core.reading import Trouble
from qagent.core.scheduling.model import Need
from tests.core.lanes.bench import Bench


def test_the_first_worker_starts_at_once_and_the_rest_after_two_seconds():
    bench = Bench()
    assert [bench.run(0.25, 7, 0), bench.run(1.75, 7, 0), bench.run(0.25, 7, 0)] == [1, 1, 7]


@pytest.mark.parametrize(
    ("batch_size", "ready", "in_hand", "workers"),
    [(1, 2, 1, 3), (10, 45, 0, 5), (10, 1, 1, 2), (500, 1, 1, 2), (1, 1000, 1, 10), (1, 0, 1, 1)],
)
def test_a_worker_for_each_batch_ready_or_in_hand_and_one_for_a_late_message(
    batch_size, ready, in_hand, workers
):
    bench = Bench(batch_size=batch_size)
    bench.run(0.25, 1, 0)
    assert bench.run(5, ready, in_hand) == workers


def test_fixed_holds_max_whatever_the_depth():
    bench = Bench(least=1, most=3, strategy="fixed")
    assert [bench.size, bench.run(500, 0, 0), bench.run(5, 500, 0)] == [3, 3, 3]


def test_growth_is_limited_by_the_step_and_the_cooldown_and_max():
    bench = Bench(least=1, most=6, scale_up_step=2)
    assert bench.ticks(9, 100) == [3, 3, 3, 5, 5, 5, 6, 6, 6]
    size = bench.lane.scaling.size
    assert size.skipped == {"cooldown_up": 6, "at_max": 3}
    assert (size.ups, size.downs) == (3, 0)


def test_shrinking_is_limited_by_the_step_and_the_cooldown_and_min():
    bench = Bench(least=1, most=3, scale_down_cooldown=24)
    assert bench.run(10, 3, 0) == 3
    assert bench.ticks(7, 0, 0) == [3, 3, 2, 2, 1, 1, 1]
    assert bench.lane.scaling.size.downs == 2
    assert set(bench.lane.scaling.size.skipped) >= {"cooldown_down", "at_min"}


def test_the_cooldown_counts_from_when_the_size_was_last_needed():
    bench = Bench(scale_down_cooldown=35, scale_down_step=9)
    assert bench.ticks(9, 2, 0) == [2] * 9
    assert bench.ticks(4, 0, 0) == [2, 2, 2, 0]


def test_utilization_without_events_takes_waiting_messages_to_mean_busy():
    rules = {"scale_up_cooldown": 0, "scale_up_step": 99, "smoothing_window": 0.1}
    bench = Bench(strategy="utilization", **rules)
    assert bench.ticks(5, 3) == [1, 2, 3, 5, 8]


def test_utilization_ignores_a_spike_and_follows_a_lasting_rise():
    bench = Bench(least=2, strategy="utilization")
    bench.run(30, 0, 1)
    assert [bench.run(2, 0, 2), bench.run(60, 0, 1), bench.run(60, 0, 2)] == [2, 2, 3]


@pytest.mark.parametrize("strategy", ["backlog", "utilization", "latency"])
def test_each_strategy_goes_from_zero_to_max_and_back_by_steps(strategy):
    bench = Bench(most=4, strategy=strategy, target_wait=5, scale_up_step=2, scale_down_step=1)
    assert bench.ticks(20, 100)[-1] == 4
    sizes = bench.ticks(140, 0)
    assert sizes == sorted(sizes, reverse=True) and set(sizes) == {0, 1, 2, 3, 4}


def test_an_unknown_depth_changes_nothing():
    bench = Bench()
    assert bench.ticks(2, Trouble.SILENT) == [0, 0]
    assert bench.run(5, 3) == 3
    assert bench.ticks(20, Trouble.REFUSED) == [3] * 20
    assert not view(bench.lane, bench.seen, 0, Need(), bench.now).idle
    assert bench.run(120, 0) == 0


def test_one_unknown_queue_lets_a_lane_grow_but_not_shrink():
    bench = Bench(queues=("q", "other"))
    bench.observe(Trouble.SILENT, 1)
    assert [bench.run(3, 3), bench.run(200, 0)] == [3, 3]


def test_a_missing_queue_gets_one_worker_until_it_exists():
    bench = Bench()
    assert [bench.run(200, Trouble.MISSING), bench.run(120, 0)] == [1, 0]


def test_one_missing_queue_does_not_pin_a_lane_at_its_peak():
    bench = Bench(queues=("q", "other"))
    bench.observe(Trouble.MISSING, 1)
    assert [bench.run(3, 5), bench.run(200, 0)] == [5, 1]


def test_the_state_is_plain_data_and_a_view_leaves_it_as_it_is():
    bench = Bench(strategy="latency", target_wait=5)
    bench.run(5, 5, 1)
    bench.say(1, "received")
    before = json.dumps(dataclasses.asdict(bench.lane))
    assert view(bench.lane, bench.seen, 0, Need(), bench.now + 99).workers == bench.size > 1
    assert json.dumps(dataclasses.asdict(bench.lane)) == before


def test_a_job_that_is_kept_for_a_number_gets_a_worker_of_that_number_until_it_is_done():
    bench = Bench()
    bench.run(1, 1, 1)
    for _ in range(200):
        bench.run(1, 0, 1)
        inputs.held_for(bench.lane, [3], bench.now)
    assert [each.number for each in bench.lane.workers.values()][-1] == 3
    assert bench.starts == 2
    inputs.held_for(bench.lane, [], bench.now)
    assert bench.run(130, 0, 0) == 0


def test_a_start_that_fails_is_not_tried_again_in_the_same_moment():
    bench = Bench(least=1)
    bench.run(11, 0)
    for _ in range(1000):
        for worker in list(bench.lane.workers):
            bench.end(worker, 126, failed=True)
        bench.now += 0.001
        bench.step()
    assert 5 < bench.starts < 15
