"""The pool as others see it: health, the status line, and each lane's facts."""

import os
from collections.abc import Iterator
from typing import Any

from qagent import __version__
from qagent.core.lane_type import CONSUMER, TASK
from qagent.core.lanes.health import Health
from qagent.core.reading import Trouble
from qagent.core.scheduling.model import LaneView, Wait
from qagent.host import clock
from qagent.runtime import lane_notes, unread_queues
from qagent.runtime.failed.jobs import job_facts
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.lanes.telling import most_jobs_fail, why_no_progress
from qagent.runtime.lanes.total_depth import TotalDepth
from qagent.runtime.own_unit import own_unit
from qagent.runtime.pool import Pool
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.schedules.facts import run_facts, run_problem
from qagent.service.control.protocol import VERSION
from qagent.text import count, duration, messages_waiting, some

SCALING = "scaling"


def problems(pool: Pool) -> list[str]:
    """Why the agent is not healthy."""
    return [each.text for each in diagnose(pool)]


def diagnose(pool: Pool) -> list[Problem]:
    now, guard = clock.now(), pool.gate.guard
    found = pool.control_problems()
    found += _unusable_files(pool)
    found += filter(None, (_problem(pool, lane, now) for lane in pool.lanes))
    for worker in pool.slots.workers.values():
        if text := worker.overdue:
            summary = text.rpartition("; ")[0]  # without its remedy
            found.append(Problem(ProblemKind.DRAIN_OVERDUE, summary, worker.spec.name, text))
    for lane in guard.overdue(now):
        text = f"{lane} is past max_hold: {guard.explain(lane, now)}"
        found.append(Problem(ProblemKind.HOLD_OVERDUE, text, lane))
    found += unread_queues.problems(pool, now)
    found += pool.unwatched.problems(now) + pool.run_keeper.problems()
    if memory := pool.gate.problem(now):
        found.append(memory)
    return found


def _unusable_files(pool: Pool) -> Iterator[Problem]:
    config = pool.config
    for section, key, text in config.file_troubles:
        summary = f"{section} cannot use its {key}"
        if lanes := [name for name, lane in config.lanes.items() if lane.launch.blocked == text]:
            summary += f", which stops {some(lanes)}"
        in_full = config.redact(f"{summary}: {text.replace(f'{section} ', '', 1)}")
        yield Problem(ProblemKind.UNUSABLE_FILE, summary, None, in_full, section)


def _problem(pool: Pool, lane: Lane, now: float) -> Problem | None:
    name, state = lane.name, lane.state
    if state.runs:
        return run_problem(state)
    if state.rollout and state.rollout.failure:
        text = f"{name} keeps its old workers, because new ones fail"
        if not any(each.id in state.rollout.old for each in state.active):
            text = f"{name} has no old worker, and new ones fail"
        in_full = f"{text}: {state.rollout.failure}"
        return Problem(ProblemKind.ROLLOUT_HALTED, text, name, in_full, paused=lane.paused)
    match state.health:
        case Health.FAILING:
            return Problem(ProblemKind.FAILING, f"{name} is failing", name, paused=lane.paused)
        case Health.STUCK | Health.HUNG:
            text = f"{name} is stuck: {why_no_progress(state, now)}"
            kind = ProblemKind.MAINTENANCE if state.in_maintenance else ProblemKind.STUCK
            return Problem(kind, text, name)
        case Health.BELOW_MINIMUM if not pool.stopping:
            has = f"{name} has {len(lane.workers)} of its {count(state.least, 'worker')}"
            summary, in_full = (
                f"{has}: {explain(pool, lane, now, quoting=quoting) or 'they exit at once'}"
                for quoting in (False, True)
            )
            return Problem(ProblemKind.BELOW_MINIMUM, summary, name, in_full)
        case Health.UNSTABLE if not pool.stopping:
            return _frequent_failures(lane, now)
        case Health.JOBS_FAILING:
            return Problem(ProblemKind.JOBS_FAILING, most_jobs_fail(state, now), name)
    if state.is_late(now) and not pool.stopping:
        waited, limit = duration(state.evidence.longest_wait(now)), state.rules.late_after or 0
        text = f"{name} is late: a message has waited for {waited}, past {duration(limit)}"
        return Problem(ProblemKind.LATE, text, name)
    return None


def _frequent_failures(lane: Lane, now: float) -> Problem | None:
    rules = lane.state.rules
    recent = lane.state.backoff.recent_failures(rules, now)
    if recent <= rules.failure_limit or lane.failing:
        return None
    text = f"{lane.name} has had {count(recent, 'failure')} within {duration(rules.failure_window)}"
    in_full = f"{text}; last: {lane.state.last_failure}"
    return Problem(ProblemKind.FREQUENT_FAILURES, text, lane.name, in_full)


