"""Sampling the throughput of the lanes that have workers, or had them lately."""

from qagent.core.events import Activity
from qagent.core.lane_type import TASK
from qagent.core.scheduling.model import Wait
from qagent.core.statistics.throughput import Throughput
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.lanes.lane_set import Lanes

FORGET_AFTER = 60.0
TAKING_TURNS = (None, Wait.SLOT, Wait.SPAWN_INTERVAL, Wait.FLEET)


class _Sampled:
    def __init__(self, lane: Lane, now: float) -> None:
        self.throughput = Throughput(lane.depth, now)
        self.worked_at = now
        self._batches = lane.state.finished
        self._events = _events(lane)
        self._reporting = False

    def observe(self, lane: Lane, now: float) -> None:
        before, self._events = self._events, _events(lane)
        batches, self._batches = lane.state.finished - self._batches, lane.state.finished
        activities = before.keys() | self._events.keys()
        done = sum(each.finished - before.get(each, 0) for each in activities)
        progress = lane.state.evidence.progress
        # While messages wait, a task that ends is taken to have had a whole batch.
        if (
            lane.spec.type is TASK
            and self.throughput.depth
            and lane.depth
            and not (progress.conclusive and progress.doubts)
        ):
            whole = batches * lane.spec.launch.batch_size
            self._reporting |= done > 0
            done = max(done, batches) if self._reporting else whole
        self.throughput.observe(lane.depth, max(done, 0), now)
        if lane.workers or batches:
            self.worked_at = now


class Rates:
    def __init__(self, lanes: Lanes) -> None:
        self._all = lanes
        self._lanes: dict[str, _Sampled] = {}

    def tick(self, now: float) -> None:
        lanes = self._all.by_name
        for name, sampled in list(self._lanes.items()):
            if name in lanes and now - sampled.worked_at < FORGET_AFTER:
                sampled.observe(lanes[name], now)
            else:
                del self._lanes[name]
        for name in self._all.views:
            if name not in self._lanes and lanes[name].workers:
                self._lanes[name] = _Sampled(lanes[name], now)

    def facts(self, lane: Lane, wait: Wait | None) -> dict[str, float | None]:
        rate = left = None
        # Between two turns at a slot a lane still has its pace. Held in any other way, it has none.
        held = not lane.workers and wait not in TAKING_TURNS
        if (sampled := self._lanes.get(lane.name)) and not held:
            rate, left = sampled.throughput.rate, sampled.throughput.time_to_drain(lane.depth)
        return {"rate": rate and round(rate, 3), "time_to_drain": left and round(left, 1)}


def _events(lane: Lane) -> dict[Activity, int]:
    return {worker.activity: worker.activity.finished for worker in lane.workers.values()}
