"""The pool's state and the counters as series. The loop runs between two rows."""

import time
from collections import Counter
from collections.abc import Iterator

from qagent import __version__
from qagent.core.scaling.autoscaler import Skip
from qagent.host import clock
from qagent.runtime import status
from qagent.runtime.lanes.consumer import ConsumerLane
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.metrics.counters import Counters, LaneCounts
from qagent.runtime.metrics.series import OTHER, Row
from qagent.runtime.pool import Pool


def rows(counters: Counters) -> Iterator[Row]:
    pool = counters.pool
    counters.follow_config()
    yield from _agent(counters)
    yield from _memory(pool)
    yield from _workers(counters)
    for section in pool.config.sections:
        kind, _, name = section.partition(":")
        if kind == "task":
            yield Metric.TASK_DURATION, counters.durations[section], name
    for lane in list(pool.lanes):
        counts = counters.lanes.get(lane.name) or LaneCounts()
        yield from _lane(pool, lane)
        if isinstance(lane, ConsumerLane):
            yield from _consumer(lane, counts)
        else:
            yield from _task(lane, counts)


def _agent(counters: Counters) -> Iterator[Row]:
    pool, now = counters.pool, clock.now()
    yield Metric.RUNNING, not pool.stopping
    yield Metric.HEALTHY, not status.problems(pool)
    yield Metric.BUILD, 1, __version__
    yield Metric.START_TIME, counters.began
    yield Metric.SLOTS, pool.config.agent.pool_size
    yield Metric.SLOTS_USED, len(pool.slots)
    yield Metric.POOL_TOO_SMALL, status.too_small(pool, now)
    yield Metric.SIGKILLS, counters.sigkills
    yield Metric.OVERFLOWS, counters.overflows
    cycles = dict(pool.stats.cycles)
    cycles["started"] = cycles.pop("total") - cycles.pop("skipped") - cycles["empty"]
    for state, number in cycles.items():
        yield Metric.CYCLES, number, state
    for state, seconds in pool.stats.seconds.items():
        yield Metric.STATE_SECONDS, seconds, state


def _memory(pool: Pool) -> Iterator[Row]:
    facts = pool.gate.facts(clock.now())
    yield Metric.HEADROOM, facts["headroom"]
    yield Metric.RESERVED, facts["reserved"]
    yield Metric.WORKERS_SIZE, facts["workers_size"]
    yield Metric.AGENT_SIZE, facts["agent_size"]


def _workers(counters: Counters) -> Iterator[Row]:
    """What is in flight is read off the live workers, so none can take a count to its grave."""
    in_flight: Counter[str] = Counter()
    for worker in list(counters.pool.slots.workers.values()):
        activity = worker.activity
        if activity.last_seen is None:
            continue
        for queue, number in activity.in_flight.items():
            in_flight[counters.transport(worker, queue) or OTHER] += number
        if worker.spec.consumer:
            transport = counters.transport(worker, activity.queue) or OTHER
            yield Metric.BUSY, activity.busy, str(worker.id), worker.spec.name, transport
            silence = clock.now() - activity.last_seen
            yield Metric.LAST_PONG, round(time.time() - silence, 3), str(worker.id)
    yield from counters.messages.rows(in_flight)


def _lane(pool: Pool, lane: Lane) -> Iterator[Row]:
    name = lane.name
    for queue, reading in zip(lane.spec.queues, lane.readings, strict=True):
        if reading and reading.depth is not None:
            yield Metric.DEPTH, reading.depth, name, queue.name
            yield Metric.READING_AGE, round(clock.now() - reading.asked, 3), name, queue.name
            unacked, delayed, oldest_age = pool.sources.figures(queue)
            yield Metric.UNACKED, unacked, name, queue.name
            yield Metric.DELAYED, delayed, name, queue.name
            yield Metric.OLDEST_AGE, oldest_age and round(oldest_age, 3), name, queue.name
        yield Metric.READABLE, bool(reading and reading.depth is not None), name, queue.name
    yield Metric.LANE_WORKERS, len(lane.workers), name
    yield Metric.LANE_FAILING, lane.failing, name
    yield Metric.LANE_STUCK, lane.stuck.found is not None, name
    yield Metric.JOBS_CUT, lane.cut_short, name
    if wait := pool.wait_of(lane):
        yield Metric.LANE_WAITING, 1, name, wait
    memory, guard = pool.gate.lane_facts(name), pool.gate.guard
    yield Metric.PEAK, memory.peak, name
    yield Metric.OOM_KILLS, memory.oom_kills, name
    yield Metric.HELD, memory.held, name
    yield Metric.HOLDS, guard.holds[name], name
    yield Metric.HOLD_SECONDS, round(guard.seconds(name, clock.now()), 3), name


def _task(lane: Lane, counts: LaneCounts) -> Iterator[Row]:
    yield Metric.TASK_STARTS, counts.starts, lane.name
    yield Metric.TASK_FAILURES, counts.failures, lane.name
    yield Metric.TASK_BACKOFFS, lane.failures.backoffs, lane.name
    for code, number in list(counts.exits.items()):
        yield Metric.TASK_EXITS, number, lane.name, code


def _consumer(lane: ConsumerLane, counts: LaneCounts) -> Iterator[Row]:
    name = lane.name
    yield Metric.STARTS, counts.starts, name
    yield Metric.FAILURES, counts.failures, name
    yield Metric.BACKOFFS, lane.failures.backoffs, name
    for code, number in list(counts.exits.items()):
        yield Metric.EXITS, number, name, code
    for transport, number in list(counts.processed.items()):
        yield Metric.PROCESSED, number, name, transport
    yield Metric.BUSY_WORKERS, sum(each.activity.busy for each in lane.workers.values()), name
    yield Metric.TARGET, lane.target, name
    yield Metric.CURRENT, len(lane.active), name
    yield Metric.UNMET, lane.unmet, name
    yield Metric.SCALE_UPS, lane.scale_ups, name
    yield Metric.SCALE_DOWNS, lane.scale_downs, name
    for reason in Skip:
        yield Metric.SKIPPED, lane.skipped[reason], name, reason
