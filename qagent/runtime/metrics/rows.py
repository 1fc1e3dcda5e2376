"""The pool's state and the counters as series. The loop runs between two rows."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qagent import __version__
from qagent.core.lane_type import CONSUMER
from qagent.host import clock
from qagent.runtime import status
from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.metrics.counters import Counters
from qagent.runtime.metrics.lane_columns import lane_columns
from qagent.runtime.metrics.series import OTHER, Column, Row
from qagent.runtime.pool import Pool
from qagent.service.log.writer import log


def rows(counters: Counters, channels: Sequence[Mapping[str, Any]]) -> Iterator[Row | Column]:
    """`channels` are those of [notify], as status has them."""
    pool = counters.pool
    counters.follow_config()
    yield from _agent(counters)
    for each in channels:
        yield Metric.NOTIFY_FAILING, each["trouble"] is not None, each["channel"]
        yield Metric.NOTIFY_UNSENT, each["unsent"], each["channel"]
    yield from _unwatched(pool)
    yield from _sections(pool)
    yield from _memory(pool)
    yield from _workers(counters)
    for section in pool.config.sections:
        kind, _, name = section.partition(":")
        if kind == "task":
            yield Metric.TASK_DURATION, counters.durations[section], name
    yield from lane_columns(counters)


def _agent(counters: Counters) -> Iterator[Row]:
    pool, now = counters.pool, clock.now()
    yield Metric.RUNNING, not pool.stopping
    problems = Counter(each.kind.name.lower() for each in status.diagnose(pool))
    yield Metric.HEALTHY, not problems
    for kind, number in problems.items():
        yield Metric.PROBLEMS, number, kind
    yield Metric.BUILD, 1, __version__
    yield Metric.START_TIME, counters.began
    yield Metric.SLOTS, pool.config.agent.pool_size
    yield Metric.SLOTS_USED, pool.slots.in_use
    yield Metric.SCHEDULE_SLOTS, pool.config.agent.schedule_slots
    yield Metric.SCHEDULE_SLOTS_USED, len(pool.slots.runs)
    yield Metric.POOL_TOO_SMALL, status.too_small(pool, now)
    yield Metric.SIGKILLS, counters.sigkills
    yield Metric.OVERFLOWS, counters.overflows
    cycles = dict(pool.stats.cycles)
    cycles["started"] = cycles.pop("total") - cycles.pop("skipped") - cycles["empty"]
    for state, number in cycles.items():
        yield Metric.CYCLES, number, state
    for state, seconds in pool.stats.seconds.items():
        yield Metric.STATE_SECONDS, seconds, state


def _unwatched(pool: Pool) -> Iterator[Row]:
    """Two origins may read the same as text, and a series must come only once."""
    depths: Counter[tuple[str, str]] = Counter()
    problems = set()
    for each in pool.unwatched.facts(clock.now()):
        labels = log.redact(each["source"]), log.redact(each["queue"])
        depths[labels] += each["depth"]
        if each["problem"]:
            problems.add(labels)
    for labels, depth in depths.items():
        yield Metric.UNWATCHED_DEPTH, depth, *labels
        yield Metric.UNWATCHED_PROBLEM, labels in problems, *labels


def _sections(pool: Pool) -> Iterator[Row]:
    stores = pool.failed_jobs.facts(clock.now())
    unreadable = {each["name"] for each in stores if each["trouble"]}
    for name in dict.fromkeys(each["name"] for each in stores):
        yield Metric.STORE_READABLE, name not in unreadable, name
    for section in dict.fromkeys(x.spec.section for x in pool.lanes if x.spec.settings.share_code):
        yield Metric.UNSHARED, section in pool.slots.unshared, section


def _memory(pool: Pool) -> Iterator[Row]:
    facts = pool.gate.facts(clock.now())
    yield Metric.HEADROOM, facts["headroom"]
    yield Metric.RESERVED, facts["reserved"]
    yield Metric.WORKERS_SIZE, facts["workers_size"]
    yield Metric.SHARED_SIZE, facts["shared_size"]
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
        if worker.spec.type is CONSUMER:
            transport = counters.transport(worker, activity.queue) or OTHER
            yield Metric.BUSY, activity.busy, str(worker.id), worker.spec.name, transport
            silence = clock.now() - activity.last_seen
            yield Metric.LAST_PONG, round(time.time() - silence, 3), str(worker.id)
    yield from counters.messages.rows(in_flight)