def notes(pool: Pool) -> list[Problem]:
    """What may be a mistake. A queue can also be missing because nothing has needed it yet."""
    missing = [
        lane.name
        for lane in pool.lanes
        if any(each and each.trouble is Trouble.MISSING for each in lane.readings)
    ]
    text = f"no such queue for {some(missing)}; check the name and the vhost"
    found = [Problem(ProblemKind.MISSING_QUEUE, text)] if missing else []
    # Tasks fail with their jobs, and a bad job is no fault of the lane.
    now, tasks = clock.now(), (lane for lane in pool.lanes if lane.spec.type is TASK)
    found += [*lane_notes.no_progress(pool, now), *lane_notes.too_large(pool)]
    found += unread_queues.notes(pool, now)
    found += pool.unwatched.notes(now) + pool.failed_jobs.notes(now)
    for origin, fault in pool.sources.unlisted().items():
        text = f"work that no lane watches cannot be seen at {origin}"
        in_full = pool.config.redact(f"{text}: {fault.cause}")
        summary = pool.config.redact(f"{text}: {fault.summary}")
        found.append(Problem(ProblemKind.UNLISTED, summary, None, in_full, str(origin)))
    sharing = {lane.spec.section for lane in pool.lanes if lane.spec.settings.share_code}
    for section, reason in pool.slots.unshared.items():
        if section in sharing:
            text = f"[{section}] does not share code"
            found.append(Problem(ProblemKind.UNSHARED, text, None, f"{text}: {reason}", section))
    return [*found, *filter(None, (_frequent_failures(lane, now) for lane in tasks))]


def waiting(pool: Pool, wait: Wait) -> list[LaneView]:
    views = pool.lanes.views
    return [views[name] for name, each in pool.plan.waits.items() if each is wait and name in views]


def too_small(pool: Pool, now: float) -> bool:
    patience = max(3 * pool.config.agent.max_wait, 1)
    return pool.short_since is not None and now - pool.short_since >= patience


def shortage(pool: Pool, now: float) -> list[Problem]:
    """It is told, though it degrades nothing."""
    if not too_small(pool, now):
        return []
    short = waiting(pool, Wait.SLOT)
    text = f"the pool is too small by {count(sum(view.wanted for view in short), 'slot')}"
    return [Problem(ProblemKind.POOL_TOO_SMALL, text)]


def line(pool: Pool, now: float) -> str:
    """For `systemctl status`."""
    depth, lanes = TotalDepth(pool.lanes), len(pool.lanes)
    parts = [
        f"{pool.slots.in_use} of {count(pool.config.agent.pool_size, 'slot')} in use, "
        f"{messages_waiting(depth.known, depth.unknown)}, {count(lanes, 'lane')}, "
        f"{pool.stats.spawned:,} started, {pool.stats.failed:,} failed"
    ]
    if pool.stopping:
        parts.insert(0, "Stopping")
    if paused := [lane.name for lane in pool.lanes if lane.paused]:
        parts.insert(0, f"PAUSED: {'all lanes' if len(paused) == lanes else some(paused, 3)}")
    if too_small(pool, now):
        parts.append("pool too small")
    if held := sum(map(len, pool.gate.guard.held.values())):
        parts.append(f"{count(held, 'worker')} held for memory")
    elif pool.gate.wanted:
        parts.append("waiting for memory")
    if found := problems(pool):
        parts.append(some(found, 2))
    return "; ".join(parts)


def explain(pool: Pool, lane: Lane, now: float, *, quoting: bool = True) -> str | None:
    """`pool.wait_of(lane)` in words, with its numbers, and `quoting` a worker or a source."""
    agent = pool.config.agent
    match pool.wait_of(lane):
        case Wait.SLOT:
            if agent.pool_size == 1:
                return "the pool's one slot is in use"
            if (free := agent.pool_size - pool.slots.in_use) > 0:
                return f"the pool's {count(free, 'free slot')} must be kept for other lanes"
            return f"all {count(agent.pool_size, 'slot')} of the pool are in use"
        case Wait.SCHEDULE_SLOT:
            return f"all {agent.schedule_slots} schedule_slots are in use"
        case Wait.MEMORY:
            return pool.gate.guard.explain(lane.name, now) or pool.gate.explain(lane.spec)
        case Wait.SPAWN_INTERVAL:
            return f"starts are {duration(agent.spawn_interval)} apart"
        case Wait.BACKOFF:
            return _backoff(lane, now, quoting)
        case Wait.STUCK:
            return why_no_progress(lane.state, now)
        case Wait.MAX:
            return _at_most(lane)
        case Wait.PREFER:
            return 'it matches no mode of "prefer", which has "only"'
        case Wait.FLEET:
            return "another agent of the fleet has the first turn at these messages"
        case Wait.SOURCE:
            return pool.config.redact(unread_queues.why_unknown(lane, quoting=quoting))
        case Wait.FILES:
            cause = pool.config.redact(lane.spec.launch.blocked)
            return cause if quoting else "its env_file or directory cannot be used"
        case Wait.PAUSE:
            return f"paused {pool.end_of_pause(lane.spec)}"
        case Wait.SHUTDOWN:
            return "the agent is stopping"
        case None:
            return None


