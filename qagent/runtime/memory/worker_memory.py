"""One worker, as the memory code sees it."""

from typing import NamedTuple

from qagent.config.model import LaneSpec
from qagent.core.carried import Carried
from qagent.core.lane_type import CONSUMER
from qagent.core.memory import expectation
from qagent.core.memory.footprint import Footprint
from qagent.host.memory.cgroups import WorkerGroup
from qagent.runtime.memory.hold import Hold


class Order(NamedTuple):
    worker_id: int
    kill: bool  # otherwise a graceful stop
    reason: str


class MemoryOutcome(NamedTuple):
    peak: int | None
    oom: bool
    held: float = 0.0  # seconds for which its last job was held, if it may have died of that


class WorkerMemory:
    worker_id: Carried[int]
    limit: Carried[int | None]
    hold: Carried[Hold]
    footprint: Carried[Footprint]
    order: Carried[Order | None]
    expected: Carried[int]
    guessed: Carried[bool]
    granted: Carried[int]
    reservation: Carried[int]
    surprise: Carried[int]
    end_known: Carried[bool]
    size_with_room: Carried[int]
    period_began: Carried[float]
    settled_size: Carried[int | None]
    lowest: Carried[int]
    rises: Carried[int]
    taught: Carried[tuple[int, float] | None]

    def __init__(
        self,
        worker_id: int,
        spec: LaneSpec,
        limit: int | None,
        group: WorkerGroup | None,
        hold: Hold,
    ) -> None:
        self.worker_id = worker_id
        self.spec = spec
        self.limit = limit
        self.group = group
        self.hold = hold
        self.accounted = group is not None and group.accounted  # the kernel measures and limits it
        self.footprint = Footprint()
        self.order = None
        self.expected = 0  # its peak, as expected at its start
        self.guessed = False  # that was no forecast
        self.granted = 0  # as much of that as there was room for
        self.reservation = 0  # its peak, as expected now
        self.surprise = 0  # what it is expected to take yet, while it outgrows that
        self.end_known = False  # that comes from a size which its lane has shown
        self.size_with_room = 0  # when memory was last free
        self.period_began = 0.0
        self.settled_size = None  # at the end of its first period
        self.lowest = self.rises = 0  # of its last period; periods in which that rose
        self.taught = None  # the last size that it taught, and when

    @property
    def excess(self) -> int:
        return self.footprint.size - self.granted

    @property
    def outgrown(self) -> bool:
        return expectation.outgrown(self.footprint.size, self.reservation)

    @property
    def reserved(self) -> int:
        """What it is still expected to take."""
        return self.surprise or max(self.reservation - self.footprint.size, 0)

    @property
    def gained(self) -> int:
        """What it has beyond its size at rest. A task has nothing at rest."""
        at_rest = self.settled_size or self.granted if self.spec.type is CONSUMER else 0
        return max(self.footprint.size - min(at_rest, self.lowest or at_rest), 0)

    @property
    def condemned(self) -> bool:
        return self.order is not None and self.order.kill

    def kill(self) -> None:
        if self.group:
            self.group.kill()
