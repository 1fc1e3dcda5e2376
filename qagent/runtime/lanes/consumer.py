"""A consumer lane: long-running workers, as many as its autoscaler aims at."""

from __future__ import annotations

import math
from collections import Counter
from random import Random

from qagent.config.model import Config, LaneSpec
from qagent.core.reading import Reading
from qagent.core.scheduling.backlog import FAST_EXIT, Backlog
from qagent.core.scheduling.model import LaneView
from qagent.core.times import LONG_AGO, NEVER
from qagent.host import clock
from qagent.runtime.lanes.lane import Lane, Need, OnChange
from qagent.runtime.lanes.scaling import Scaling
from qagent.runtime.workers.worker import Outcome, Worker
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import duration

LEAST_TURN = 2.0  # for a lane's last worker, however short max_wait is
LEAST_CYCLE = 0.1  # from start to start, for a worker that may have done nothing


class ConsumerLane(Lane):
    def __init__(
        self, spec: LaneSpec, config: Config, on_change: OnChange, chance: Random, now: float
    ) -> None:
        super().__init__(spec, config, on_change, chance, now)
        self._scaling = Scaling(self, now)
        self._scaler = self._scaling.scaler
        self._backlog = Backlog(spec.settings.batch_size)  # only for its verdicts on fast exits
        self._stopped_on_empty: dict[int, bool] = {}  # by the id of a draining worker
        self._work_seen_at = self._gave_up_at = self._resting_until = LONG_AGO

    @property
    def target(self) -> int:
        return self._scaler.target

    @property
    def unmet(self) -> int:
        return 0 if self.paused else max(self.target - len(self.active), 0)

    @property
    def scale_ups(self) -> int:
        return self._scaler.scale_ups

    @property
    def scale_downs(self) -> int:
        return self._scaler.scale_downs

    @property
    def skipped(self) -> Counter[str]:
        return self._scaler.skipped

    def demand(self, now: float) -> tuple[int, int]:
        # A lane that keeps up has a depth near zero by the moment, and is still owed its share.
        depth = max(self.depth or 0, math.floor(self._scaler.meter.usual_depth))
        return self.unmet if now >= self._resting_until else 0, depth

    def view(self, now: float, need: Need, run_time: float | None) -> LaneView:
        self._scaling.follow_settings()
        for _ in range(len(self.active) - self.target):
            super().give_up_one("scaled down")
        for worker in self.workers.values():
            if worker.draining and worker.id not in self._stopped_on_empty:
                self._stopped_on_empty[worker.id] = self._scaler.depths.empty
                self._scaler.meter.left(worker.activity, now)
        agent, view = self.config.agent, super().view(now, need, run_time)
        turn_began = min((each.started for each in self.active), default=now)
        return view._replace(
            needed=self.target if now < self._scaler.cut_jobs.until else self._scaler.needed,
            settled=now >= self._gave_up_at + agent.autoscaler_interval,
            sheltered=now
            < max(turn_began + max(agent.max_wait, LEAST_TURN), self._scaler.cut_jobs.until),
        )

    def due(self, now: float) -> float:
        return min(super().due(now), self._resting_until if self._resting_until > now else NEVER)

    def has_work(self) -> bool:
        if any(each.activity.busy for each in self.workers.values()):
            return True
        if self.depth is None or not self.most:
            return False
        return not self._scaler.depths.empty or clock.now() < self._scaler.cut_jobs.until

    @property
    def unsure(self) -> bool:
        return self.depth is not None and self._scaler.cut_jobs.watching

    def observe(self, index: int, reading: Reading, changed: bool) -> None:
        now = clock.now()
        self._scaling.observe(self.spec.queues[index].name, reading, now)
        depth = self.depth
        asked = min(each.asked if each else LONG_AGO for each in self.readings)
        self._look_for_cut(depth or 0, reading.asked, now)
        verdict = self._backlog.observe(depth, asked, now)
        self.heed(verdict, now)
        if depth:
            self._work_seen_at = now
        if changed or verdict:
            self.touch()

    def started(self, worker: Worker, now: float) -> None:
        super().started(worker, now)
        self._scaler.meter.joined(worker.activity, now)
        self._backlog.started(worker.id, now)

    def ended(self, worker: Worker, outcome: Outcome, now: float) -> None:
        self._scaler.meter.left(worker.activity, now)
        had = (
            now - max(worker.started, self._work_seen_at)
            if self._may_be_cut(worker, outcome)
            else None
        )
        self._scaler.cut_jobs.ended(now, had)
        if self.depth:  # the broker can be quicker to see an exit than we are
            self._look_for_cut(self.depth, now, now)
        self._judge(worker, outcome, now)
        super().ended(worker, outcome, now)

    def give_up_one(self, reason: str) -> None:
        now = clock.now()
        if not self._scaling.release(reason, now):
            self._gave_up_at = now
        active = self.active
        super().give_up_one(reason)
        for worker in active:
            if worker.draining:
                self._scaler.meter.left(worker.activity, now)

    def adopt(self, old: Lane) -> None:
        super().adopt(old)
        now = clock.now()
        if isinstance(old, ConsumerLane):
            self._scaler.succeed(old._scaler)
        for worker in self.active:
            self._scaler.meter.joined(worker.activity, now)

    def close(self) -> None:
        super().close()
        self._scaling.close()

    def _may_be_cut(self, worker: Worker, outcome: Outcome) -> bool:
        if not self._stopped_on_empty.pop(worker.id, False):
            return False
        if worker.activity.reporting:
            return worker.activity.busy
        # One that catches the signal can drop its job too, but new work looks just the same.
        return outcome.code != 0 or not (self.active or self.depth)

    def _look_for_cut(self, depth: int, asked: float, now: float) -> None:
        if hold := self._scaler.cut_jobs.observe(depth, asked, now):
            signal = self.spec.settings.stop_signal.name
            text = (
                f"{self.name} will not shrink for {duration(hold)}: work came back as a stopped "
                f"worker ended; make workers finish their job on {signal}"
            )
            report(Message.SCALED, text, hold=round(hold), **self.fields)

    def _judge(self, worker: Worker, outcome: Outcome, now: float) -> None:
        """Slow the lane if its workers exit at once with nothing done."""
        worked = outcome.run_time >= FAST_EXIT or worker.activity.finished > 0
        doubtful = not (worked or outcome.failed or worker.draining)
        # While messages wait, the next reading tells whether it took any.
        ask_the_queue = doubtful and bool(self.depth) and not self.futility.slowed
        self._backlog.ended(worker.id, now, clean=ask_the_queue)
        if worked:
            self.futility.clear()
        elif doubtful and self._backlog.fell_at < worker.started:
            self._resting_until = max(self._resting_until, worker.started + LEAST_CYCLE)
            if not ask_the_queue:
                self.achieved_nothing(now)
