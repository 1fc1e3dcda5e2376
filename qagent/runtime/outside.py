"""All that the agent is handed of the world. Its clock is that of the loop it is run on."""

import time
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from random import Random
from typing import Protocol

from qagent.config.model import Config, Launch
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.memory.probe import HostMemory
from qagent.host.memory.sampler import MemorySample, SamplingRate
from qagent.host.processes.capture import Capturer
from qagent.host.processes.exits import OnExit
from qagent.host.processes.handed import HandedProcesses, HandedTree
from qagent.host.processes.inheritance import Keep
from qagent.host.processes.own_program import OwnProgram
from qagent.host.processes.php.forks import Fork
from qagent.host.processes.pipes import Streams
from qagent.host.processes.trees import Processes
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

    def carry_on(self) -> None: ...

    def hand_over(self, keep: Keep) -> HandedProcesses: ...

    def hand_over_tree(self, pid: int, keep: Keep) -> HandedTree: ...

    def take_over(self, handed: HandedProcesses) -> None: ...

    def adopt(
        self,
        pid: int,
        handed: HandedTree,
        on_exit: OnExit,
        streams: Streams,
        cgroup: WorkerGroup | None,
        on_leftovers: Callable[[], None],
    ) -> None: ...

    async def close(self) -> None: ...


class MemoryProbe(Protocol):
    """No method blocks."""

    @property
    def accounted(self) -> bool:
        """Whether the kernel measures and limits each worker."""

    @property
    def delegated(self) -> bool:
        """Whether each worker gets a cgroup."""

    def contain(self, in_use: Collection[str] | None = None) -> str:
        """Prepare to give workers cgroups, and say how they will be contained.

        `in_use` has the directories of those that an upgrade hands over, if they were `delegated`.
        """

    def adopt(self, handed: WorkerGroup) -> WorkerGroup: ...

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


# Given the socket's path, and its descriptor if it is inherited. Raises OSError.
Listen = Callable[[str, int | None], ControlServer]


@dataclass(frozen=True)
class Outside:
    rng: Random
    processes: ProcessControl
    memory: MemoryProbe
    open_source: OpenSource
    notifier: Notifier
    listen: Listen
    send: Send
    wall_clock: Callable[[], float]
    program: OwnProgram | None = None  # without which it cannot be upgraded in place


def this_host(config: Config, notifier: Notifier) -> Outside:
    """The real world. Call it on the running loop of the main thread."""
    rng, processes = Random(), Processes(config.places.socket)
    capture = Capturer(processes)
    open_source, send = opener(capture, rng.random), Sender(capture)
    return Outside(
        rng,
        processes,
        HostMemory(),
        open_source,
        notifier,
        ControlServer,
        send,
        time.time,
        OwnProgram(capture),
    )
