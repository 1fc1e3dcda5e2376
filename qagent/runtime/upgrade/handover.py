"""What one program hands to the next. It is a stored format: every later release reads it.

It holds secrets, and so passes through memory and never through a file. Times are monotonic.
"""

import json
import signal
from dataclasses import dataclass
from typing import Any, NamedTuple

from qagent.config.model import Launch
from qagent.config.syntax.ini import RawSection
from qagent.core.lane_type import LaneType
from qagent.core.lanes.state import LaneState
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.processes.handed import HandedProcesses, HandedTree
from qagent.host.state.plain import MALFORMED, plain, restored
from qagent.runtime.control.commands import Commands
from qagent.runtime.memory.worker_memory import WorkerMemory
from qagent.runtime.notices.teller import Teller
from qagent.runtime.pool import Pool
from qagent.runtime.reports import Reports
from qagent.runtime.shutdown import Shutdown
from qagent.runtime.workers.worker import Worker

VERSION = 1


class UnreadableHandover(Exception):
    """The text says why, and quotes nothing of it."""


class AgentParts(NamedTuple):
    pool: Pool
    teller: Teller
    reports: Reports
    commands: Commands
    shutdown: Shutdown


@dataclass(frozen=True)
class WorkerLimits:
    """The keys of its section that a running worker keeps, whatever the file says by now."""

    memory: int | None
    memory_limit: int | None
    max_hold: float | None
    timeout: float | None
    stop_signal: signal.Signals
    stop_group: bool
    repeat_stop: bool
    stop_timeout: float | None
    success_codes: tuple[int, ...]


class HandedWorker(NamedTuple):
    lane: str
    section: str
    type: LaneType
    launch: int  # its place in `launches`
    queues: tuple[str, ...]
    limits: WorkerLimits
    worker: Worker
    memory: WorkerMemory
    cgroup: WorkerGroup | None
    tree: HandedTree


class HandedLane(NamedTuple):
    type: LaneType
    launch: int
    places: list[tuple[str, str]]  # of its queues
    state: LaneState
    unknown_since: float | None


class HandedListener(NamedTuple):
    address: str
    socket: int
    state: Any = None  # its owner reads it, so that only those who listen import that


class Handover(NamedTuple):
    version: int
    qagent: str
    run: str
    timer: str | None
    sections: list[RawSection]  # in case the file breaks between the trial and the start
    secrets: list[str]  # workers may still print those that they were given
    parts: AgentParts
    processes: HandedProcesses
    delegated: bool
    launches: list[Launch]  # without their queues, so that a section's lanes share one
    lanes: dict[str, HandedLane]  # those that have a past
    workers: list[HandedWorker]
    found_queues: dict[str, dict[str, float]]  # by origin
    control: HandedListener | None
    http: HandedListener | None
    descriptors: list[int]  # all that are named above

    def encode(self) -> bytes:
        return json.dumps(plain(self), separators=(",", ":")).encode()


def decode(data: bytes) -> Handover:
    try:
        content = json.loads(data)
        if (version := content["version"]) != VERSION:
            raise UnreadableHandover(f"it reads version {VERSION} of the state, not {version!s:.9}")
        return restored(Handover, content)
    except MALFORMED as error:
        raise UnreadableHandover(f"it cannot read the state ({type(error).__name__})") from None
