"""This host's memory, as the agent is handed it: samples, and a cgroup for each worker."""

import asyncio
import ctypes
import time
from collections.abc import Callable, Collection, Hashable

from qagent.host.memory.cgroups import Delegation, NotDelegated, WorkerGroup
from qagent.host.memory.limits import Limits
from qagent.host.memory.sampler import MemorySample, Sampler, SamplingRate, Watched
from qagent.host.state.plain import carry_over

SWEEP_TIME = 2.0
START_UP = 1.0


class HostMemory:
    def __init__(self) -> None:
        self._limits = Limits()  # before the agent moves into a leaf
        self._sampler = Sampler(self._limits, lambda: self._delegation and self._delegation.sweep())
        self._delegation: Delegation | None = None

    @property
    def accounted(self) -> bool:
        return self._delegation is not None and self._delegation.accounted

    @property
    def delegated(self) -> bool:
        return self._delegation is not None

    def contain(self, in_use: Collection[str] | None = None) -> str:
        try:
            self._delegation = Delegation(in_use)
        except NotDelegated as reason:
            return f"workers are measured and limited by sampling: {reason}"
        text = f"each worker gets its own cgroup under {self._delegation.name}"
        if not self.accounted:
            text += ", which has no memory controller: they are measured and limited by sampling"
        return text

    def start(self, deliver: Callable[[MemorySample], None]) -> None:
        loop = asyncio.get_running_loop()
        self._sampler.start(lambda sample: loop.call_soon_threadsafe(deliver, sample))
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # only glibc has it
            loop.call_later(START_UP, trim, 0)  # gives back what imports and loading have freed

    async def close(self) -> None:
        self._sampler.stop()
        deadline = time.monotonic() + SWEEP_TIME
        while self._delegation and not self._delegation.close() and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    def group(self, limit: int | None, purpose: Hashable) -> WorkerGroup | None:
        return self._delegation.create(limit, purpose) if self._delegation else None

    def adopt(self, handed: WorkerGroup) -> WorkerGroup:
        group = WorkerGroup(handed.directory, handed.accounted, self._delegation)
        carry_over(handed, group)
        return group

    def watch(self, worker_id: int, pid: int, group: WorkerGroup | None, forked: bool) -> None:
        self._sampler.watched[worker_id] = Watched(pid, group, forked)

    def forget(self, worker_id: int, group: WorkerGroup | None) -> None:
        self._sampler.watched.pop(worker_id, None)
        if group and self._delegation:
            self._delegation.release(group)

    def pace(self, rate: SamplingRate) -> None:
        self._sampler.pace(rate)

    def hurry(self) -> None:
        self._sampler.hurry()

    def delay(self) -> float:
        since = self._sampler.reading_since
        return 0.0 if since is None else time.monotonic() - since

    def oom_kills(self) -> int | None:
        return self._limits.oom_kills()
