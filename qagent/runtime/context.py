"""What lanes and workers share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from qagent.config.model import Config
from qagent.core.statistics.totals import Stats
from qagent.host.processes.trees import Processes
from qagent.runtime.memory.gate import MemoryGate
from qagent.runtime.workers.observer import Observer
from qagent.sources.polling.poller import Sources

if TYPE_CHECKING:
    from qagent.runtime.lanes.lane import Lane


@dataclass
class Context:
    config: Config
    processes: Processes
    sources: Sources
    gate: MemoryGate
    stats: Stats
    wake: Callable[[], None]  # asks for a pass of the planner
    observer: Observer = field(default_factory=Observer)
    changed: set[Lane] = field(default_factory=set)

    def touch(self, lane: Lane) -> None:
        """Say that what `lane` wants may have changed."""
        self.changed.add(lane)
        self.wake()
