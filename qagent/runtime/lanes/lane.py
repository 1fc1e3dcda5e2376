"""What task and consumer lanes have in common: readings, workers, failures and waiting."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from random import Random

from qagent.config.model import Config, LaneSpec
from qagent.core.reading import Reading, Trouble
from qagent.core.scheduling.backlog import Verdict
from qagent.core.scheduling.backoff import Backoff, Futility
from qagent.core.scheduling.model import LaneView, Wait
from qagent.core.times import LONG_AGO, NEVER
from qagent.runtime.workers.worker import Outcome, Worker, lane_fields
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.sources.polling.poller import Sources
from qagent.sources.source import Watch
from qagent.text import count, duration

SOURCE_PATIENCE = 30.0  # before a silent source stops keeping a run open

OnChange = Callable[["Lane"], None]
Need = Callable[
    [LaneSpec, bool], int
]  # the memory of one more worker, given if the lane is failing


class Lane(ABC):
    """Call `touch` whenever `view` may give a new answer."""

    def __init__(
        self, spec: LaneSpec, config: Config, on_change: OnChange, chance: Random, now: float
    ) -> None:
        self.config = config
        self.spec = spec
        self.name = spec.name
        self.fields = lane_fields(spec)
        self.order = 0  # its place in the configuration
        self.workers: dict[int, Worker] = {}  # by id, draining ones included
        self.readings: list[Reading | None] = [None] * len(spec.queues)
        self.unknown_since: float | None = now if spec.queues else None
        self.backoff = Backoff(spec.settings)
        self.futility = Futility()
        self.last_failure = ""
        self.paused = False
        self.finished = 0  # workers that succeeded
        self.backoffs = 0
        self.wait: Wait | None = None  # its own reason, as of the last `view`
        self.waiting_since: float | None = None
        self._warned_futile = False
        self._on_change = on_change
        self._chance = chance
        self.watches: list[Watch] = []

    def watch(self, sources: Sources) -> None:
        self.watches = [
            sources.watch(queue, partial(self._on_reading, index))
            for index, queue in enumerate(self.spec.queues)
        ]

    def touch(self) -> None:
        self._on_change(self)

    @property
    def depth(self) -> int | None:
        """Of the queues that could be read; None if none could."""
        known = [each.depth for each in self.readings if each and each.depth is not None]
        return sum(known) if known else None

    @property
    def most(self) -> int:
        return self.config.cap(self.spec)

    @property
    def active(self) -> list[Worker]:
        return [worker for worker in self.workers.values() if not worker.draining]

    @property
    def free_number(self) -> int:
        """The lowest that none of its workers has, so that a replacement inherits a name."""
        taken = {worker.launch.worker_number for worker in self.workers.values()}
        return min(set(range(len(taken) + 1)) - taken)

    @property
    def unreadable(self) -> Reading | None:
        return next((each for each in self.readings if each and each.depth is None), None)

    @abstractmethod
    def demand(self, now: float) -> tuple[int, int]:
        """How many more workers it could use, caps aside, and the messages they would be for."""

    @abstractmethod
    def observe(self, index: int, reading: Reading, changed: bool) -> None:
        """Take in a reading of queue `index`, which is already in `readings`."""

    @abstractmethod
    def has_work(self) -> bool:
        """Whether it may have anything to do. One zero is not yet proof that it has not."""

    @property
    def unsure(self) -> bool:
        """Whether it seems idle, but a worker that has just exited may yet give work back."""
        return False

    def view(self, now: float, need: Need, run_time: float | None) -> LaneView:
        demand, depth = (0, 0) if self.paused else self.demand(now)
        active = len(self.active)
        if not demand and now >= self._excused_at:
            self.backoff.survived()
            window = duration(self.spec.settings.failure_window)
            text = f"{self.name} is no longer failing: it has no work, and no failure in {window}"
            report(Message.LANE_RECOVERED, text, **self.fields)
        if not demand or active:
            self.waiting_since = None
        elif self.waiting_since is None:
            self.waiting_since = now
        wanted, self.wait = self._allowed(demand, now)
        spec = self.spec
        return LaneView(
            name=self.name,
            order=self.order,
            workers=active,
            wanted=wanted,
            depth=depth,
            batch_size=spec.settings.batch_size,
            priority=spec.settings.priority,
            weight=spec.settings.weight,
            kind=spec.kind,
            default_store=spec.store == self.config.default_store,
            run_time=run_time,
            waiting_since=self.waiting_since,
            need=need(spec, self.backoff.failing) if wanted or active else 0,
            consumer=spec.consumer,
            least=spec.least,
        )

    def due(self, now: float) -> float:
        """When `view` next changes by itself."""
        return min((at for at in (self.held_until, self._excused_at) if at > now), default=NEVER)

    @property
    def held_until(self) -> float:
        return max(self.backoff.until, self.futility.until)

    def idle(self, now: float) -> bool:
        """Whether a run may end as far as this lane's queues go."""
        if self.paused:
            return True
        if None in self.readings or self.has_work():
            return False
        silent = any(each and each.trouble is Trouble.SILENT for each in self.readings)
        return not silent or now - (self.unknown_since or now) >= SOURCE_PATIENCE

    def started(self, worker: Worker, now: float) -> None:
        self.workers[worker.id] = worker

    def ended(self, worker: Worker, outcome: Outcome, now: float) -> None:
        del self.workers[worker.id]
        if not outcome.failed:
            self.finished += 1
            was_failing = self.backoff.failing
            if not worker.draining:
                self.backoff.succeeded(worker.started)
            if was_failing and not self.backoff.failing:
                self._recovered()
        elif worker.spec.launch == self.spec.launch:  # an old command says nothing of the new
            self.last_failure = worker.last_words(outcome.code)
            self._failed(outcome, now)
        self.touch()

    def tend(self, now: float, run_time: float | None) -> None:
        """Once a second, while it has workers or wants some."""
        backoff = self.backoff
        retried = (each for each in self.workers.values() if each.started > backoff.failed_at)
        if backoff.failing and any(now - each.started >= backoff.proof for each in retried):
            backoff.survived()
            self._recovered()
            self.touch()

    def give_up_one(self, reason: str) -> None:
        """Drain the worker that is least likely to be in the middle of something."""
        if active := self.active:
            min(active, key=lambda each: (each.activity.busy, -each.started)).drain(reason)

    def adopt(self, old: Lane) -> None:
        """Take over from the lane that a change of settings replaces."""
        self.finished, self.backoffs = old.finished, old.backoffs
        self.workers, old.workers = old.workers, {}
        for worker in self.workers.values():
            if _runs_differently(worker.spec, self.spec):
                worker.drain("its settings changed")

    def close(self) -> None:
        """Stop watching its queues."""
        for watch in self.watches:
            watch.close()
        self.watches = []

    def heed(self, verdict: Verdict | None, now: float) -> None:
        if verdict is Verdict.PROGRESS:
            self.futility.clear()
        elif verdict is Verdict.UNCLEAR:
            self.futility.relent()
        elif verdict is Verdict.FUTILE:
            self.achieved_nothing(now)

    def achieved_nothing(self, now: float) -> None:
        self.futility.strike(now)
        if self.futility.slowed and not self._warned_futile:
            self._warned_futile = True
            text = (
                f"{self.name}: its workers exit at once and consume nothing, so their starts are "
                "slowed; check that the command reads this queue"
            )
            report(Message.LANE_FUTILE, text, **self.fields)

    @property
    def _excused_at(self) -> float:
        """A failing lane whose work has gone gets no retry, and so could never prove itself."""
        if not self.backoff.failing or self.workers or self.paused or self.depth is None:
            return NEVER
        return self.backoff.failed_at + self.spec.settings.failure_window

    def _allowed(self, demand: int, now: float) -> tuple[int, Wait | None]:
        if self.paused:
            return 0, Wait.PAUSE
        if not demand:
            return 0, Wait.SOURCE if self.depth is None and self.spec.queues else None
        if now < self.held_until:
            return 0, Wait.BACKOFF
        if self.backoff.failing or self.futility.slowed:
            since = self.backoff.failed_at if self.backoff.failing else LONG_AGO
            trying = any(each.started > since for each in self.active)
            if trying or len(self.workers) >= self.most:
                return 0, Wait.BACKOFF
            return 1, None
        room = max(self.most - len(self.workers), 0)
        return min(demand, room), None if room else Wait.MAX

    def _on_reading(self, index: int, reading: Reading) -> None:
        before, self.readings[index] = self.readings[index], reading
        changed = not before or (before.depth, before.trouble) != (reading.depth, reading.trouble)
        if changed:
            known = all(each and each.depth is not None for each in self.readings)
            self.unknown_since = None if known else self.unknown_since or reading.asked
        self.observe(index, reading, changed)

    def _failed(self, outcome: Outcome, now: float) -> None:
        was_failing = self.backoff.failing
        delay = self.backoff.failed(now, outcome.run_time, self._chance.random())
        self.backoffs += 1
        if self.backoff.failing and not was_failing:
            text = (
                f"{self.name} is failing: {count(self.backoff.count, 'failure')} within "
                f"{duration(self.spec.settings.failure_window)}, the last with exit code "
                f"{outcome.code}; retrying one worker at a time, next in {duration(delay)}"
            )
            report(Message.LANE_FAILING, text, exit_code=outcome.code, **self.fields)

    def _recovered(self) -> None:
        report(Message.LANE_RECOVERED, f"{self.name} has recovered", **self.fields)


def _runs_differently(old: LaneSpec, new: LaneSpec) -> bool:
    """Whether a worker would have to be started anew for the change to reach it."""
    return old.launch != new.launch or any(
        getattr(old.settings, key) != getattr(new.settings, key)
        for key in ("memory_limit", "timeout", "success_codes")
    )
