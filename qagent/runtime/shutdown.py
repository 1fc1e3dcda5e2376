"""When a run ends, and how."""

from qagent.core.reading import Trouble
from qagent.core.scheduling.model import Wait
from qagent.core.times import NEVER
from qagent.exits import Exit
from qagent.runtime.lanes.lane import SOURCE_PATIENCE
from qagent.runtime.pool import Pool
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import count, duration

IDLE_CHECK = 0.1
UNKILLABLE = 10.0


class Shutdown:
    def __init__(
        self,
        pool: Pool,
        now: float,
        *,
        until_idle: bool,
        timer: str | None,
        max_runtime: float | None,
    ) -> None:
        self.code = Exit.OK
        self._pool = pool
        self._began = now
        self._until_idle = until_idle
        self._timer = timer
        self._max_runtime = max_runtime

    def over(self, now: float) -> bool:
        """A process stuck in the kernel outlives SIGKILL, and must not hold up a reboot."""
        workers = self._pool.slots.workers.values()
        return self._pool.stopping and all(
            each.killed_at is not None and now - each.killed_at > UNKILLABLE for each in workers
        )

    def begin(self, reason: str, code: Exit = Exit.OK) -> None:
        """Start no more workers, ask consumers to stop, and leave tasks to finish."""
        pool = self._pool
        if pool.stopping:
            return
        pool.stopping, self.code = True, code
        waiting = f"; waiting for {count(len(pool.slots), 'worker')}" if pool.slots else ""
        report(Message.STOPPING, f"stopping: {reason}{waiting}")
        for worker in pool.slots.workers.values():
            settings = (pool.lanes.of(worker) or worker).spec.settings
            limits = (pool.config.agent.shutdown_timeout, settings.stop_timeout)
            worker.stop("the stop began", min(filter(None, limits), default=0))
        pool.wake()

    def abort(self, reason: str) -> None:
        self.begin(reason)
        for worker in self._pool.slots.workers.values():
            worker.kill(reason)

    def check(self, now: float) -> float:
        """End the run if it is time to, and return when to look again."""
        pool, agent = self._pool, self._pool.config.agent
        if pool.stopping:
            return NEVER
        if growth := pool.gate.agent_grew():
            report(Message.AGENT_GREW, growth)
            self.begin("the agent has grown past max_growth", Exit.RESTART)
        limit = (agent.max_runtime if self._max_runtime is None else self._max_runtime) or NEVER
        if now >= self._began + limit:
            self.begin(f"max_runtime of {duration(limit)} is over")
        earliest = 0 if self._until_idle else agent.timer_runtime if self._timer else NEVER
        if now < self._began + earliest or pool.stopping:
            return self._began + min(limit, earliest)
        self._end_if_idle(now)
        return min(self._began + limit, now + IDLE_CHECK)

    def _end_if_idle(self, now: float) -> None:
        """Consumers are stopped first. If work turns up before they have gone, the run goes on."""
        pool = self._pool
        pool.holding = self._idle(now)
        if not pool.holding:
            return
        if self._until_idle and not self._answered():
            pool.holding = False
            if now - self._began >= SOURCE_PATIENCE:
                reason = f"no source answered within {duration(SOURCE_PATIENCE)}"
                self.begin(reason, Exit.NO_SOURCE)
        elif pool.slots:
            for worker in pool.slots.workers.values():
                if not worker.draining:
                    worker.stop("the run's end", pool.config.agent.shutdown_timeout)
        elif not any(lane.unsure for lane in pool.lanes):
            self.begin("idle" if self._until_idle else "the timer's window is over")

    def _idle(self, now: float) -> bool:
        pool = self._pool
        if pool.slots.newest_task() is not None:
            return False
        if pool.sources.undiscovered() and now - self._began < SOURCE_PATIENCE:
            return False
        return all(lane.idle(now) or pool.wait_of(lane) is Wait.PREFER for lane in pool.lanes)

    def _answered(self) -> bool:
        """Whether some source answers, or none is needed."""
        readings = [each for lane in self._pool.lanes if not lane.paused for each in lane.readings]
        if not readings:
            return not self._pool.sources.undiscovered()
        return any(each and each.trouble in (None, Trouble.MISSING) for each in readings)