def waits_for(pool: Pool, lane: Lane) -> str | None:
    """A consumer that has its target asks the pool for nothing, however long its queue is."""
    if wait := pool.wait_of(lane):
        return wait
    if (
        lane.spec.type is not CONSUMER
        or (lane.depth or 0) <= len(lane.active) * lane.state.rules.batch_size
    ):
        return None
    return Wait.MAX if len(lane.active) >= lane.state.rules.most else SCALING


def _reason(pool: Pool, lane: Lane, wait: str | None, now: float, quoting: bool) -> str | None:
    if wait == SCALING:
        workers = count(len(lane.active), "worker")
        return f"its strategy, and any steps and cooldowns, allow {workers} for now"
    return _at_most(lane) if wait is Wait.MAX else explain(pool, lane, now, quoting=quoting)


def _at_most(lane: Lane) -> str:
    if lane.state.runs:
        return f"{count(len(lane.workers), 'run')} from before must end first"
    draining = len(lane.workers) - len(lane.active)
    most = f"it is at its maximum of {count(lane.state.rules.most, 'worker')}"
    return f"{most}, {draining} draining" if draining else most


def _backoff(lane: Lane, now: float, quoting: bool) -> str:
    backoff = lane.state.backoff
    wait = backoff.next_try - now
    retry = f"next try in {duration(wait)}" if wait > 0 else "trying again"
    if (backoff.futile or not backoff.count) and not lane.failing:
        return f"workers exit with nothing done; {retry}"
    last = f"; last: {lane.state.last_failure}" if quoting else ""
    return f"{count(backoff.count, 'failure')}; {retry}{last}"


def facts(pool: Pool, now: float, found: list[Problem]) -> dict[str, Any]:
    """`found` is from `diagnose`."""
    state = "paused" if any(lane.paused for lane in pool.lanes) else "running"
    depth = TotalDepth(pool.lanes)
    return {
        "version": VERSION,
        "state": "stopping" if pool.stopping else "degraded" if found else state,
        "qagent": __version__,
        "pid": os.getpid(),
        "config": os.path.abspath(pool.config.path),
        "problems": [each.text for each in found],
        "log_command": own_unit().log(),
        "depth": depth.known,
        "unknown_depths": depth.unknown,
        "unwatched": pool.unwatched.facts(now),
        "failure_stores": pool.failed_jobs.facts(now),
        "pool": {
            "size": pool.config.agent.pool_size,
            "in_use": pool.slots.in_use,
            "unmet": sum(view.wanted for view in waiting(pool, Wait.SLOT)),
            "too_small": too_small(pool, now),
            "schedule_slots": pool.config.agent.schedule_slots,
            "runs": len(pool.slots.runs),
            "spawned": pool.stats.spawned,
            "failed": pool.stats.failed,
        },
        "memory": pool.gate.facts(now),
    }


def lane_facts(pool: Pool, lane: Lane, now: float, *, quoting: bool = True) -> dict[str, Any]:
    spec = lane.spec
    unacked, delayed, oldest_age = lane.figures
    memory = pool.gate.lane_facts(lane.name)
    wait, longest_wait = waits_for(pool, lane), lane.state.evidence.longest_wait(now)
    return {
        "name": lane.name,
        "store": spec.store,
        "queues": [queue.name for queue in spec.queues],
        "kind": spec.kind,
        "type": spec.type,
        "schedule": run_facts(lane.state),
        "depth": lane.depth,
        "unknown_depths": sum(not each or each.depth is None for each in lane.readings),
        "unacked": unacked,
        "delayed": delayed,
        "oldest_age": oldest_age and round(oldest_age, 1),
        "longest_wait": None if lane.depth is None else round(longest_wait, 1),
        "workers": len(lane.workers),
        "draining": len(lane.workers) - len(lane.active),
        "waiting_for": wait,
        "reason": _reason(pool, lane, wait, now, quoting),
        "health": lane.state.health,
        "failing": lane.failing,
        "paused": lane.paused,
        "cut_short": lane.state.cut_short,
        **job_facts(lane.state, now),
        "held": memory.held,
        "memory_peak": memory.peak,
        "memory_forecast": memory.forecast,
        "oom_kills": memory.oom_kills,
    }
