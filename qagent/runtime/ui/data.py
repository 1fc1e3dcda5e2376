"""The page's data. The listener has no login, so only the fields that are named here go out."""

import json
import os
import socket
from collections.abc import Iterable, Mapping
from typing import Any

from qagent.config.places import for_this_agent
from qagent.core.lane_type import SCHEDULE
from qagent.core.scheduling.model import Wait
from qagent.host import clock
from qagent.runtime import remedies, status, unread_queues
from qagent.runtime.control.commands import Commands
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.pool import Pool
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.ui.recorder import SPAN, STEP, Recorder, in_slices
from qagent.runtime.workers.worker import Worker
from qagent.text import printable, some

MOST_PROBLEMS = 20
POOL_FIELDS = ("size", "in_use", "unmet", "spawned", "failed", "schedule_slots", "runs")
MEMORY_FIELDS = ("free", "reserved", "workers_size", "shared_size")
LANE_FIELDS = (
    *("name", "store", "type", "queues", "health", "failing", "waiting_for", "workers", "draining"),
    *("depth", "unknown_depths", "unacked", "delayed", "oldest_age", "longest_wait"),
    *("memory_peak", "memory_forecast", "rate", "time_to_drain", "jobs_failed", "jobs_done"),
)
MOST_PAUSES = 3  # that get a note each
OVERLAP = remedies.Remedy(
    "If its runs may overlap, set `overlap = allow`. A `timeout` ends a long one."
)

_encode = json.JSONEncoder(separators=(",", ":")).encode


async def page_data(pool: Pool, commands: Commands, recorder: Recorder) -> bytes:
    # The headline and the rows are made of the same findings, so that they agree.
    problems, notes = status.diagnose(pool), commands.notes()
    agent = _encode(_agent(pool, commands, recorder, problems, [*notes, *_pool_notes(pool)]))
    levels = [*(("problem", each) for each in problems), *(("note", each) for each in notes)]
    worst = {each.lane: (level, each) for level, each in reversed(levels)}
    lanes = [
        _encode(_lane(pool, lane, commands, recorder, worst.get(lane.name)))
        async for lane in in_slices(pool)
    ]
    return f'{agent[:-1]},"lanes":[{",".join(lanes)}]}}'.encode()


def _agent(
    pool: Pool,
    commands: Commands,
    recorder: Recorder,
    problems: list[Problem],
    notes: list[Problem],
) -> dict[str, Any]:
    now = clock.now()
    facts = status.facts(pool, now, problems)
    size, buffer = pool.gate.extent() or (None, None)
    return {
        "state": facts["state"],
        "qagent": facts["qagent"],
        "host": printable(socket.gethostname()),
        "uptime": round(now - commands.began),
        "problems": _listed(problems, facts["config"]),
        "notes": _listed(notes, facts["config"]),
        "status_command": for_this_agent("qagent status", facts["config"]),
        "depth": facts["depth"],
        "unknown_depths": facts["unknown_depths"],
        "pool": _pick(facts["pool"], POOL_FIELDS),
        "memory": {
            **_pick(facts["memory"], MEMORY_FIELDS),
            "total": size,
            "buffer": buffer,
            "cgroup": facts["memory"]["limit"] not in (None, "host"),
        },
        "workers": [_worker(each, now) for each in pool.slots.workers.values()],
        "history": _history(recorder, now),
    }


def _pool_notes(pool: Pool) -> Iterable[Problem]:
    """What `qagent status` has in its own lines."""
    paused = [lane.name for lane in pool.lanes if lane.paused]
    if len(paused) == len(pool.lanes) > 1:
        yield Problem(ProblemKind.PAUSED, "all lanes are paused")
    elif len(paused) > MOST_PAUSES:
        yield Problem(ProblemKind.PAUSED, f"paused: {some(paused, MOST_PAUSES)}")
    else:
        yield from (Problem(ProblemKind.PAUSED, f"{name} is paused", name) for name in paused)
    yield from status.shortage(pool, clock.now())


def _listed(problems: list[Problem], path: str) -> dict[str, Any]:
    first = [
        {
            "kind": each.kind.name.lower(),
            "text": printable(each.summary),
            "lane": each.lane,
            **remedies.remedy(each, path)._asdict(),
        }
        for each in problems[:MOST_PROBLEMS]
    ]
    return {"count": len(problems), "first": first}


