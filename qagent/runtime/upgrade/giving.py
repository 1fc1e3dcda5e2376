"""The old program's side: writing down all that the new one needs. It changes nothing."""

from collections.abc import Callable
from dataclasses import fields, replace

from qagent import __version__
from qagent.config.model import Launch
from qagent.core.lanes.state import LaneState
from qagent.core.times import LONG_AGO
from qagent.host.processes.inheritance import Inheritance, Keep
from qagent.runtime.outside import Outside
from qagent.runtime.upgrade.handover import (
    VERSION,
    AgentParts,
    HandedLane,
    HandedListener,
    HandedWorker,
    Handover,
    WorkerLimits,
)
from qagent.service.log.writer import log

GiveListener = Callable[[Keep], HandedListener]


def hand_over(
    parts: AgentParts, outside: Outside, http: GiveListener | None, kept: Inheritance | None
) -> bytes:
    """Without `kept` it is for a trial, and no descriptor is passed on."""
    pool, commands = parts.pool, parts.commands
    keep: Keep = kept.keep if kept else int
    launches: dict[Launch, int] = {}

    def place_of(launch: Launch) -> int:
        return launches.setdefault(replace(launch, queues=()), len(launches))

    lanes = {
        lane.name: HandedLane(
            lane.spec.type,
            place_of(lane.spec.launch),
            [queue.place for queue in lane.spec.queues],
            lane.state,
            lane.unknown_since,
        )
        for lane in pool.lanes
        if _has_a_past(lane.state)
    }
    workers = [
        HandedWorker(
            each.spec.name,
            each.spec.section,
            each.spec.type,
            place_of(each.spec.launch),
            each.spec.launch.queues,
            WorkerLimits(*(getattr(each.spec.settings, x.name) for x in fields(WorkerLimits))),
            each,
            each.memory,
            each.memory.group,
            outside.processes.hand_over_tree(each.pid, keep),
        )
        for each in pool.slots.workers.values()
        if each.pid
    ]
    server = commands.server
    return Handover(
        version=VERSION,
        qagent=__version__,
        run=commands.run,
        timer=commands.timer,
        sections=list(pool.config.written),
        secrets=sorted(log.redact.secrets),
        parts=parts,
        processes=outside.processes.hand_over(keep),
        delegated=outside.memory.delegated,
        launches=list(launches),
        lanes=lanes,
        workers=workers,
        found_queues={str(origin): names for origin, names in pool.found.names.items()},
        control=HandedListener(server.path, keep(server.descriptor)) if server else None,
        http=http and http(keep),
        descriptors=kept.descriptors if kept else [],
    ).encode()


def _has_a_past(lane: LaneState) -> bool:
    """Thousands that have never had work would only slow the upgrade."""
    counts = lane.finished or lane.backoffs or lane.last_failure or lane.cut_short
    failed_jobs = lane.jobs and lane.jobs.total.failed
    now = lane.workers or lane.runs or lane.rollout or lane.evidence.unreadable
    return bool(counts or failed_jobs or now or lane.evidence.work_seen_at > LONG_AGO)
