"""The new program's side. The configuration may have changed too, which acts as a reload."""

from collections import defaultdict
from dataclasses import replace

from qagent.config.model import Config, LaneSpec
from qagent.config.settings.sections import SECTIONS
from qagent.host import clock
from qagent.host.processes import own_program
from qagent.host.state.plain import carry_over
from qagent.runtime.outside import Outside
from qagent.runtime.upgrade.handover import AgentParts, HandedWorker, Handover
from qagent.runtime.workers.worker import Worker
from qagent.service.log.writer import log
from qagent.text import Redactor


def take_over(handover: Handover, parts: AgentParts, outside: Outside) -> None:
    """In one stretch, since no child may be reaped or started before all are known."""
    pool = parts.pool
    log.redact = log.redact.including(Redactor(handover.secrets))
    outside.processes.take_over(handover.processes)
    for handed, live in zip(handover.parts, parts, strict=True):
        carry_over(handed, live)
    for wildcard in pool.config.wildcards:
        if names := handover.found_queues.get(str(wildcard.origin)):
            pool.found.names[wildcard.origin] = names
    parts.teller.carry_on()
    parts.commands.carry_on()

    workers: defaultdict[str, dict[int, Worker]] = defaultdict(dict)
    for each in handover.workers:
        memory = pool.gate.adopt(each.memory, _spec(each, handover, pool.config), each.cgroup)
        workers[each.lane][memory.worker_id] = pool.slots.adopt(each.worker, memory, each.tree)
    now = clock.now()
    for name, before in handover.lanes.items():
        if (lane := pool.lanes.by_name.get(name)) and lane.spec.type is before.type:
            launch = replace(handover.launches[before.launch], queues=before.state.queues)
            same_queues = before.places == [queue.place for queue in lane.spec.queues]
            own = workers.pop(name, {})
            lane.take_over(before.state, own, launch == lane.spec.launch, same_queues, now)
            if same_queues and lane.unknown_since and before.unknown_since:
                lane.unknown_since = before.unknown_since
    for name, left in workers.items():
        pool.lanes.drain_laneless(name, left, now)
    pool.run_keeper.configure(now)
    own_program.take_signals()
    outside.processes.carry_on()


def _spec(handed: HandedWorker, handover: Handover, config: Config) -> LaneSpec:
    """The lane as it was when this worker started."""
    launch = replace(handover.launches[handed.launch], queues=handed.queues)
    spec, before = config.lanes.get(handed.lane), handover.lanes.get(handed.lane)
    if not (spec and before and spec.type is handed.type):
        short_name = handed.lane.removeprefix(f"{launch.store}/")
        settings = SECTIONS[handed.type].settings()
        store = launch.store or None
        spec = LaneSpec(handed.lane, short_name, handed.section, store, (), None, launch, settings)
    elif before.places != [each.place for each in spec.queues]:
        spec = replace(spec, queues=())
    return replace(spec, launch=launch, settings=replace(spec.settings, **vars(handed.limits)))
