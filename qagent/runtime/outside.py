"""All that the agent is handed of the world. Its clock is that of the loop it is run on."""

import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from random import Random
from typing import Protocol

from qagent.config.model import Config, Launch
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.memory.probe import HostMemory
from qagent.host.memory.sampler import MemorySample, SamplingRate
from qagent.host.processes.capture import Capturer
from qagent.host.processes.php.forks import Fork
from qagent.host.processes.pipes import Streams
from qagent.host.processes.trees import OnExit, Processes
from qagent.service.control.server import ControlServer
from qagent.service.notices.sender import Send, Sender
from qagent.service.systemd.notify import Notifier
from qagent.sources.source import OpenSource
from qagent.sources.table import opener


class ProcessControl(Protocol):
    """`host.processes.trees.Processes` has what each method promises."""

    def claim(self) -> int: ...

    def allow_descriptors(self, needed: int) -> None: ...

    async def fork(
        self, launch: Launch, slot: int, env: Mapping[str, str], cgroup: WorkerGroup | None
    ) -> Fork: ...

    def shared_size(self) -> int: ...

    def retire_idle_parents(self, *, memory_short: bool) -> None: ...

    def start(
        self,
        launch: Launch,
        on_exit: OnExit,
        streams: Streams,
        *,
        slot: int = 0,
        env: Mapping[str, str] | None = None,
        cgroup: WorkerGroup | None = None,
        oom_victim: bool = False,
        fork: Fork | None = None,
        to_the_last: bool = False,
    ) -> int: ...

    def signal(
        self, pid: int, number: int, on_leftovers: Callable[[], None], *, whole_tree: bool = False
    ) -> None: ...

    def hold(self, pid: int) -> None: ...

    def release(self, pid: int) -> None: ...

    def kill(self, pid: int) -> None: ...

    async def close(self) -> None: ...


class MemoryProbe(Protocol):
    """No method blocks."""

    @property
    def accounted(self) -> bool:
        """Whether the kernel measures and limits each worker."""

    def contain(self) -> str:
        """Prepare to give workers cgroups, and say how they will be contained."""

    def start(self, deliver: Callable[[MemorySample], None]) -> None:
        """Call `deliver` on the loop, with one sample after another."""

    async def close(self) -> None: ...

    def group(self, limit: int | None, purpose: Hashable) -> WorkerGroup | None:
        """A cgroup for a worker that is about to start, if there are any. Raises OSError."""

    def watch(self, worker_id: int, pid: int, group: WorkerGroup | None, forked: bool) -> None:
        """Put this worker's size in the samples, without what it shares if it was `forked`."""

    def forget(self, worker_id: int, group: WorkerGroup | None) -> None:
        """The worker has ended, or never started. Its cgroup is emptied, and removed or reused."""

    def pace(self, rate: SamplingRate) -> None: ...

    def hurry(self) -> None:
        """Take the next sample soon."""

    def delay(self) -> float:
        """For how long the sample that is being taken has kept us waiting."""

    def oom_kills(self) -> int | None:
        """The kernel's count, as of now."""


@dataclass(frozen=True)
class Outside:
    rng: Random
    processes: ProcessControl
    memory: MemoryProbe
    open_source: OpenSource
    notifier: Notifier
    listen: Callable[[str], ControlServer]  # given the socket's path; raises OSError
    send: Send
    wall_clock: Callable[[], float]


def this_host(config: Config, notifier: Notifier) -> Outside:
    """The real world. Call it on the running loop of the main thread."""
    rng, processes = Random(), Processes(config.places.socket)
    capture = Capturer(processes)
    open_source, send = opener(capture, rng.random), Sender(capture)
    return Outside(
        rng, processes, HostMemory(), open_source, notifier, ControlServer, send, time.time
    )
