"""A consumer lane: long-running workers, kept at their minimum."""

from qagent.core.backlog import FAST_EXIT
from qagent.core.reading import Reading
from qagent.runtime.lane import Lane
from qagent.runtime.worker import Outcome, Worker


class ConsumerLane(Lane):
    @property
    def most(self) -> int:
        most = self.spec.most
        return self.context.config.agent.pool_size if most is None else most

    def demand(self, now: float) -> tuple[int, int]:
        return max(self.spec.least - len(self.active), 0), self.depth or 0

    def observe(self, index: int, reading: Reading, changed: bool) -> None:
        if changed:
            self.context.touch(self)

    def has_work(self) -> bool:
        return bool(self.depth) or any(each.activity.busy for each in self.workers.values())

    def ended(self, worker: Worker, outcome: Outcome, now: float) -> None:
        if outcome.run_time >= FAST_EXIT or worker.activity.handled:
            self.futility.clear()
        elif not outcome.failed and not worker.draining:
            self.achieved_nothing(now)
        super().ended(worker, outcome, now)
