"""The names that wildcards make lanes of.

On Redis and in a table a queue exists only while it holds something, so its name is kept for a
while after that. Otherwise its lane, and all that was learned of it, would go with each last job.
"""

from collections.abc import Callable, Collection, Iterable, Mapping

from qagent.config.model import Origin, Queue
from qagent.core.times import NEVER
from qagent.runtime.lanes.lane import Lane

KEPT_FOR = 600.0
SWEEP_INTERVAL = 30.0


class FoundQueues:
    def __init__(self, lanes: Callable[[], Iterable[Lane]]) -> None:
        self.names: dict[Origin, dict[str, float]] = {}  # with when each was last in use
        self._lanes = lanes
        self._sweep_at = 0.0

    def note(self, listed: Mapping[Origin, frozenset[str]], now: float) -> bool:
        """Returns whether the names have changed."""
        before, self.names = self.names, dict(self.names)
        for origin, names in listed.items():
            earlier = {} if origin.keeps_empty_queues else before.get(origin, {})
            gone = {name: min(used, now) for name, used in earlier.items()}
            self.names[origin] = gone | dict.fromkeys(names, NEVER)
        return before.keys() != self.names.keys() or any(
            names.keys() != before[origin].keys() for origin, names in self.names.items()
        )

    def keep_only(self, origins: Collection[Origin]) -> None:
        self.names = {origin: names for origin, names in self.names.items() if origin in origins}

    def sweep(self, now: float) -> bool:
        """Returns whether any name has gone."""
        if now < self._sweep_at or not self.names:
            return False
        self._sweep_at = now + SWEEP_INTERVAL
        old = {
            Queue(origin, name)
            for origin, names in self.names.items()
            for name, used in names.items()
            if now - used >= KEPT_FOR
        }
        if old:
            old -= {lane.spec.queues[0] for lane in self._lanes() if _in_use(lane, now)}
        for origin, name in old:
            del self.names[origin][name]
        return bool(old)


def _in_use(lane: Lane, now: float) -> bool:
    """A list misses the jobs that come and go between two of its passes."""
    if not lane.spec.discovered:
        return False
    evidence, (unacked, delayed, _) = lane.state.evidence, lane.figures
    busy = len(lane.workers) > lane.state.least or any(
        each.activity.busy for each in lane.workers.values()
    )
    used_at = max(evidence.work_seen_at, evidence.progress.taken_at)
    return bool(busy or unacked or delayed or lane.depth is None or now - used_at < KEPT_FOR)
