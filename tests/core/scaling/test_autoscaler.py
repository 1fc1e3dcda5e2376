import random
from dataclasses import dataclass
from itertools import pairwise
from statistics import mean

import pytest

from qagent.core.events import Activity, Event, EventKind
from qagent.core.reading import Reading, Trouble
from qagent.core.scaling.autoscaler import Autoscaler

TICK = 10
RECEIVED, HANDLED, ALIVE = (
    Event(EventKind(kind), "q") for kind in ("received", "handled", "alive")
)


@dataclass
class Rules:
    strategy: str = "backlog"
    batch_size: int = 1
    target: float = 0.7
    scale_up_threshold: float | None = None
    scale_down_threshold: float | None = None
    target_wait: float | None = None
    smoothing_window: float = 30
    scale_up_cooldown: float = 30
    scale_down_cooldown: float = 300
    scale_up_step: int = 2
    scale_down_step: int = 1


AT_ONCE = {
    "smoothing_window": 0,
    "scale_up_cooldown": 0,
    "scale_down_cooldown": 0,
    "scale_up_step": 99,
    "scale_down_step": 99,
}
UNSET = dict.fromkeys(AT_ONCE.keys() - {"smoothing_window"})


class Bench:
    """An autoscaler whose lane always gets its target."""

    def __init__(self, least=0, most=10, queues=("q",), **rules):
        self.now = 0.0
        self.scaler = Autoscaler("lane", queues, least, most, Rules(**rules), self.now)
        self.workers = []
        self.follow()

    def follow(self):
        while len(self.workers) < self.scaler.target:
            self.workers.append(Activity())
            self.scaler.meter.joined(self.workers[-1], self.now)
        self.workers.sort(key=lambda worker: not worker.busy)
        while len(self.workers) > self.scaler.target:
            self.scaler.meter.left(self.workers.pop(), self.now)

    def read(self, depth, queue="q", times=2):
        trouble = depth if isinstance(depth, Trouble) else None
        reading = Reading(None if trouble else depth, self.now, trouble)
        changes = [self.scaler.observe(queue, reading, self.now) for _ in range(times)]
        changes.append(self.scaler.follow_backlog(self.now))
        self.follow()
        return next(filter(None, changes), None)

    def tick(self, depth=None, busy=None, jobs=1):
        """One interval at `depth`, in which `busy` workers each handle `jobs` messages."""
        if depth is not None:
            self.read(depth)
        for index, worker in enumerate(self.workers if busy is not None else ()):
            worker.note(ALIVE, self.now)
            share = min(busy - index, 1) * TICK / jobs
            for job in range(jobs if share > 0 else 0):
                worker.note(RECEIVED, self.now + job * share)
                worker.note(HANDLED, self.now + (job + 1) * share)
        self.now += TICK
        self.scaler.tick(self.now)
        self.follow()
        return self.scaler.target

    def ticks(self, count, *args, **kwargs):
        return [self.tick(*args, **kwargs) for _ in range(count)]


def quick(least=0, most=10, **rules):
    return Bench(least, most, **AT_ONCE | rules)


def test_backlog_wants_a_worker_for_each_batch():
    bench = quick(batch_size=10)
    assert [bench.tick(depth) for depth in (0, 1, 10, 11, 45, 1000)] == [0, 1, 1, 2, 5, 10]


def test_backlog_counts_messages_in_hand_and_keeps_busy_workers():
    bench = quick()
    assert [bench.tick(2, busy=1), bench.tick(0, busy=3), bench.tick(0, busy=2)] == [3, 3, 2]


def test_backlog_keeps_silent_workers_while_messages_wait():
    bench = quick(batch_size=10)
    assert [bench.tick(40), *bench.ticks(3, 5), *bench.ticks(2, 0)] == [4, 4, 4, 4, 1, 0]


def test_utilization_divides_the_busy_workers_by_the_target():
    bench = quick(1, strategy="utilization")
    assert [bench.tick(0, busy) for busy in (0.7, 1, 2, 2.1, 3, 1, 0)] == [1, 2, 3, 3, 5, 2, 1]


def test_utilization_without_events_takes_waiting_messages_to_mean_busy():
    assert quick(strategy="utilization").ticks(4, 3) == [2, 3, 5, 8]


def test_a_deadband_changes_nothing_between_its_thresholds():
    bench = quick(1, strategy="utilization", scale_down_threshold=0.2, scale_up_threshold=0.8)
    sizes = [bench.tick(0, busy) for busy in (1, 2, 3.1, 0.9, 3.5, 1.5, 1.2)]
    assert sizes == [2, 4, 4, 4, 7, 7, 3]


