"""All the lanes, and what they want. A pass pays only for those that have work or workers."""

from collections.abc import Callable, Iterator

from qagent.config.model import LaneSpec
from qagent.core.scheduling.model import LaneView, Wait
from qagent.core.times import NEVER
from qagent.runtime.context import Context
from qagent.runtime.lanes.consumer import ConsumerLane
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.lanes.task import TaskLane


class Lanes:
    def __init__(self, context: Context) -> None:
        self.by_name: dict[str, Lane] = {}
        self.views: dict[str, LaneView] = {}  # of the lanes with work or workers
        self.backing_off: set[str] = set()
        self._context = context
        self._due: dict[str, float] = {}
        self._paused: Callable[[LaneSpec], bool] = lambda spec: False

    def __iter__(self) -> Iterator[Lane]:
        return iter(self.by_name.values())

    def __len__(self) -> int:
        return len(self.by_name)

    @property
    def due(self) -> float:
        return min(self._due.values(), default=NEVER)

    def configure(self, now: float) -> None:
        """Follow `context.config`. A lane whose settings are the same is not disturbed."""
        before, self.by_name = self.by_name, {}
        for order, spec in enumerate(self._context.config.lanes.values()):
            lane = old = before.get(spec.name)
            if lane is not None and lane.spec == spec:
                del before[spec.name]
                lane.order = order
            else:
                kind = ConsumerLane if spec.consumer else TaskLane
                lane = kind(self._context, spec, order, now)
                lane.paused = self._paused(spec)
                if old and old.spec.consumer == spec.consumer:
                    lane.adopt(old)
            self.by_name[spec.name] = lane
        # Only now, so that a connection that the new lanes need too stays open.
        for old in before.values():
            old.close()
            self._forget(old.name)
            for worker in old.workers.values():
                worker.drain("its lane was removed")
        self._context.changed.update(self)
        self._context.wake()

    def pause(self, paused: Callable[[LaneSpec], bool]) -> None:
        """Pause exactly the lanes that `paused` picks, those that appear later included."""
        self._paused = paused
        for lane in self:
            if lane.paused != paused(lane.spec):
                lane.paused = not lane.paused
                self._context.touch(lane)
                for worker in lane.active if lane.paused else ():
                    worker.drain("paused")

    def demand(self, now: float) -> list[LaneView]:
        changed = self._context.changed
        changed.update(self.by_name[name] for name, due in self._due.items() if due <= now)
        while changed:
            lane = changed.pop()
            if self.by_name.get(lane.name) is lane:
                self._refresh(lane, now)
        return list(self.views.values())

    def tend(self, now: float) -> None:
        for name in list(self.views):
            lane = self.by_name[name]
            lane.tend(now)
            self._context.changed.add(lane)  # its expected size may have been learned

    def _refresh(self, lane: Lane, now: float) -> None:
        view = lane.view(now)
        self._forget(lane.name)
        if view.wanted or lane.workers or view.consumer or lane.wait is Wait.BACKOFF:
            self.views[lane.name] = view
        if lane.wait is Wait.BACKOFF:
            self.backing_off.add(lane.name)
        if (due := lane.due(now)) < NEVER:
            self._due[lane.name] = due

    def _forget(self, name: str) -> None:
        self.views.pop(name, None)
        self._due.pop(name, None)
        self.backing_off.discard(name)
