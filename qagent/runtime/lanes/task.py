"""A task lane: one more worker for each batch that waits."""

import time

from qagent.config.model import LaneSpec
from qagent.core.reading import Reading
from qagent.core.scheduling.backlog import Backlog
from qagent.core.scheduling.fleet import MessageAges, place_in_line
from qagent.core.scheduling.model import Wait
from qagent.runtime.context import Context
from qagent.runtime.lanes.lane import Lane
from qagent.runtime.workers.worker import Outcome, Worker
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import count, duration

FRESH = 5.0  # after a fall in depth this recent, an exit needs no new reading
STALL_FACTOR = 3


class TaskLane(Lane):
    def __init__(self, context: Context, spec: LaneSpec, order: int, now: float) -> None:
        self.backlog = Backlog(spec.settings.batch_size)
        self._ages: MessageAges | None = None
        self._progress_at = now
        self._warned_stall = False
        super().__init__(context, spec, order, now)

    def demand(self, now: float) -> tuple[int, int]:
        waiting = max(self.backlog.waiting(now) - self._left_to_others(now), 0)
        return -(-waiting // self.backlog.batch_size), waiting

    def due(self, now: float) -> float:
        due = min(super().due(now), self.backlog.next_lapse(now))
        if self._ages:
            return min(due, self._ages.next_ageing(now, self._ahead * self.backlog.patience))
        return due

    def has_work(self) -> bool:
        return self.backlog.depth is not None and not self.backlog.empty

    def observe(self, index: int, reading: Reading, changed: bool) -> None:
        if not changed and not reading.depth:  # the common case, and no reason to plan again
            self.backlog.observe(reading.depth, reading.asked, reading.asked)
            return
        now = time.monotonic()
        if ahead := self._ahead:
            self._ages = self._ages or MessageAges()
            self._ages.observe(reading.depth, now, ahead * self.backlog.patience)
        else:
            self._ages = None
        before = self.backlog.waiting(now)
        verdict = self.backlog.observe(reading.depth, reading.asked, now)
        self.heed(verdict, now)
        if changed or verdict or self.backlog.waiting(now) != before:
            self.context.touch(self)

    def started(self, worker: Worker, now: float) -> None:
        if not self.workers:
            self._progress_at = now
        self.backlog.started(worker.id, now)
        super().started(worker, now)

    def ended(self, worker: Worker, outcome: Outcome, now: float) -> None:
        backlog = self.backlog
        backlog.ended(worker.id, now, clean=not outcome.failed)
        self._progress_at, self._warned_stall = now, False
        if outcome.failed or now - backlog.fell_at > FRESH or not backlog.waiting(now):
            for watch in self.watches:
                watch.hurry()
        super().ended(worker, outcome, now)

    def tend(self, now: float) -> None:
        super().tend(now)
        if self._warned_stall or not self.workers or not self.backlog.waiting(now):
            return
        stalled = now - self._progress_at
        usual = max(self.context.config.agent.max_wait, self.context.gate.run_time(self.name) or 0)
        if stalled > STALL_FACTOR * usual and now - self.backlog.fell_at > usual:
            self._warned_stall = True
            remedy = "" if self.spec.settings.timeout else '; if they hang, set "timeout"'
            text = (
                f"{self.name} makes no progress: {count(len(self.workers), 'worker')} running, "
                f"none ended in {duration(stalled)}, {count(self.depth or 0, 'message')} "
                f"waiting{remedy}"
            )
            report(Message.LANE_STALLED, text, **self.fields)

    def _allowed(self, demand: int, now: float) -> tuple[int, Wait | None]:
        if self._ages and not (demand or self.paused) and self.backlog.waiting(now):
            return 0, Wait.FLEET
        return super()._allowed(demand, now)

    @property
    def _ahead(self) -> int:
        """The agents that have their turn before this one. Only a broker's queues are shared."""
        agent = self.context.config.agent
        if agent.fleet_size == 1 or not self.spec.queues[0].origin.shared:
            return 0
        return place_in_line(self.name, agent.fleet_member, agent.fleet_size)

    def _left_to_others(self, now: float) -> int:
        if not self._ages:
            return 0
        ahead, workers = self._ahead, min(self.most, self.context.config.agent.pool_size)
        young = self._ages.young(now, ahead * self.backlog.patience)
        return min(young, ahead * workers * self.backlog.batch_size)