def _lane(
    pool: Pool,
    lane: Lane,
    commands: Commands,
    recorder: Recorder,
    worst: tuple[str, Problem] | None,
) -> dict[str, Any]:
    now = clock.now()
    facts = status.lane_facts(pool, lane, now, quoting=False)
    facts |= commands.rates.facts(lane, pool.wait_of(lane))
    waited = recorder.waited(lane, facts["waiting_for"], now)
    failures = [
        {
            "worker": each.worker,
            "ago": round(now - each.at),
            "ran": round(each.run_time, 2),
            "ending": each.ending,
        }
        for each in recorder.failures.get(lane.name, ())
    ]
    found = {
        **_pick(facts, LANE_FIELDS),
        "reason": facts["reason"] and printable(facts["reason"]),
        "waited": None if waited is None else round(waited),
        "schedule": _schedule(lane, facts["schedule"], now),
        "failures": failures or None,
        "failed_classes": list(facts["failed_classes"].items()) or None,
        **_trouble(pool, lane, facts["waiting_for"], worst),
    }
    return {key: value for key, value in found.items() if value is not None}


def _schedule(lane: Lane, facts: Mapping[str, Any] | None, now: float) -> dict[str, Any] | None:
    """Times are seconds from now, since the browser's clock may differ."""
    if not (facts and lane.state.runs and (calendar := lane.state.rules.calendar)):
        return None
    wall, last, success = now + lane.state.runs.epoch, facts["last"], facts["last_success"]
    coming = facts["next"] if facts["runs_here"] and not lane.paused else None
    return {
        **_pick(facts, ("cron", "runs_here", "missed")),
        "next": coming and {"in": round(coming - wall), "at": facts["next_local"]},
        "last": last
        and {
            **_pick(last, ("result", "seconds", "exit_code", "triggered")),
            "ago": round(wall - last["started"]),
            "at": calendar.show(last["started"]),
        },
        "last_success": success and calendar.show(success),
    }


def _trouble(
    pool: Pool, lane: Lane, wait: str | None, worst: tuple[str, Problem] | None
) -> dict[str, Any]:
    """The kind of its problem or note, and what to do about that and about its wait."""
    path, found, advice = os.path.abspath(pool.config.path), {}, []
    if worst:
        level, problem = worst
        found[level] = problem.kind.name.lower()
        advice.append(remedies.remedy(problem, path))
    elif lane.state.blocked:  # told once for all the lanes that need the file
        found["problem"] = ProblemKind.UNUSABLE_FILE.name.lower()
    elif lane.state.evidence.unreadable:  # a source's trouble is told once for all its lanes
        level = "problem" if unread_queues.has_lasted(lane, clock.now()) else "note"
        found[level], wait = "source", wait if lane.paused else Wait.SOURCE
    if lane.state.runs and wait is Wait.MAX:  # a schedule has no `max`
        if lane.state.rules.overlap != "allow":
            return {**found, "remedies": [each._asdict() for each in (*advice, OVERLAP)]}
        wait = Wait.SCHEDULE_SLOT
    if (not worst or lane.paused) and (for_wait := remedies.for_wait(wait, lane.name, path)):
        advice.append(for_wait)
    return {**found, "remedies": [each._asdict() for each in advice] or None}


def _worker(worker: Worker, now: float) -> dict[str, Any]:
    activity, memory = worker.activity, worker.memory
    if memory.hold.held:
        state = "held"
    elif worker.draining:
        state = "draining"
    else:
        state = "busy" if activity.busy else "idle" if activity.surely_idle else "running"
    return {
        "id": worker.id,
        "lane": worker.spec.name,
        "pid": worker.pid,
        "run": worker.spec.type is SCHEDULE,
        "state": state,
        "age": round(now - worker.started),
        "size": memory.footprint.size,
    }


def _history(recorder: Recorder, now: float) -> dict[str, Any]:
    """Each point is its age in seconds, the depth, the workers and their memory."""
    step = int(now // STEP)
    points = [((step - each.step) * STEP, *each[1:]) for each in recorder.points]
    return {"step": STEP, "points": [each for each in points if each[0] <= SPAN]}


def _pick(facts: Mapping[str, Any], fields: Iterable[str]) -> dict[str, Any]:
    return {key: facts[key] for key in fields}
