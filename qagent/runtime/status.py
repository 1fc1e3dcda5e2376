"""The pool as others see it: health, the status line, and each lane's facts."""

import os
from typing import Any

from qagent import __version__
from qagent.core.reading import Trouble
from qagent.core.scheduling.model import LaneView, Wait
from qagent.host import clock
from qagent.runtime.lanes.consumer import ConsumerLane
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.pool import Pool
from qagent.service.control.protocol import VERSION
from qagent.text import count, duration, some

SOURCE_GRACE = 10.0  # a broker that restarts faster than this is no reason for an alarm
MINIMUM_GRACE = 10.0


def problems(pool: Pool) -> list[str]:
    """Why the agent is not healthy."""
    now = clock.now()
    lanes = [found for lane in pool.lanes if (found := _problem(pool, lane, now))]
    drains = [worker.overdue for worker in pool.slots.workers.values() if worker.overdue]
    guard = pool.gate.guard
    holds = [f"{lane} is past max_hold: {guard.explain(lane, now)}" for lane in guard.overdue(now)]
    memory = pool.gate.facts(clock.now())["trouble"]
    # Unreadable memory that counts as enough holds nothing up.
    short = [memory] if memory and pool.gate.room(clock.now()).free <= 0 else []
    sources = map(pool.config.redact, pool.sources.troubles(SOURCE_GRACE))
    return [*pool.control_problems(), *lanes, *drains, *holds, *sources, *short]


def _problem(pool: Pool, lane: Lane, now: float) -> str | None:
    if isinstance(lane, ConsumerLane) and lane.rollout and lane.rollout.failure:
        return f"{lane.name} keeps its old workers, because new ones fail: {lane.rollout.failure}"
    if lane.failing:
        return f"{lane.name} is failing"
    if (stuck := lane.stuck.found) and stuck.fault:
        return f"{lane.name} is stuck: {stuck.reason}"
    if not lane.spec.consumer or pool.stopping:
        return None
    if lane.below_since is not None and now - lane.below_since >= MINIMUM_GRACE:
        workers = f"{len(lane.workers)} of its {count(lane.least, 'worker')}"
        return f"{lane.name} has {workers}: {explain(pool, lane, now) or 'they exit at once'}"
    return lane.failures.frequent(now)


def notes(pool: Pool) -> list[str]:
    """What may be a mistake. A queue can also be missing because nothing has needed it yet."""
    missing = [
        lane.name
        for lane in pool.lanes
        if any(each and each.trouble is Trouble.MISSING for each in lane.readings)
    ]
    found = [f"no such queue for {some(missing)}; check the name and the vhost"] if missing else []
    # Tasks fail with their jobs, and a bad job is no fault of the lane.
    now, tasks = clock.now(), (lane for lane in pool.lanes if not lane.spec.consumer)
    return [*found, *filter(None, (lane.failures.frequent(now) for lane in tasks))]


def waiting(pool: Pool, wait: Wait) -> list[LaneView]:
    views = pool.lanes.views
    return [views[name] for name, each in pool.plan.waits.items() if each is wait and name in views]


def too_small(pool: Pool, now: float) -> bool:
    patience = max(3 * pool.config.agent.max_wait, 1)
    return pool.short_since is not None and now - pool.short_since >= patience


def line(pool: Pool, now: float) -> str:
    """For `systemctl status`."""
    depths = [lane.depth or 0 for lane in pool.lanes]
    parts = [
        f"{len(pool.slots)} of {count(pool.config.agent.pool_size, 'slot')} in use, "
        f"{count(sum(depths), 'message')} waiting, {count(len(depths), 'lane')}, "
        f"{pool.stats.spawned:,} started, {pool.stats.failed:,} failed"
    ]
    if pool.stopping:
        parts.insert(0, "Stopping")
    if paused := [lane.name for lane in pool.lanes if lane.paused]:
        parts.insert(0, f"PAUSED: {'all lanes' if len(paused) == len(depths) else some(paused, 3)}")
    if too_small(pool, now):
        parts.append("pool too small")
    if held := sum(map(len, pool.gate.guard.held.values())):
        parts.append(f"{count(held, 'worker')} held for memory")
    elif pool.gate.wanted:
        parts.append("waiting for memory")
    if found := problems(pool):
        parts.append(some(found, 2))
    return "; ".join(parts)


