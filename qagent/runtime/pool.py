"""The pool: its lanes and workers, shown to the planner and changed by its plans."""

import os
from collections.abc import Callable, Mapping

from qagent.config.lanes.wildcards import discovered
from qagent.config.model import Config, LaneSpec, Origin
from qagent.core.carried import Carried
from qagent.core.lane_type import TASK
from qagent.core.lanes.health import NO_PROGRESS
from qagent.core.memory.forecast import Histories
from qagent.core.memory.room import Room
from qagent.core.scheduling.model import How, Plan, Policy, Prefer, Snapshot, Stop, Wait
from qagent.core.scheduling.prefer import median
from qagent.core.statistics.run_times import RunTimes
from qagent.core.statistics.totals import Stats, state_of
from qagent.host import clock
from qagent.runtime.failed.jobs import FailedJobs
from qagent.runtime.lanes.found_queues import FoundQueues
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.lanes.lane_set import Lanes
from qagent.runtime.lanes.maintenance import Maintenance
from qagent.runtime.memory.gate import MemoryGate
from qagent.runtime.memory.peak_saver import PeakSaver
from qagent.runtime.outside import Outside
from qagent.runtime.problem import Problem
from qagent.runtime.schedules.keeper import RunKeeper
from qagent.runtime.unwatched_work import UnwatchedWork
from qagent.runtime.workers.slots import Slots
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report
from qagent.sources.polling.poller import Sources

SPARE_DESCRIPTORS = 256


