"""The series that each lane has. There may be thousands of lanes, so they come as columns."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from qagent.core.lane_type import CONSUMER, TASK
from qagent.core.lanes.health import NO_PROGRESS
from qagent.core.lanes.size import Skip
from qagent.host import clock
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.metrics.counters import Counters, LaneCounts
from qagent.runtime.metrics.schedule_columns import schedule_columns
from qagent.runtime.metrics.series import OTHER, Column
from qagent.runtime.pool import Pool

LANES_AT_ONCE = 100


def lane_columns(counters: Counters) -> Iterator[Column]:
    pool, every, never_ran = counters.pool, list(counters.pool.lanes), LaneCounts()
    for first in range(0, len(every), LANES_AT_ONCE):
        lanes = every[first : first + LANES_AT_ONCE]
        counts = {lane.name: counters.lanes.get(lane.name, never_ran) for lane in lanes}
        # All at once, so that a lane's series agree with each other.
        yield from [
            *_queues(pool, lanes),
            *_states(pool, lanes),
            *_jobs(counters, lanes),
            *_memory(pool, [lane.name for lane in lanes]),
            *_tasks([lane for lane in lanes if lane.spec.type is TASK], counts),
            *_consumers([lane for lane in lanes if lane.spec.type is CONSUMER], counts),
            *schedule_columns(lanes, counts),
        ]


def _queues(pool: Pool, lanes: Sequence[Lane]) -> Iterator[Column]:
    now = clock.now()
    watched = [
        (lane.name, queue, reading if reading and reading.depth is not None else None)
        for lane in lanes
        for queue, reading in zip(lane.spec.queues, lane.readings, strict=True)
    ]
    labels = [name for name, _, _ in watched], [queue.name for _, queue, _ in watched]
    readings = [reading for _, _, reading in watched]
    figures = [reading and pool.sources.figures(queue) for _, queue, reading in watched]
    ages = [each and each.oldest_age for each in figures]
    yield Column(Metric.READABLE, [each is not None for each in readings], labels)
    yield Column(Metric.DEPTH, [each and each.depth for each in readings], labels)
    yield Column(
        Metric.READING_AGE, [each and round(now - each.asked, 3) for each in readings], labels
    )
    yield Column(Metric.UNACKED, [each and each.unacked for each in figures], labels)
    yield Column(Metric.DELAYED, [each and each.delayed for each in figures], labels)
    yield Column(Metric.OLDEST_AGE, [age and round(age, 3) for age in ages], labels)


def _states(pool: Pool, lanes: Sequence[Lane]) -> Iterator[Column]:
    # Runs are not in the pool, and a schedule whose runs fail would show here as not failing.
    pooled, now = [lane for lane in lanes if not lane.state.runs], clock.now()
    names = [[lane.name for lane in pooled]]
    yield Column(Metric.LANE_WORKERS, [len(lane.workers) for lane in pooled], names)
    yield Column(Metric.LANE_FAILING, [lane.failing for lane in pooled], names)
    yield Column(Metric.LANE_STUCK, [lane.state.health in NO_PROGRESS for lane in pooled], names)
    names = [[lane.name for lane in lanes]]
    yield Column(Metric.LANE_LATE, [_late(lane, now) for lane in lanes], names)
    yield Column(Metric.JOBS_CUT, [lane.state.cut_short for lane in lanes], names)
    waits = {lane.name: {wait.value: 1} for lane in lanes if (wait := pool.wait_of(lane))}
    yield _split(Metric.LANE_WAITING, waits)


def _late(lane: Lane, now: float) -> bool | None:
    state = lane.state
    if state.rules.late_after is None:
        return None
    return state.runs.late if state.runs else state.is_late(now)


def _jobs(counters: Counters, lanes: Sequence[Lane]) -> Iterator[Column]:
    ledgers = {lane.name: jobs for lane in lanes if (jobs := lane.state.jobs) and jobs.known}
    yield Column(Metric.JOBS_FAILING, [each.failing for each in ledgers.values()], [list(ledgers)])
    yield Column(Metric.JOBS_FAILED, [x.total.failed for x in ledgers.values()], [list(ledgers)])
    classes = {lane: Counter[str]() for lane in ledgers}
    for lane, ledger in ledgers.items():
        for name, number in ledger.total_classes.items():
            classes[lane][name if counters.messages.labels(name) else OTHER] += number
    yield _split(Metric.CLASSES_FAILED, classes)


def _memory(pool: Pool, lanes: list[str]) -> Iterator[Column]:
    facts, guard, now = list(map(pool.gate.lane_facts, lanes)), pool.gate.guard, clock.now()
    holds = [guard.holds.get(lane, 0) for lane in lanes]
    seconds = [
        n and round(guard.seconds(lane, now), 3) for lane, n in zip(lanes, holds, strict=True)
    ]
    yield Column(Metric.PEAK, [each.peak for each in facts], [lanes])
    yield Column(Metric.OOM_KILLS, [each.oom_kills for each in facts], [lanes])
    yield Column(Metric.HELD, [each.held for each in facts], [lanes])
    yield Column(Metric.HOLDS, holds, [lanes])
    yield Column(Metric.HOLD_SECONDS, seconds, [lanes])


def _tasks(lanes: Sequence[Lane], counts: Mapping[str, LaneCounts]) -> Iterator[Column]:
    names = [lane.name for lane in lanes]
    yield Column(Metric.TASK_STARTS, [counts[name].starts for name in names], [names])
    yield Column(Metric.TASK_FAILURES, [counts[name].failures for name in names], [names])
    yield Column(Metric.TASK_BACKOFFS, [lane.state.backoffs for lane in lanes], [names])
    yield _split(Metric.TASK_EXITS, {name: counts[name].exits for name in names})


def _consumers(lanes: Sequence[Lane], counts: Mapping[str, LaneCounts]) -> Iterator[Column]:
    names = [lane.name for lane in lanes]
    busy = [sum(each.activity.busy for each in lane.workers.values()) for lane in lanes]
    sizes = {lane.name: lane.state.scaling.size for lane in lanes if lane.state.scaling}
    skipped = {name: {why.value: size.skipped[why] for why in Skip} for name, size in sizes.items()}
    yield Column(Metric.STARTS, [counts[name].starts for name in names], [names])
    yield Column(Metric.FAILURES, [counts[name].failures for name in names], [names])
    yield Column(Metric.BACKOFFS, [lane.state.backoffs for lane in lanes], [names])
    yield _split(Metric.EXITS, {name: counts[name].exits for name in names})
    yield _split(Metric.PROCESSED, {name: counts[name].processed for name in names})
    yield Column(Metric.BUSY_WORKERS, busy, [names])
    yield Column(Metric.TARGET, [size.target for size in sizes.values()], [names])
    yield Column(Metric.CURRENT, [len(lane.active) for lane in lanes], [names])
    yield Column(Metric.UNMET, [lane.state.unmet for lane in lanes], [names])
    yield Column(Metric.SCALE_UPS, [size.ups for size in sizes.values()], [names])
    yield Column(Metric.SCALE_DOWNS, [size.downs for size in sizes.values()], [names])
    yield _split(Metric.SKIPPED, skipped)


def _split(metric: Metric, by_lane: Mapping[str, Mapping[str, int]]) -> Column:
    """Of a metric that has a second label."""
    lanes = [name for name, numbers in by_lane.items() for _ in numbers]
    seconds = [label for numbers in by_lane.values() for label in numbers]
    values = [number for numbers in by_lane.values() for number in numbers.values()]
    return Column(metric, values, [lanes, seconds])
