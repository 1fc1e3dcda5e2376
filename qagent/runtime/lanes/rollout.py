"""Replacing a consumer's workers one at a time."""

from collections.abc import Collection, Iterable

from qagent.runtime.workers.worker import Worker


class Rollout:
    """Each step stops one old worker, and ends when a new one is ready in its place.

    After a failure the old workers are kept, until a new one has run for `healthy_after`.
    """

    def __init__(
        self, old: Iterable[Worker], size: int, reason: str, kill_after: float, now: float
    ) -> None:
        self.old = {worker.id for worker in old}
        self.size = size  # the workers that the lane had when this step began
        self.failure: str | None = None
        self._reason = reason
        self._kill_after = kill_after
        self._step_began = now
        self._replaced = False

    def ready(self, worker: Worker, *, healthy: bool) -> None:
        """A worker has said that it is alive, or has proved `healthy`."""
        new = worker.id not in self.old and worker.started >= self._step_began
        if new and (healthy or not self.failure):
            self._replaced, self.failure = True, None

    def failed(self, cause: str) -> None:
        self._replaced, self.failure = False, cause

    def advance(self, workers: Collection[Worker], target: int, now: float) -> bool:
        """Take the next step if it is time to. True when no step is left."""
        if any(each.draining and each.id in self.old for each in workers):
            return False
        active = [each for each in workers if not each.draining]
        old = [each for each in active if each.id in self.old]
        proven = [
            each
            for each in active
            if self._replaced or each.started < self._step_began or each.id in self.old
        ]
        if len(proven) < min(self.size, target) or (self.failure and old):
            return False
        if not old:
            return True
        self.size, self._step_began, self._replaced = len(active), now, False
        # One that has yet to prove itself is missed least, and then one that has no job.
        first = min(old, key=lambda each: (each.healthy, each.activity.busy, -each.id))
        first.stop(self._reason, self._kill_after)
        return False
