"""What the agent says of its own accord: statistics, notices and traces."""

from collections.abc import Mapping
from typing import Any

from qagent.core.carried import Carried
from qagent.core.scheduling.model import Plan, Snapshot, Wait
from qagent.core.statistics import shortage
from qagent.core.statistics.history import COUNTS, entry_fields
from qagent.core.statistics.totals import State
from qagent.host import clock
from qagent.runtime import status
from qagent.runtime.notices.teller import Teller
from qagent.runtime.pool import Pool
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report, trace
from qagent.text import count, duration, size, some

MOST_NAMES = 12
MEASURE_INTERVAL, MEASURE_REST = 0.1, 1e-4  # seconds: at least, and for each lane that waits
# Tracing looks at every lane. With thousands, doing so in each pass would starve the readings.
ALWAYS_TRACED, TRACE_REST = 200, 2e-5  # lanes, and seconds for each further one


class Reports:
    _entries: Carried[int]
    _began: Carried[float]
    _reported: Carried[float]
    _said_too_small: Carried[bool]

    def __init__(self, pool: Pool, teller: Teller, run: str, now: float) -> None:
        self._teller = teller
        self._pool = pool
        self._run = run
        self._entries = 0
        self._began = self._reported = self._measured = self._traced = now
        self._said_too_small = False
        self._waits: Mapping[str, Wait | None] = {}

    def tick(self, now: float) -> None:
        pool, agent = self._pool, self._pool.config.agent
        log.report_dropped()
        for name in pool.lanes.views:
            if waited := pool.lanes.by_name[name].state.evidence.longest_wait(now):
                pool.stats.waited(name, waited)
        if agent.stats_interval and now - self._reported >= agent.stats_interval:
            self.statistics(now)
        if status.too_small(pool, now) and not self._said_too_small:
            self._said_too_small = True
            short = [name for name, wait in pool.plan.waits.items() if wait is Wait.SLOT]
            text = (
                f"pool too small: all {count(agent.pool_size, 'slot')} have been in use for "
                f"{duration(now - (pool.short_since or now))} while {some(short)} wanted more; "
                "raise pool_size if memory allows"
            )
            report(Message.POOL_TOO_SMALL, text, pool_size=agent.pool_size)

    def cycle(self, snapshot: Snapshot, plan: Plan, began: float) -> None:
        self._measure(began)
        if log.verbosity >= 2:
            self._trace(snapshot, plan, began)

    def _measure(self, now: float) -> None:
        pool, stats = self._pool, self._pool.stats
        if stats.state not in (State.NO_SLOT, State.NO_MEMORY):
            return
        rest = max(MEASURE_INTERVAL, MEASURE_REST * len(pool.plan.waits))
        if stats.short_of and now - self._measured < rest:
            return
        self._measured, room = now, pool.gate.room(now)
        if stats.state is State.NO_SLOT:
            stats.short_of = shortage.without_slot(status.waiting(pool, Wait.SLOT), room)
        else:
            waiting, slots = status.waiting(pool, Wait.MEMORY), pool.config.agent.pool_size
            stats.short_of = shortage.without_memory(waiting, room, pool.slots.in_use, slots)

    def _trace(self, snapshot: Snapshot, plan: Plan, began: float) -> None:
        pool, took = self._pool, clock.now() - began
        if began - self._traced >= (len(pool.lanes) - ALWAYS_TRACED) * TRACE_REST:
            self._trace_waits(began)
        free, reserved = snapshot.room.free, snapshot.room.reserved
        memory = "not limited" if free == float("inf") else f"{size(free)} free"
        trace(
            3,
            f"cycle {pool.stats.cycles['total']}: {pool.stats.state}, {len(plan.starts)} started, "
            f"{pool.slots.in_use}/{snapshot.policy.pool_size} slots, memory {memory}, "
            f"{size(reserved)} reserved, agent {size(pool.gate.facts(began)['agent_size'] or 0)}, "
            f"took {duration(took)}",
        )

    def _trace_waits(self, now: float) -> None:
        pool, self._traced = self._pool, now
        before, self._waits = self._waits, {lane.name: pool.wait_of(lane) for lane in pool.lanes}
        for name, wait in self._waits.items():
            # A source that cannot be read is reported at every verbosity.
            if wait not in (None, Wait.SOURCE, before.get(name)):
                lane = pool.lanes.by_name[name]
                text = f"{name} waits for {wait}: {status.explain(pool, lane, now)}"
                trace(2, text, **lane.fields)

    def statistics(self, now: float) -> dict[str, Any]:
        pool, stats = self._pool, self._pool.stats
        recent = {
            "longest_waits": stats.recent_waits,
            "problems": self._teller.history(self._reported),
        }
        self._reported, self._entries = now, self._entries + 1
        summary = stats.summary(now, pool.config.regions) | pool.gate.summary()
        summary["problems"] = self._teller.history(self._began)
        report(
            Message.STATISTICS,
            f"statistics after {duration(now - self._began)}: {_describe(summary)}",
            run=self._run,
            entry=self._entries,
            config=pool.config_path,
            pool_size=pool.config.agent.pool_size,
            recent_concurrent=stats.recent_concurrent,
            **entry_fields(summary | recent),
        )
        stats.recent_concurrent, stats.recent_waits = pool.slots.in_use, {}
        return summary


def _describe(summary: Mapping[str, Any]) -> str:
    workers = summary["workers"]
    lines = [
        f"{count(workers['spawned'], 'worker')} spawned, {workers['failed']:,} failed, "
        f"at most {workers['max_concurrent']} at once, success rate {workers['success_rate']:g}%",
        "cycles: " + ", ".join(f"{n:,} {_words(name)}" for name, n in summary["cycles"].items()),
        "time: "
        + ", ".join(f"{duration(n)} {_words(name)}" for name, n in summary["seconds"].items() if n),
    ]
    for group in (*COUNTS, "memory_peaks"):
        if largest := sorted(summary[group].items(), key=lambda entry: -entry[1]):
            show = size if group == "memory_peaks" else str
            counts = (f"{name}={show(n)}" for name, n in largest)
            lines.append(f"{_words(group)}: {some(counts, MOST_NAMES)}")
    return "\n".join(lines)


def _words(name: str) -> str:
    return name.replace("_", " ")
