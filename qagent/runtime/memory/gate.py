"""Everything the agent asks about memory. Called on the loop, and never blocks it."""

import asyncio
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from qagent.config.model import Config, LaneSpec
from qagent.core.memory.agent_growth import AgentGrowth
from qagent.core.memory.peaks import Peaks
from qagent.core.scheduling.model import Room
from qagent.host import clock
from qagent.host.memory import sampler
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.memory.meminfo import OwnSize
from qagent.runtime.memory.oom_evidence import OomEvidence
from qagent.runtime.memory.reservations import Reservations
from qagent.runtime.memory.supply import SupplyWatch
from qagent.runtime.memory.waits import WaitLog
from qagent.runtime.memory.worker_memory import MemoryOutcome, Order, WorkerMemory
from qagent.runtime.outside import MemoryProbe
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import size

YOUNG = 5.0  # a worker that grew this recently is watched closely


class MemoryGate:
    def __init__(
        self, config: Config, probe: MemoryProbe, peaks: Peaks, wake: Callable[[], None]
    ) -> None:
        self._wake = wake
        self._probe = probe
        self._reservations = Reservations(config, peaks)
        self._supply = SupplyWatch(config.memory)
        self._waits = WaitLog(self._reservations, self._supply)
        self._refusal: str | None = None
        self._oom_evidence = OomEvidence()
        self._growth = AgentGrowth()
        self._own: OwnSize | None = None
        self._sampled = asyncio.Event()
        self._wanted = self._freed = False
        self._ran: set[str] = set()

    async def open(self) -> None:
        report(Message.CONTAINMENT, self._probe.contain())
        self._probe.start(self._absorb)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._sampled.wait(), self._supply.settings.read_timeout)

    def configure(self, config: Config) -> None:
        self._reservations.config = config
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
        return Room(free, 0 if free == math.inf else self._reservations.reserved())

    def need(self, spec: LaneSpec, failing: bool = False) -> int:
        """The expected peak of one more worker. A `failing` lane runs one at a time."""
        return self._reservations.need(spec, failing) if self._supply.settings.enabled else 0

    def explain(self, spec: LaneSpec) -> str:
        return self._waits.explain(spec)

    def waiting(self, specs: Iterable[LaneSpec], now: float) -> None:
        self._waits.waiting(specs, now)

    def prepare(self, worker_id: int, spec: LaneSpec) -> WorkerMemory:
        limit = self._reservations.limit(spec)
        worker = WorkerMemory(worker_id, spec, limit, self._group(worker_id, limit))
        worker.granted = int(min(self._reservations.need(spec), max(self._supply.free, 0)))
        self._reservations.workers[worker_id] = worker
        return worker

    def started(self, worker: WorkerMemory, pid: int, now: float) -> None:
        worker.footprint.grew_at = now
        self._probe.watch(worker.worker_id, pid, worker.group)
        self._ran.add(worker.spec.name)
        self._probe.pace(sampler.CLOSE)
        self._waits.started(worker.spec, now)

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
        self._reservations.workers.pop(worker.worker_id, None)
        peak, oom = None, False
        if run_time is None:
            self._reservations.failed(worker.spec, 0)
        else:
            oom = not clean and self._ran_out(worker, killed, now)
            own = self._own.high_water if self._own else 0
            peak = self._reservations.learn(worker, run_time, clean, max_rss, own)
        if oom:
            self._reservations.oom_kills[worker.spec.name] += 1
        self._probe.forget(worker.worker_id, worker.group)
        self._freed = True
        return MemoryOutcome(peak, oom)

    def orders(self) -> list[Order]:
        orders, self._reservations.orders = self._reservations.orders, []
        return orders

    @property
    def relieving(self) -> bool:
        return self._supply.relieving

    def agent_grew(self) -> str | None:
        growth, settings = self._growth, self._supply.settings
        if not growth.settled or not growth.past(settings.max_growth, clock.now()):
            return None
        return (
            f"the agent has grown by {size(growth.gained)} from its settled "
            f"{size(growth.settled)}, more than max_growth ({settings.max_growth:g}%)"
        )

    def facts(self, now: float) -> dict[str, Any]:
        free, reserved = self.room(now)
        supply = self._supply.binding
        known = supply is not None and free != math.inf
        return {
            "free": int(free) if known else None,
            "reserved": int(reserved),
            "headroom": int(free - reserved) if known else None,
            "limit": supply and (f"cgroup {supply.cgroup}" if supply.cgroup else "host"),
            "containment": "cgroup" if self._probe.accounted else "sampling",
            "agent_size": self._own and self._own.resident,
            "workers_size": sum(
                worker.footprint.size for worker in self._reservations.workers.values()
            ),
            "trouble": self._supply.trouble,
        }

    def lane_facts(self, lane: str) -> tuple[int | None, int]:
        record = self._reservations.peaks.lanes.get(lane)
        return record.peak if record else None, self._reservations.oom_kills[lane]

    def summary(self) -> dict[str, dict[str, int]]:
        """For the statistics: the learned peaks and the OOM kills of the lanes that have run."""
        peaks = {lane: self.lane_facts(lane)[0] for lane in self._ran}
        return {
            "memory_peaks": {lane: peak for lane, peak in sorted(peaks.items()) if peak},
            "oom_kills": dict(self._reservations.oom_kills),
        }

    def _group(self, worker_id: int, limit: int | None) -> WorkerGroup | None:
        try:
            return self._probe.group(worker_id, limit)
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
        was_relieving = self._supply.relieving
        reservations.observe(sample.sizes, now)
        self._supply.observe(sample, now)
        self._guard_the_host(sample, now)
        self._oom_evidence.observe(sample.oom_kills, now)
        if own := sample.own:
            self._own = own
            load = len(reservations.workers), len(reservations.config.lanes)
            self._growth.observe(own.resident, own.heap, *load, now)
        self._probe.pace(self._pace(now))
        self._sampled.set()
        if self._wanted or reservations.orders or self._supply.relieving != was_relieving:
            self._wake()

    def _guard_the_host(self, sample: sampler.MemorySample, now: float) -> None:
        if self._supply.free >= 0:
            return
        buffer, workers = self._supply.buffer, self._reservations.workers.values()
        if host := next((each for each in sample.supplies if each.exhausted(buffer)), None):
            self._reservations.stop_a_runaway(host.last_reserve(buffer) // 2)
        elif any(
            worker.excess > 0 and now - worker.footprint.grew_at < YOUNG for worker in workers
        ):
            self._probe.hurry()  # it is eating the buffer

    def _pace(self, now: float) -> sampler.SamplingRate:
        workers = self._reservations.workers.values()
        if any(now - c.footprint.grew_at < YOUNG or (c.limit and not c.accounted) for c in workers):
            return sampler.CLOSE
        return sampler.STEADY if workers or self._wanted else sampler.IDLE
