"""Whether the agent itself is leaking."""

from qagent.core.memory.headroom import LastingCondition

SETTLE_TIME = 5.0
# What more work costs is no leak. A reload holds two configurations for a moment.
PER_WORKER = 256 << 10
PER_LANE = 12 << 10


class AgentGrowth:
    """Compares the agent with what it was once it had settled.

    Gains are taken from the heap, since the resident size falls and rises as the kernel drops and
    reloads library pages.
    """

    def __init__(self) -> None:
        self.settled: int | None = None  # resident
        self.gained = 0
        self._settled_heap = self._most_workers = self._most_lanes = 0
        self._settles_at: float | None = None
        self._over = LastingCondition()

    def observe(self, resident: int, heap: int, workers: int, lanes: int, now: float) -> None:
        self._most_workers = max(self._most_workers, workers)
        self._most_lanes = max(self._most_lanes, lanes)
        if self._settles_at is None:
            self._settles_at = now + SETTLE_TIME
        if self.settled is not None:
            self.gained = heap - self._settled_heap
        elif now >= self._settles_at:
            self.settled, self._settled_heap = resident, heap

    def past(self, percent: float, now: float) -> bool:
        if not percent or not self.settled:
            return False
        excused = self._most_workers * PER_WORKER + self._most_lanes * PER_LANE
        self._over.observe(self.gained - excused > self.settled * percent / 100, now)
        return self._over.lasts(now)