def test_latency_clears_the_backlog_within_the_target_wait():
    bench = quick(1, 50, strategy="latency", target_wait=20)
    bench.read(60)
    bench.scaler.meter.restart(bench.now)
    assert bench.tick(60, busy=1, jobs=5) == 6  # 60 messages of 2 s each, in 20 s


@pytest.mark.parametrize(("target_wait", "workers"), [(2, 5), (0.2, 7), (0.05, 8)])
def test_latency_leaves_room_for_chance_in_arrivals(target_wait, workers):
    # Four erlangs of 1 s jobs wait 0.554, 0.142, 0.045 s with 5, 6, 7 servers. These take 2 s.
    bench = quick(4, 50, strategy="latency", target_wait=target_wait)
    assert bench.tick(0, busy=4, jobs=5) == workers


def test_latency_goes_by_the_backlog_until_a_job_has_been_timed():
    assert quick(strategy="latency", target_wait=1, batch_size=10).tick(30) == 3


def test_fixed_holds_max_whatever_the_depth():
    bench = quick(1, 3, strategy="fixed")
    assert [bench.scaler.target, bench.tick(0), bench.tick(500)] == [3, 3, 3]


def test_growth_is_limited_by_the_step_and_the_cooldown_and_max():
    bench = Bench(1, 6)
    assert bench.ticks(9, 100) == [3, 3, 3, 5, 5, 5, 6, 6, 6]
    assert bench.scaler.skipped == {"step_cap": 2, "cooldown_up": 4, "at_max": 2}
    assert (bench.scaler.scale_ups, bench.scaler.scale_downs) == (3, 0)


def test_shrinking_is_limited_by_the_step_and_the_cooldown_and_min():
    bench = quick(1, 3, scale_down_cooldown=20, scale_down_step=1)
    assert bench.tick(3) == 3
    assert bench.ticks(7, 0) == [3, 3, 2, 2, 1, 1, 1]
    assert bench.scaler.skipped == {"cooldown_down": 2, "step_cap": 1, "at_min": 2}
    assert bench.scaler.scale_downs == 2


def test_the_cooldown_counts_from_when_the_size_was_last_needed():
    bench = quick(scale_down_cooldown=30)
    assert bench.ticks(9, 2) == [2] * 9
    assert bench.ticks(4, 0) == [2, 2, 2, 0]


def test_smoothing_ignores_a_spike_and_follows_a_lasting_rise():
    bench = quick(1, batch_size=10, smoothing_window=30)
    assert [bench.tick(0), bench.tick(30), *bench.ticks(9, 0)] == [1] * 11
    assert bench.ticks(4, 30) == [1, 2, 2, 3]


@pytest.mark.parametrize("strategy", ["backlog", "utilization", "latency"])
def test_each_strategy_goes_from_zero_to_max_and_back_by_steps(strategy):
    bench = Bench(0, 4, strategy=strategy, target_wait=5)
    assert bench.ticks(20, 100, busy=4)[-1] == 4
    sizes = bench.ticks(140, 0, busy=0)
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] == 0


@pytest.mark.parametrize(
    ("rules", "up", "down"),
    [
        ({}, None, None),
        ({"strategy": "latency"}, None, None),
        ({"scale_up_step": 4}, (4, 30), None),
        ({"scale_up_cooldown": 0}, (2, 0), None),
        ({"scale_down_step": 3}, None, (3, 300)),
        ({"scale_down_cooldown": 5}, None, (1, 5)),
        ({"strategy": "utilization"}, (2, 30), (1, 300)),
        ({"strategy": "mine:size"}, (2, 30), (1, 300)),
    ],
    ids=str,
)
def test_steps_apply_where_they_are_set_and_to_strategies_that_need_them(rules, up, down):
    scaler = Bench(**UNSET | rules).scaler
    assert (scaler.limit_up, scaler.limit_down) == (up, down)


def test_waking_waits_for_no_tick_and_starts_no_cooldown():
    bench = Bench()
    bench.ticks(5, 0)
    assert bench.read(100, times=1)[:2] == (0, 1)
    assert bench.tick() == 3


def test_an_unknown_depth_changes_nothing():
    bench = quick(scale_down_cooldown=20)
    assert bench.ticks(2, Trouble.SILENT) == [0, 0]
    assert bench.tick(3) == 3
    assert bench.ticks(9, Trouble.REFUSED) == [3] * 9
    assert bench.ticks(2, 0) == [3, 0]


