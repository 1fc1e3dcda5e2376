"""Noticing that work waits, and that the lane's workers take none of it."""

import asyncio
from collections.abc import Callable, Collection
from typing import NamedTuple

from qagent.config.model import LaneSpec
from qagent.config.settings.sections import AgentSettings
from qagent.core.scheduling.progress import Progress
from qagent.runtime.workers.worker import Worker, lane_fields
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import count, duration

PATIENCE = 3  # times max_wait, or times the lane's usual gap
LEAST_PATIENCE = 1.0
LONG_JOB = 600.0  # until then, workers that may be busy are no fault
DOUBTS = 2  # readings after an exit with nothing taken, before the lane is read closely


class Stuck(NamedTuple):
    reason: str
    fault: bool  # it degrades status


class StuckWatch:
    def __init__(self, spec: LaneSpec, progress: Progress, read_again: Callable[[], None]) -> None:
        self.found: Stuck | None = None
        self._spec = spec
        self._progress = progress
        self._read_again = read_again
        self._reading_due = False

    def read_closely(
        self, workers: Collection[Worker], agent: AgentSettings, between: bool, now: float
    ) -> None:
        """While it is in doubt whether the workers take anything, arrivals must not hide it.

        A lane is `between` workers if one has just exited, or their starts are slowed.
        """
        progress = self._progress
        silent = self._spec.consumer and progress.silence(now) > agent.max_wait
        if self._reading_due or not (progress.doubts >= DOUBTS or silent):
            return
        interval = progress.reading_interval(now)
        unheard = between or not all(each.activity.busy for each in workers)
        if unheard and interval < agent.poll_interval:
            self._reading_due = True
            asyncio.get_running_loop().call_later(interval, self._read)

    def look(self, workers: Collection[Worker], usual: float, futile: bool, now: float) -> None:
        """`usual` is the least time between two takings that is no surprise."""
        progress, stuck_after = self._progress, self._spec.settings.stuck_after
        reporting = workers and all(each.activity.reporting for each in workers)
        # A task's end always shows, and so do events.
        known = progress.conclusive or reporting or not self._spec.consumer
        silence = progress.silence(now) if known and (workers or futile) else 0.0
        was_stuck, self.found = self.found, None
        if silence >= max(PATIENCE * max(usual, progress.usual_gap), LEAST_PATIENCE):
            self.found = self._explain(workers, silence, futile)
            if not was_stuck:
                text = f"{self._spec.name} makes no progress: work waits, {self.found.reason}"
                report(Message.LANE_STALLED, text, **lane_fields(self._spec))
        if stuck_after and silence >= stuck_after:
            for worker in workers:
                if now - worker.started >= stuck_after:
                    worker.force_out(f"took nothing in {duration(stuck_after)}")

    def _explain(self, workers: Collection[Worker], silence: float, futile: bool) -> Stuck:
        nothing = f"nothing taken in {duration(silence)}"
        if futile:
            remedy = "check that the command reads this queue"
            return Stuck(f"{nothing}, and its workers keep exiting; {remedy}", True)
        remedy = "" if self._spec.settings.stuck_after else '; "stuck_after" would replace them'
        them = count(len(workers), "worker")
        if all(each.activity.surely_idle for each in workers):
            return Stuck(f"{nothing} by {them}, idle by their own account{remedy}", True)
        return Stuck(f"{nothing} by {them}, hung or on long jobs{remedy}", silence >= LONG_JOB)

    def _read(self) -> None:
        self._reading_due = False
        self._read_again()
