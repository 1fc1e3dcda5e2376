"""Everything the agent asks about memory. Called on the loop, and never blocks it."""

import asyncio
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from qagent.config.model import Config, LaneSpec
from qagent.core.carried import Carried
from qagent.core.memory.agent_growth import AgentGrowth
from qagent.core.memory.forecast import Histories
from qagent.core.memory.room import Room
from qagent.core.scheduling.model import Need
from qagent.host import clock
from qagent.host.memory import sampler
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.memory.meminfo import OwnSize
from qagent.host.state.plain import carry_over
from qagent.runtime.memory import learning
from qagent.runtime.memory.growth import GrowthGuard
from qagent.runtime.memory.hold import Hold
from qagent.runtime.memory.oom_evidence import OomEvidence
from qagent.runtime.memory.reservations import Reservations
from qagent.runtime.memory.supply import SupplyWatch
from qagent.runtime.memory.waits import WaitLog
from qagent.runtime.memory.worker_memory import MemoryOutcome, Order, WorkerMemory
from qagent.runtime.outside import MemoryProbe, ProcessControl
from qagent.runtime.problem import Problem, ProblemKind
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import size

YOUNG = 5.0  # a worker that grew this recently is watched closely
FASTEST_GROWTH = 2 << 30  # bytes a second, of one worker


class LaneMemory(NamedTuple):
    peak: int | None  # the largest recent size
    forecast: int | None
    oom_kills: int
    held: int