def explain(pool: Pool, lane: Lane, now: float) -> str | None:
    """`pool.wait_of(lane)` in words, with its numbers."""
    agent = pool.config.agent
    match pool.wait_of(lane):
        case Wait.SLOT:
            if agent.pool_size == 1:
                return "the pool's one slot is in use"
            return f"all {count(agent.pool_size, 'slot')} of the pool are in use"
        case Wait.MEMORY:
            return pool.gate.guard.explain(lane.name, now) or pool.gate.explain(lane.spec)
        case Wait.SPAWN_INTERVAL:
            return f"starts are {duration(agent.spawn_interval)} apart"
        case Wait.BACKOFF:
            return _backoff(lane, now)
        case Wait.STUCK:
            return lane.stuck.found.reason if lane.stuck.found else None
        case Wait.MAX:
            return _at_most(lane)
        case Wait.PREFER:
            return 'it matches no mode of "prefer", which has "only"'
        case Wait.FLEET:
            return "another agent of the fleet has the first turn at these messages"
        case Wait.SOURCE:
            reading = lane.unreadable
            return pool.config.redact(reading.cause) if reading else "no answer yet"
        case Wait.PAUSE:
            return "paused until `qagent resume`"
        case Wait.SHUTDOWN:
            return "the agent is stopping"
        case None:
            return None


def _why(pool: Pool, lane: Lane, now: float) -> tuple[str | None, str | None]:
    """A consumer that has its target asks the pool for nothing, however long its queue is."""
    if wait := pool.wait_of(lane):
        return wait, explain(pool, lane, now)
    if (
        not lane.spec.consumer
        or (lane.depth or 0) <= len(lane.active) * lane.spec.settings.batch_size
    ):
        return None, None
    if len(lane.active) >= lane.most:
        return Wait.MAX, _at_most(lane)
    workers = count(len(lane.active), "worker")
    return "scaling", f"its strategy, and any steps and cooldowns, allow {workers} for now"


def _at_most(lane: Lane) -> str:
    draining = len(lane.workers) - len(lane.active)
    return f"it has its most, {count(lane.most, 'worker')}" + f", {draining} draining" * bool(
        draining
    )


def _backoff(lane: Lane, now: float) -> str:
    failures = lane.failures
    wait = failures.held_until - now
    retry = f"next try in {duration(wait)}" if wait > 0 else "trying again"
    if failures.futility.slowed and not lane.failing:
        return f"workers exit with nothing done; {retry}"
    return f"{count(failures.backoff.count, 'failure')}; {retry}; last: {failures.last}"


def facts(pool: Pool, now: float) -> dict[str, Any]:
    found = problems(pool)
    state = "paused" if any(lane.paused for lane in pool.lanes) else "running"
    return {
        "version": VERSION,
        "state": "stopping" if pool.stopping else "degraded" if found else state,
        "qagent": __version__,
        "pid": os.getpid(),
        "config": os.path.abspath(pool.config.path),
        "problems": found,
        "pool": {
            "size": pool.config.agent.pool_size,
            "in_use": len(pool.slots),
            "unmet": sum(view.wanted for view in waiting(pool, Wait.SLOT)),
            "too_small": too_small(pool, now),
            "spawned": pool.stats.spawned,
            "failed": pool.stats.failed,
        },
        "memory": pool.gate.facts(now),
    }


def lane_facts(pool: Pool, lane: Lane, now: float) -> dict[str, Any]:
    spec = lane.spec
    unacked, delayed, oldest_age = lane.figures
    memory = pool.gate.lane_facts(lane.name)
    wait, reason = _why(pool, lane, now)
    return {
        "name": lane.name,
        "store": spec.store,
        "queues": [queue.name for queue in spec.queues],
        "kind": spec.kind,
        "type": "consumer" if lane.spec.consumer else "task",
        "depth": lane.depth,
        "unacked": unacked,
        "delayed": delayed,
        "oldest_age": oldest_age and round(oldest_age, 1),
        "workers": len(lane.workers),
        "draining": len(lane.workers) - len(lane.active),
        "waiting_for": wait,
        "reason": reason,
        "failing": lane.failing,
        "paused": lane.paused,
        "cut_short": lane.cut_short,
        "held": memory.held,
        "memory_peak": memory.peak,
        "memory_forecast": memory.forecast,
        "oom_kills": memory.oom_kills,
    }
