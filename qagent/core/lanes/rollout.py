"""Bringing a release into a lane: proving it, and replacing consumers one at a time."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum, auto

from qagent.core.lanes.workers import WorkerState

START_PATIENCE = 60.0  # for a new worker's slot and memory, before its rollout is overdue


class Stage(StrEnum):
    """How far a lane is with a new release."""

    WAITING = auto()  # for a new worker to start
    TRYING = auto()  # one runs, and has proved nothing yet
    PROVED = auto()
    OVERDUE = auto()
    PAUSED = auto()
    FAILED = auto()


@dataclass(slots=True)
class Rollout:
    """Each step stops one old worker, and ends when a new one is ready in its place.

    After a failure the old workers are kept, until a new one has run for `healthy_after`. Tasks
    are not replaced, so theirs has no steps, and ends with the proof.
    """

    old: list[int]
    size: int  # the workers that the lane had when this step began
    reason: str
    kill_after: float
    step_began: float
    waits_since: float  # for a new worker, with no old one in its way
    trial: bool = False  # it does not end unproved, so the lane gets a worker even with no work
    failure: str | None = None
    replaced: bool = False

    def ready(self, worker: WorkerState) -> None:
        """The release is proved, and this new worker has booted."""
        if worker.started >= self.step_began and (worker.healthy or not self.failure):
            self.replaced, self.failure = True, None

    def step_is_over(self, workers: Collection[WorkerState], target: int) -> bool:
        old = [each for each in workers if each.id in self.old]
        if any(each.stopping_since is not None for each in old) or (self.failure and old):
            return False
        proven = sum(
            self.replaced or each.started < self.step_began or each in old
            for each in workers
            if each.stopping_since is None
        )
        return proven >= min(self.size, target)

    def next_step(self, active: Collection[WorkerState], now: float) -> WorkerState | None:
        """The worker to stop, if any is left."""
        self.size, self.step_began, self.replaced = len(active), now, False
        return min((each for each in active if each.id in self.old), key=_missed, default=None)

    def stage(
        self, workers: Collection[WorkerState], proved: bool, proof_time: float, now: float
    ) -> Stage:
        """An old worker's last job may take any time, so the wait counts from its end."""
        if self.failure:
            return Stage.FAILED
        draining = any(each.id in self.old and each.stopping_since is not None for each in workers)
        if not draining and now > self.waits_since + START_PATIENCE + proof_time:
            return Stage.OVERDUE
        if proved:
            return Stage.PROVED
        return Stage.TRYING if any(each.id not in self.old for each in workers) else Stage.WAITING


def _missed(worker: WorkerState) -> tuple[float, ...]:
    """First goes one that has yet to prove itself, then one with no job, then the latest job's,
    since a job that has lasted would hold up the proof."""
    busy = worker.activity.busy
    return worker.healthy, busy, -worker.received_at if busy else 0, -worker.id