class MemoryGate:
    _reservations: Carried[Reservations]
    guard: Carried[GrowthGuard]
    _ran: Carried[set[str]]

    def __init__(
        self,
        config: Config,
        probe: MemoryProbe,
        processes: ProcessControl,
        histories: Histories,
        run_size: Callable[[str], int],
        wake: Callable[[], None],
    ) -> None:
        self.just_freed = 0  # by workers that have ended since the last sample
        self._wake = wake
        self._probe = probe
        self._processes = processes
        self._reservations = Reservations(config, histories, run_size)
        self._supply = SupplyWatch(config.memory)
        self._waits = WaitLog(self._reservations, self._supply)
        self.guard = GrowthGuard(self._reservations, self._supply)
        self._refusal: str | None = None
        self._oom_evidence = OomEvidence()
        self._growth = AgentGrowth()
        self._own: OwnSize | None = None
        self._sampled = asyncio.Event()
        self._wanted = self._freed = False
        self._ran = set()

    async def open(self) -> None:
        self._probe.start(self._absorb)
        with suppress(TimeoutError):
            async with asyncio.timeout(self._supply.settings.read_timeout):
                await self._sampled.wait()

    def configure(self, config: Config) -> None:
        self._reservations.configure(config)
        self._supply.reconsider(config.memory, clock.now())

    async def close(self) -> None:
        await self._probe.close()

    @property
    def wanted(self) -> bool:
        """Whether a lane is waiting for memory."""
        return self._wanted

    @wanted.setter
    def wanted(self, wanted: bool) -> None:
        self._wanted = wanted
        if wanted and self._freed:  # the last sample does not show what has come free since
            self._freed = False
            self._probe.hurry()

    def room(self, now: float) -> Room:
        self._supply.check_delay(self._probe.delay(), now)
        free = self._supply.free
        if free == math.inf:
            return Room()
        budget = self._supply.budget
        if budget and budget.buffer < budget.full_buffer and self._reservations.measuring(now):
            # Only workers of a known size grow the pool into what a reduced buffer has given up.
            free = min(free, budget.binding.free(budget.full_buffer))
        return Room(
            free,
            reserved=self._reservations.reserved(),
            imminent=self._reservations.imminent(now),
            shed=self._supply.shed,
            bearable=self._supply.bearable,
            crowded=bool(budget and budget.crowded),
        )

    def problem(self, now: float) -> Problem | None:
        """A host inside its `auto` buffer is healthy while every lane with work has a worker."""
        room, trouble = self.room(now), self._supply.trouble
        if trouble and room.free <= 0:  # unreadable memory that counts as enough holds nothing up
            kind = ProblemKind.MEMORY_SHORT if room.shed else ProblemKind.MEMORY_UNREADABLE
            return Problem(kind, trouble)
        if room.crowded and (spec := self._waits.starved(now)):
            text = f"memory is short: {spec.name} has work and no worker: {self.explain(spec)}"
            return Problem(ProblemKind.MEMORY_SHORT, text)
        return None

    def need(self, spec: LaneSpec, failing: bool = False) -> Need:
        return self._reservations.need(spec, failing) if self._supply.settings.enabled else Need()

    def known_need(self, spec: LaneSpec) -> int:
        """Of one worker; 0 if it would be a guess."""
        return 0 if self._reservations.guessed(spec) else self.need(spec).expected

    def never_fits(self, need: int) -> str | None:
        return self._supply.never_fits(need) if self._supply.settings.enabled else None

    def explain(self, spec: LaneSpec) -> str:
        return self._waits.explain(spec)

    def waiting(self, specs: Iterable[LaneSpec], now: float) -> None:
        self._waits.waiting(list(specs), now)

    def prepare(self, worker_id: int, spec: LaneSpec, now: float) -> WorkerMemory:
        limit, hold = self._reservations.limit(spec), Hold(spec.name, worker_id, self._processes)
        worker = WorkerMemory(worker_id, spec, limit, self._group(spec, limit), hold)
        self._reservations.add(worker, max(self._supply.free, self._supply.bearable), now)
        return worker

    def adopt(
        self, handed: WorkerMemory, spec: LaneSpec, group: WorkerGroup | None
    ) -> WorkerMemory:
        """After an upgrade, in place of `prepare`."""
        hold = Hold(spec.name, handed.worker_id, self._processes)
        group = group and self._probe.adopt(group)
        worker = WorkerMemory(handed.worker_id, spec, handed.limit, group, hold)
        carry_over(handed, worker)
        self._reservations.workers[worker.worker_id] = worker
        self.guard.adopt(worker)
        return worker

    def started(self, worker: WorkerMemory, pid: int, now: float, forked: bool = False) -> None:
        worker.hold.pid = pid
        self._probe.watch(worker.worker_id, pid, worker.group, forked)
        self._ran.add(worker.spec.name)
        self._probe.pace(self._paced(sampler.CLOSE))
        self._waits.started(worker, now)

    def ended(
        self,
        worker: WorkerMemory,
        now: float,
        *,
        clean: bool,
        run_time: float | None,
        max_rss: int = 0,
        killed: bool = False,
    ) -> MemoryOutcome:
        """`max_rss` is from wait4, in bytes. `killed` means a SIGKILL that was not the agent's."""
        reservations = self._reservations
        reservations.workers.pop(worker.worker_id, None)
        peak = most = 0
        if run_time is not None:
            own = self._own.high_water if self._own else 0
            peak, most = learning.final_size(worker, run_time, max_rss, own)
        if oom := run_time is not None and not clean and self._ran_out(worker, killed, now):
            reservations.ran_out(worker)
        else:
            # A worker that was too quick to measure leaves the forecast where it is, or lowers it.
            known = reservations.histories.lanes.get(worker.spec.name)
            bound = min(most, known.forecast) if known else most
            reservations.ended(worker, max(peak, bound) if clean else peak, clean, now)
        self.guard.ended(worker, now)
        self._probe.forget(worker.worker_id, worker.group)
        self._freed = True
        self.just_freed += worker.footprint.size
        if self.guard.held:
            self._probe.hurry()
        held = 0.0 if clean or oom else worker.hold.of_this_job(now)
        return MemoryOutcome(peak or None, oom, held)

    def orders(self) -> list[Order]:
        orders, self._reservations.orders = self._reservations.orders, []
        return orders

    def agent_grew(self) -> str | None:
        growth, settings = self._growth, self._supply.settings
        if not growth.settled or not growth.past(settings.max_growth, clock.now()):
            return None
        return (
            f"the agent has grown by {size(growth.gained)} from its settled "
            f"{size(growth.settled)}, more than max_growth ({settings.max_growth:g}%)"
        )

    def facts(self, now: float) -> dict[str, Any]:
        free, reserved, *_ = self.room(now)
        supply = self._supply.budget.binding if self._supply.budget else None
        known = supply is not None and free != math.inf
        shared = self._processes.shared_size()
        return {
            "free": int(free) if known else None,
            "reserved": int(reserved),
            "headroom": int(free - reserved) if known else None,
            "limit": supply and (f"cgroup {supply.cgroup}" if supply.cgroup else "host"),
            "containment": "cgroup" if self._probe.accounted else "sampling",
            "agent_size": self._own and self._own.resident,
            "workers_size": shared
            + sum(worker.footprint.size for worker in self._reservations.workers.values()),
            "shared_size": shared,
            "trouble": self._supply.trouble,
        }

    def extent(self) -> tuple[int, int] | None:
        """The size of the memory that binds, and how much of it is kept free."""
        budget = self._supply.budget
        return (budget.binding.total, budget.binding.spare(budget.buffer)) if budget else None

    def lane_facts(self, lane: str) -> LaneMemory:
        history = self._reservations.histories.lanes.get(lane)
        return LaneMemory(
            peak=history.peak if history else None,
            forecast=history.forecast if history else None,
            oom_kills=self._reservations.oom_kills[lane],
            held=len(self.guard.held.get(lane, ())),
        )

    def summary(self) -> dict[str, dict[str, int]]:
        """For the statistics: the learned peaks and the OOM kills of the lanes that have run."""
        peaks = {lane: self.lane_facts(lane).peak for lane in self._ran}
        return {
            "memory_peaks": {lane: peak for lane, peak in sorted(peaks.items()) if peak},
            "oom_kills": dict(self._reservations.oom_kills),
        }

    def _group(self, spec: LaneSpec, limit: int | None) -> WorkerGroup | None:
        try:
            return self._probe.group(limit, (spec.launch.account, spec.launch.nice))
        except OSError as error:
            if error.strerror != self._refusal:
                self._refusal = error.strerror
                text = f"cannot make a cgroup for a worker ({error.strerror}): sampling it instead"
                report(Message.CONTAINMENT, text)
            return None

    def _ran_out(self, worker: WorkerMemory, killed: bool, now: float) -> bool:
        if worker.condemned:
            return True
        if worker.group and worker.accounted:
            return worker.group.oom_killed()
        return killed and self._oom_evidence.claim(self._probe.oom_kills(), now)

    def _absorb(self, sample: sampler.MemorySample) -> None:
        now, reservations = clock.now(), self._reservations
        was_shedding, self.just_freed = self._supply.shed, 0
        self._processes.retire_idle_parents(memory_short=was_shedding or self._wanted)
        workers_size = self._processes.shared_size() + sum(
            sample.sizes[key].used if key in sample.sizes else worker.footprint.size
            for key, worker in reservations.workers.items()
        )
        self._supply.observe(sample, workers_size, bool(self.guard.held), now)
        reservations.observe(sample.sizes, self._supply.free, self._wanted, now)
        holds_changed = self.guard.check(now)
        self._oom_evidence.observe(sample.oom_kills, now)
        if own := sample.own:
            self._own = own
            load = len(reservations.workers), len(reservations.config.lanes)
            self._growth.observe(own.resident, own.heap, *load, now)
        self._set_the_pace(now)
        self._sampled.set()
        changed = holds_changed or self._supply.shed != was_shedding
        if self._wanted or reservations.orders or changed:
            self._wake()

    def _set_the_pace(self, now: float) -> None:
        workers = self._reservations.workers.values()
        if any(
            now - max(each.footprint.grew_at, each.footprint.rose_at) < YOUNG
            or (each.limit and not each.accounted)
            for each in workers
        ):
            self._probe.pace(self._paced(sampler.CLOSE))
        elif workers:
            self._probe.pace(self._paced(sampler.STEADY))
        else:
            self._probe.pace(sampler.STEADY if self._wanted else sampler.IDLE)
        surprises = sum(each.surprise for each in workers if not each.hold.held)
        if surprises and surprises > self._supply.free / 2:
            self._probe.hurry()

    def _paced(self, rate: sampler.SamplingRate) -> sampler.SamplingRate:
        """Often enough that workers cannot take half of what is left between two samples."""
        if not (budget := self._supply.enforced):
            return rate
        growth = FASTEST_GROWTH * len(self._reservations.workers)
        interval = max(budget.bearable / 2 / growth, rate.interval / 10)
        return rate._replace(interval=interval) if interval < rate.interval else rate
