"""All the lanes, and what they want. A pass pays only for those that have work or workers."""

from collections.abc import Callable, Iterator
from random import Random

from qagent.config.model import Config, LaneSpec
from qagent.core.events import Event
from qagent.core.lane_type import CONSUMER
from qagent.core.lanes.rules import Rules
from qagent.core.lanes.workers import Outcome
from qagent.core.scheduling.model import How, LaneView, Stop, Wait
from qagent.core.times import NEVER
from qagent.host import clock
from qagent.runtime.lanes.lane import Lane, NeedOf, rules_of
from qagent.runtime.workers.worker import Worker, WorkerListener
from qagent.sources.polling.poller import Sources

MOST_TICKED = 1000  # waiting lanes a second; thousands would hold up exits and starts


class Lanes(WorkerListener):
    def __init__(
        self,
        sources: Sources,
        need: NeedOf,
        run_time: Callable[[str], float | None],
        rng: Random,
        wake: Callable[[], None],
    ) -> None:
        self.by_name: dict[str, Lane] = {}
        self.views: dict[str, LaneView] = {}  # of the lanes with work or workers
        self.schedule_views: dict[str, LaneView] = {}  # of those with a run that is due, or nearly
        self.unstored: set[str] = set()  # schedules whose runs may have changed
        self.backing_off: set[str] = set()
        self.stops: list[Stop] = []  # that lanes have asked for, until a plan has them
        self.has_consumers = False
        self._unpaused = 0
        self._sources = sources
        self._need = need
        self._run_time = run_time
        self._rng = rng
        self._wake = wake
        self._changed: dict[Lane, None] = {}  # in order, so that a run can be replayed
        self._laneless: dict[str, dict[int, Worker]] = {}  # by the name of the lane that they had
        self._due: dict[str, float] = {}
        self._paused: Callable[[LaneSpec], bool] = lambda spec: False

    def __iter__(self) -> Iterator[Lane]:
        return iter(self.by_name.values())

    def __len__(self) -> int:
        return len(self.by_name)

    @property
    def due(self) -> float:
        return min(self._due.values(), default=NEVER)

    @property
    def unserved(self) -> int:
        """The lanes that could need a first worker."""
        return self._unpaused - sum([each.workers > 0 for each in self.views.values()])

    def configure(self, config: Config, now: float) -> None:
        """A lane whose settings are the same is not disturbed."""
        before, self.by_name = self.by_name, {}
        by_settings: dict[tuple[int, int], Rules] = {}  # which the lanes of a section share
        for order, spec in enumerate(config.lanes.values()):
            key = id(spec.settings), config.cap(spec)
            rules = by_settings.get(key) or by_settings.setdefault(key, rules_of(spec, config))
            lane = old = before.get(spec.name)
            if lane is not None and lane.spec == spec:
                del before[spec.name]
            else:
                lane = Lane(spec, rules, self._sources, self._touch, now)
                lane.paused = lane.state.paused = self._paused(spec)
                if old and old.spec.type is spec.type:
                    lane.succeed(old, now)
                else:
                    lane.inherit(self._left_behind(spec.name, old, now))
                if lane.state.blocked:
                    lane.pause(lane.paused)
            lane.configure(config, rules, order)
            self.by_name[spec.name] = lane
        # Only now, so that a connection that the new lanes need too stays open.
        for old in before.values():
            old.close()
            self._forget(old.name)
            if workers := self._left_behind(old.name, old, now):
                self._laneless[old.name] = workers
        self.has_consumers = any(lane.spec.type is CONSUMER for lane in self)
        self._unpaused = self._count_unpaused()
        self._changed.update(dict.fromkeys(self))
        self._wake()

    def drain_laneless(self, name: str, workers: dict[int, Worker], now: float) -> None:
        """Workers from before an upgrade, whose lane has gone or is of another type."""
        self._laneless[name] = workers
        self._left_behind(name, None, now)
        if lane := self.by_name.get(name):
            lane.inherit(workers)
        else:
            self._laneless[name] = workers

    def pause(self, paused: Callable[[LaneSpec], bool]) -> None:
        """Pause exactly the lanes that `paused` picks, those that appear later included."""
        self._paused = paused
        for lane in self:
            if lane.paused != paused(lane.spec):
                lane.pause(not lane.paused)
        self._unpaused = self._count_unpaused()

    def advance(self, now: float) -> None:
        """Step each lane that has changed, and so bring `views` and `stops` up to date."""
        changed = self._changed
        changed.update((self.by_name[name], None) for name, due in self._due.items() if due <= now)
        while changed:
            lane, _ = changed.popitem()
            if self.by_name.get(lane.name) is lane:
                self._advance(lane, now)

    def tick(self) -> None:
        """Each lane with workers or a target, and of the tasks that only wait, the stalest."""
        waiting = 0
        for name, view in self.views.items():  # a view that is renewed moves to the end
            lane = self.by_name[name]
            if view.type is CONSUMER or lane.workers or (waiting := waiting + 1) <= MOST_TICKED:
                self._changed[lane] = None
        for name, view in self.schedule_views.items():
            if view.wanted:
                self._changed[self.by_name[name]] = None

    def of(self, worker: Worker) -> Lane | None:
        """None if a reload has removed the worker's lane."""
        lane = self.by_name.get(worker.spec.name)
        return lane if lane and worker.id in lane.workers else None

    def started(self, worker: Worker) -> None:
        lane = self.by_name[worker.spec.name]
        lane.started(worker)
        self._changed[lane] = None  # a pass is under way, so none need be asked for

    def heard(self, worker: Worker, event: Event) -> None:
        if lane := self.of(worker):
            lane.heard(worker, event, clock.now())

    def draining(self, worker: Worker) -> None:
        if lane := self.of(worker):
            lane.touch()

    def ended(self, worker: Worker, outcome: Outcome) -> None:
        if lane := self.of(worker):
            lane.ended(worker, outcome, self._rng.random(), clock.now())
        else:
            del self._laneless[worker.spec.name][worker.id]
            if not self._laneless[worker.spec.name]:
                del self._laneless[worker.spec.name]
        self._wake()

    def _left_behind(self, name: str, old: Lane | None, now: float) -> dict[int, Worker]:
        """Workers of a lane that has gone. They count towards the `max` of one of the same name."""
        workers = self._laneless.pop(name, {})
        if old:
            workers, old.workers = workers | old.workers, {}
            self.stops += (each for each in old.state.actions if isinstance(each, Stop))
        for worker in workers.values():
            worker.state.stopping_since = worker.state.stopping_since or now
            self.stops.append(Stop(name, "its lane was removed", worker.id))
            if worker.state.frozen_since is not None:
                worker.state.frozen_since = None
                self.stops.append(Stop(name, "", worker.id, How.THAW))
        return workers

    def _count_unpaused(self) -> int:
        return sum(not (lane.halted or lane.state.runs) for lane in self)

    def _touch(self, lane: Lane) -> None:
        self._changed[lane] = None
        self._wake()

    def _advance(self, lane: Lane, now: float) -> None:
        state = lane.state
        view = lane.advance(self._need, self._run_time(lane.name), self.stops, now)
        self._forget(lane.name)
        if state.runs:
            self.unstored.add(lane.name)
            if view.due_soon:
                self.schedule_views[lane.name] = view
        elif view.wanted or lane.workers or state.target or state.wait is Wait.BACKOFF:
            self.views[lane.name] = view
        if state.wait is Wait.BACKOFF:
            self.backing_off.add(lane.name)
        if state.due < NEVER:
            self._due[lane.name] = state.due

    def _forget(self, name: str) -> None:
        self.views.pop(name, None)
        self.schedule_views.pop(name, None)
        self._due.pop(name, None)
        self.backing_off.discard(name)