class Pool:
    stats: Carried[Stats]
    gate: Carried[MemoryGate]
    slots: Carried[Slots]
    failed_jobs: Carried[FailedJobs]
    short_since: Carried[float | None]
    _warned: Carried[set[str]]

    def __init__(
        self, config: Config, outside: Outside, wake: Callable[[], None], now: float
    ) -> None:
        self.config = config
        self.config_path = os.path.abspath(config.path)
        self.wake = wake  # asks for a pass of the planner
        histories, self.run_times = Histories(), RunTimes()
        self.stats = Stats(now)
        self.sources = Sources(config.agent.poll_interval, outside.open_source)
        self.gate = MemoryGate(
            config, outside.memory, outside.processes, histories, self._run_size, wake
        )
        self.lanes = Lanes(self.sources, self.gate.need, self.run_times.of, outside.rng, wake)
        self.run_keeper = RunKeeper(config.places.state_directory, self.lanes, outside.wall_clock)
        self.slots = Slots(
            outside.processes, self.gate, self.stats, self.run_times, self.run_keeper.saved
        )
        self.failed_jobs = FailedJobs(config, self.lanes, self.stats, outside.open_source)
        self.slots.listeners += [self.lanes, self.failed_jobs]
        self.peak_saver = PeakSaver(config.places.state_directory, histories, self.run_times)
        self.unwatched = UnwatchedWork(config)
        self.sources.ignores = lambda origin, name: self.config.ignores(origin, name)
        self._processes = outside.processes
        self.plan = Plan()  # the latest
        self.control_problems: Callable[[], list[Problem]] = list  # with pauses and the plugin
        self.end_of_pause: Callable[[LaneSpec], str] = lambda spec: "until it is resumed"
        self.ending = False  # no starts, because the run is about to end
        self.handing_over = False  # no starts, for the moment of an upgrade
        self.stopping = False  # for good
        self.short_since = None  # since when lanes have waited for slots
        self._policy, self._room = _policy(config), Room()
        self._written = config  # without discovered lanes
        self.found = FoundQueues(lambda: self.lanes)
        self._maintenance = Maintenance(self.lanes)
        self._listable: set[Origin] = set()
        self._warned = set()
        self._median_run_time: float | None = None

    def configure(self, config: Config) -> None:
        """Run with `config` from now on. Only workers that it changes are drained."""
        self._written = config
        if (listable := {each.origin for each in config.wildcards}) != self._listable:
            self._listable = listable
            self.found.keep_only(listable)
            self.sources.discover(listable, self._on_listed)
        if listable:
            config = discovered(config, self.found.names, self.config.lanes.values())
        self.config, self._policy = config, _policy(config)
        # Workers from before may still print the secrets that they were given.
        log.redact = log.redact.including(config.redact)
        for warning in config.warnings:
            if warning not in self._warned:
                report(Message.CONFIG_WARNING, warning)
        self._warned = set(config.warnings)
        origins = {queue.origin for spec in config.lanes.values() for queue in spec.queues}
        needed = 4 * (config.agent.pool_size + config.agent.schedule_slots) + sum(
            origin.descriptors for origin in origins
        )
        self._processes.allow_descriptors(needed + SPARE_DESCRIPTORS)
        self.sources.poll_interval = config.agent.poll_interval
        self.gate.configure(config)
        self.lanes.configure(config, clock.now())
        self.run_keeper.configure(clock.now())
        self.failed_jobs.configure(config)

    def advance(self, now: float) -> None:
        """Gather what lanes and the memory gate ask for."""
        self._room = self.gate.room(now)
        for order in self.gate.orders():
            if worker := self.slots.workers.get(order.worker_id):
                how = How.KILL if order.kill else How.DRAIN
                self.lanes.stops.append(Stop(worker.spec.name, order.reason, worker.id, how))
        self.run_keeper.follow_clock()
        self.lanes.advance(now)

    def snapshot(self, now: float) -> Snapshot:
        lanes, policy = self.lanes, self._policy
        freeing, leaving = (
            self.slots.freeing(now, policy.max_wait) if lanes.has_consumers else (0, 0)
        )
        closed = self.stopping or self.handing_over
        schedules = [] if closed else list(lanes.schedule_views.values())
        waiting = any(each.wanted for each in schedules)
        soon, slow = self.slots.giving_back(now, policy.max_wait) if waiting else (0, False)
        return Snapshot(
            policy=policy,
            lanes=() if self.ending or closed else list(lanes.views.values()),
            occupied=self.slots.in_use,
            room=self._room,
            newest_task=self.slots.newest_task(),
            freeing=freeing,
            leaving=leaving,
            unserved=lanes.unserved if policy.spare_slots else 0,
            stops=tuple(lanes.stops),
            last_start=self.slots.last_start,
            median_run_time=self._median_run_time,
            overdue_turn=self.plan.overdue_turn,
            schedules=schedules,
            runs_going=len(self.slots.runs),
            giving_back=soon + self.gate.just_freed,
            long_jobs=slow,
        )

    def act(self, plan: Plan, now: float) -> None:
        self.plan = plan
        self.lanes.stops.clear()
        for stop in plan.stops:
            if stop.worker is None:  # the lane names the worker, for the next plan
                self.lanes.by_name[stop.lane].give_way(stop.reason, now)
            elif worker := self.slots.workers.get(stop.worker):
                worker.obey(stop)
        for start in plan.starts:
            lane = self.lanes.by_name[start.lane.name]
            if lane.state.backoff.next_try <= now:  # its last start may just have failed
                self.slots.start(
                    lane.spec, lane.state.free_number, start.reason, self._policy.pool_size
                )
        self.run_keeper.note_plan(plan, self.stopping)
        self.lanes.advance(now)
        if self.lanes.stops:
            self.wake()
        # A run that waits says nothing about the size of the pool.
        waits = {wait for name, wait in plan.waits.items() if name not in self.lanes.schedule_views}
        if self.lanes.backing_off:
            waits.add(Wait.BACKOFF)
        self.gate.wanted = Wait.MEMORY in plan.waits.values()
        self.short_since = (self.short_since or now) if Wait.SLOT in waits else None
        self.stats.cycle(state_of(waits, self.slots.in_use), len(plan.starts), now)

    def tick(self, now: float) -> None:
        """Once a second."""
        if self.found.sweep(now):
            self.configure(self._written)
        self.unwatched.tick(self.config, self.sources.listings(), self.lanes, now)
        self.failed_jobs.tick(now)
        self.lanes.tick()
        self._maintenance.tick(now)
        for worker in self.slots.workers.values():
            worker.tick(now)
        self.peak_saver.tick(now)
        self.run_keeper.tick(now)
        short = (name for name, wait in self.plan.waits.items() if wait is Wait.MEMORY)
        specs = self.config.lanes
        self.gate.waiting([specs[name] for name in short if name in specs], now)
        if self._policy.prefer & (Prefer.FAST | Prefer.SLOW):
            tasks = (lane.name for lane in self.lanes if lane.spec.type is TASK)
            self._median_run_time = median(map(self.run_times.of, tasks))

    def at_rest(self, now: float) -> bool:
        """Whether every start and stop that has been decided on has been made."""
        self.advance(now)
        return not self.lanes.stops and all(each.pid for each in self.slots.workers.values())

    def wait_of(self, lane: Lane) -> Wait | None:
        """The one reason why `lane` is not getting another worker, if it could use one."""
        if self.stopping and not lane.halted:
            return Wait.SHUTDOWN if lane.depth or (lane.state.runs and lane.state.wanted) else None
        if lane.name in self.gate.guard.held:
            return Wait.MEMORY
        if lane.state.health in NO_PROGRESS:
            return Wait.STUCK
        return lane.state.wait or self.plan.waits.get(lane.name)

    def _run_size(self, name: str) -> int:
        lane = self.lanes.by_name.get(name)
        return lane.state.runs.expected_size if lane and lane.state.runs else 0

    def _on_listed(self, listed: Mapping[Origin, frozenset[str]]) -> None:
        if self.found.note(listed, clock.now()):
            self.configure(self._written)


def _policy(config: Config) -> Policy:
    agent = config.agent
    return Policy(
        pool_size=agent.pool_size,
        ordered=agent.share == "ordered",
        prefer=agent.prefer,
        big_queue_batches=agent.big_queue_batches,
        max_wait=agent.max_wait,
        spawn_interval=agent.spawn_interval,
        spare_slots=agent.spare_slots,
        rebalance_interval=agent.autoscaler_interval,
        schedule_slots=agent.schedule_slots,
    )
