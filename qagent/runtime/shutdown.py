"""When a run ends, and how."""

from collections.abc import Callable

from qagent.config.model import LaneSpec
from qagent.core.carried import Carried
from qagent.core.lane_type import CONSUMER
from qagent.core.reading import Trouble
from qagent.core.scheduling.model import Wait
from qagent.core.times import NEVER
from qagent.exits import Exit
from qagent.runtime.lanes.lane import SOURCE_PATIENCE
from qagent.runtime.pool import Pool
from qagent.runtime.workers.worker import Worker
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import count, duration

IDLE_CHECK = 0.1
UNKILLABLE = 10.0

# From a lane and shutdown_timeout, the seconds until its workers get SIGKILL. 0 is never.
Limit = Callable[[LaneSpec, float], float]


def _shortest_limit(spec: LaneSpec, shutdown_timeout: float) -> float:
    return min(filter(None, (shutdown_timeout, spec.settings.stop_timeout)), default=0)


def _longest_limit(spec: LaneSpec, shutdown_timeout: float) -> float:
    if spec.settings.timeout and spec.type is not CONSUMER:
        return 0  # that timeout will end it
    limits = [each for each in (shutdown_timeout, spec.settings.stop_timeout) if each is not None]
    return max(limits) if all(limits) else 0


class Shutdown:
    _began: Carried[float]

    def __init__(
        self, pool: Pool, now: float, *, until_idle: bool, max_runtime: float | None
    ) -> None:
        self.code = Exit.OK
        self.ordered = False  # by the operator, as against by the agent itself
        self._pool = pool
        self._began = now
        self._until_idle = until_idle
        self._max_runtime = max_runtime

    def over(self, now: float) -> bool:
        """A process stuck in the kernel outlives SIGKILL, and must not hold up a reboot."""
        workers = self._pool.slots.workers.values()
        return self._pool.stopping and all(
            each.killed_at is not None and now - each.killed_at > UNKILLABLE for each in workers
        )

    def begin(self, reason: str, code: Exit = Exit.OK) -> None:
        """An ending that nobody ordered, so each worker has the longest of its limits."""
        if not self._pool.stopping:
            self.code = code
            self._stop(reason, _longest_limit)

    def order(self, reason: str) -> None:
        """Each worker has the shortest of its limits, also if the run was already ending."""
        if not self.ordered:
            self.ordered = True
            self._stop(reason, _shortest_limit)

    def abort(self, reason: str) -> None:
        self.order(reason)
        for worker in self._pool.slots.workers.values():
            worker.kill(reason)

    def check(self, now: float) -> float:
        """End the run if it is time to, and return when to look again."""
        pool, agent = self._pool, self._pool.config.agent
        limit = (agent.max_runtime if self._max_runtime is None else self._max_runtime) or NEVER
        if now >= self._began + limit:
            self.order(f"max_runtime of {duration(limit)} is over")
            return NEVER
        if pool.stopping or not self._until_idle:
            return self._began + limit
        self._end_if_idle(now)
        return min(self._began + limit, now + IDLE_CHECK)

    def idle(self, now: float) -> bool:
        """Whether no task runs and no lane has work."""
        pool = self._pool
        if pool.slots.newest_task() is not None:
            return False
        if pool.sources.undiscovered() and now - self._began < SOURCE_PATIENCE:
            return False
        return all(lane.idle(now) or pool.wait_of(lane) is Wait.PREFER for lane in pool.lanes)

    def _stop(self, reason: str, limit: Limit) -> None:
        """Start no more workers, ask consumers to stop, and leave tasks to finish."""
        pool = self._pool
        pool.stopping = True
        waiting = f"; waiting for {count(len(pool.slots), 'worker')}" if pool.slots else ""
        report(Message.STOPPING, f"stopping: {reason}{waiting}")
        for worker in pool.slots.workers.values():
            self._stop_worker(worker, "the stop began", limit)
        pool.wake()

    def _stop_worker(self, worker: Worker, reason: str, limit: Limit) -> None:
        spec = (self._pool.lanes.of(worker) or worker).spec
        worker.stop(reason, limit(spec, self._pool.config.agent.shutdown_timeout))

    def _end_if_idle(self, now: float) -> None:
        """Consumers are stopped first. If work turns up before they have gone, the run goes on."""
        pool = self._pool
        pool.ending = self.idle(now)
        if not pool.ending:
            return
        if not self._answered():
            pool.ending = False
            if now - self._began >= SOURCE_PATIENCE:
                reason = f"no source answered within {duration(SOURCE_PATIENCE)}"
                self.begin(reason, Exit.NO_SOURCE)
        elif pool.slots:
            for worker in pool.slots.workers.values():
                if not worker.draining:
                    self._stop_worker(worker, "the run's end", _longest_limit)
        elif not any(lane.unsure for lane in pool.lanes):
            unread = any(each.key == "env_file" for each in pool.config.file_troubles)
            self.begin("idle", Exit.BAD_CONFIG if unread else Exit.OK)

    def _answered(self) -> bool:
        """Whether some source answers, or none is needed."""
        readings = [each for lane in self._pool.lanes if not lane.halted for each in lane.readings]
        if not readings:
            return not self._pool.sources.undiscovered()
        return any(each and each.trouble in (None, Trouble.MISSING) for each in readings)