def test_one_unknown_queue_lets_a_lane_grow_but_not_shrink():
    bench = quick(queues=("q", "other"))
    bench.read(Trouble.SILENT, "other")
    assert [bench.tick(3), *bench.ticks(3, 0)] == [3, 3, 3, 3]


def test_one_zero_is_not_believed():
    bench = quick()
    bench.tick(3)
    bench.read(0, times=1)
    assert bench.ticks(3) == [3, 3, 3]
    bench.read(0, times=1)
    assert bench.ticks(2) == [3, 0]


def test_a_missing_queue_gets_one_worker_until_it_exists():
    bench = quick()
    assert bench.ticks(5, Trouble.MISSING) == [1] * 5
    assert bench.ticks(2, 0) == [0, 0]


def test_one_missing_queue_does_not_pin_a_lane_at_its_peak():
    bench = quick(queues=("q", "other"))
    bench.read(Trouble.MISSING, "other")
    assert [bench.tick(5), *bench.ticks(3, 0)] == [5, 5, 1, 1]


def test_a_worker_in_a_long_job_keeps_its_place_whatever_is_asked():
    bench = quick()
    bench.read(1)
    bench.workers[0].note(RECEIVED, 0)
    bench.read(0)
    assert bench.scaler.decide(0, 1000) is None


def test_a_job_cut_short_holds_the_size_beyond_the_cooldown():
    bench = quick(scale_down_cooldown=20)
    bench.read(1)
    bench.scaler.cut_jobs.ended(bench.now, had=25)
    bench.scaler.cut_jobs.observe(1, bench.now, bench.now)
    assert bench.ticks(5, 0) == [1, 1, 1, 1, 0]


def test_workers_kept_only_by_the_cooldown_can_be_released_at_once():
    bench = quick(1, scale_down_cooldown=300)
    bench.tick(4)
    assert bench.scaler.release("wanted elsewhere", bench.now) is None
    assert bench.ticks(2, 2, busy=0) == [4, 4]
    for _ in range(4):
        bench.scaler.release("wanted elsewhere", bench.now)
        bench.follow()
    assert (bench.scaler.target, bench.scaler.scale_downs) == (2, 2)


def test_no_worker_is_spare_while_the_depth_is_unknown():
    bench = quick(scale_down_cooldown=300)
    assert [bench.tick(4), *bench.ticks(2, 0), bench.scaler.needed] == [4, 4, 4, 0]
    assert [bench.tick(Trouble.SILENT), bench.scaler.needed] == [4, 4]


def simulate(seed, reporting, seconds=5400, erlangs=5.6, job=2.0, step=0.25, **rules):
    """The size at each tick, and the depth, under Poisson arrivals and jobs of random length."""
    chance = random.Random(seed)
    bench = Bench(0, 20, **rules)
    ends, depth, arrival, sizes, depths = {}, 0, 0.0, [], []
    for count in range(1, int(seconds / step)):
        now = bench.now = count * step
        while arrival <= now:
            depth, arrival = depth + 1, arrival + chance.expovariate(erlangs / job)
        for worker in bench.workers:
            if worker in ends and ends[worker] <= now:
                del ends[worker]
                if reporting:
                    worker.note(HANDLED, now)
            if depth and worker not in ends:
                depth, ends[worker] = depth - 1, now + chance.expovariate(1 / job)
                if reporting:
                    worker.note(RECEIVED, now)
        bench.read(depth, times=1)
        if now % TICK == 0:
            bench.scaler.tick(now)
            sizes.append(bench.scaler.target)
            depths.append(depth)
    return sizes, depths


def changes(sizes):
    return sum(before != after for before, after in pairwise(sizes))


@pytest.mark.parametrize(
    ("reporting", "rules"),
    [
        (True, {}),
        (False, {}),
        (False, {"batch_size": 10}),
        (True, {"strategy": "utilization"}),
        (True, {"strategy": "utilization", "scale_down_threshold": 0.4, "scale_up_threshold": 0.8}),
        (True, {"strategy": "latency", "target_wait": 2}),
    ],
    ids=str,
)
def test_a_steady_noisy_load_does_not_make_the_size_flap(reporting, rules):
    sizes, depths = simulate(1, reporting, **rules)
    hour = sizes[-360:]
    assert changes(hour) <= 6
    assert 6 <= min(hour) <= max(hour) <= min(min(hour) + 3, 14)  # the load keeps 5.6 busy
    assert mean(depths[-360:]) < 30


def test_the_same_load_does_flap_without_smoothing_and_cooldowns():
    sizes, _ = simulate(1, True, seconds=3600, **AT_ONCE)
    assert changes(sizes) > 100
