"""One worker, as the memory code sees it."""

from typing import NamedTuple

from qagent.config.model import LaneSpec
from qagent.core.memory.footprint import Footprint
from qagent.host.memory.cgroups import WorkerGroup


class Order(NamedTuple):
    worker_id: int
    kill: bool  # otherwise a graceful stop
    reason: str


class MemoryOutcome(NamedTuple):
    peak: int | None
    oom: bool


class WorkerMemory:
    def __init__(
        self, worker_id: int, spec: LaneSpec, limit: int | None, group: WorkerGroup | None
    ) -> None:
        self.worker_id = worker_id
        self.spec = spec
        self.limit = limit
        self.group = group
        self.accounted = group is not None and group.accounted  # the kernel measures and limits it
        self.granted = 0  # what was reserved for it, as far as that much was free
        self.footprint = Footprint()
        self.order: Order | None = None

    @property
    def excess(self) -> int:
        return self.footprint.size - self.granted

    @property
    def condemned(self) -> bool:
        return self.order is not None and self.order.kill

    def kill(self) -> None:
        if self.group:
            self.group.kill()
