"""Holding one worker still, and letting it go on."""

from collections.abc import Mapping

from qagent.core.carried import Carried
from qagent.core.memory.footprint import GROWTH
from qagent.core.times import LONG_AGO, NEVER
from qagent.runtime.outside import ProcessControl
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import duration

HARMLESS = 1.0  # a job is not taken to die of a shorter hold
REMEMBERED = 600.0  # nor this long after one: a worker may keep a finished job's memory
DYING = 1.0  # a sample may catch a worker that has freed its memory and not yet exited


class Hold:
    since: Carried[float | None]
    times: Carried[int]
    _before: Carried[float]
    _uncounted: Carried[float]
    _before_job: Carried[float]
    _size: Carried[int]
    _job_ends_at: Carried[float]

    def __init__(self, lane: str, worker_id: int, processes: ProcessControl) -> None:
        self.pid = 0
        self.since = None
        self.times = 0
        self._name = f"{lane} worker {worker_id}"
        self._fields: Mapping[str, object] = {"lane": lane, "worker_id": worker_id}
        self._processes = processes
        self._before = self._uncounted = 0.0
        # Of the job that was held last. It is taken to be over once the worker is smaller again.
        self._before_job, self._size = 0.0, 0
        self._job_ends_at = LONG_AGO

    @property
    def held(self) -> bool:
        return self.since is not None

    def seconds(self, now: float) -> float:
        """In the worker's whole life."""
        return self._before + (0 if self.since is None else now - self.since)

    def counted(self, now: float) -> float:
        """The seconds that count towards max_hold: a hold that is renewed does not begin anew."""
        return self.seconds(now) - self._uncounted

    def of_this_job(self, now: float) -> float:
        """The seconds for which its present job was held, if that may have harmed it."""
        seconds = self.seconds(now) - self._before_job
        return seconds if now < self._job_ends_at + DYING and seconds >= HARMLESS else 0.0

    def observe(self, size: int, now: float) -> None:
        if size * GROWTH < self._size and not self.held:
            self._job_ends_at = min(self._job_ends_at, now)

    def reset_count(self) -> None:
        """The growth for which it was held is over."""
        self._uncounted = self._before

    def begin(self, size: int, now: float) -> None:
        if now >= self._job_ends_at:
            self._before_job, self._size = self._before, size
        self._job_ends_at = NEVER
        self.since, self.times = now, self.times + 1
        self._processes.hold(self.pid)

    def announce(self, reason: str) -> None:
        report(Message.WORKER_HELD, f"{self._name} is held: {reason}", **self._fields)

    def end(self, reason: str, now: float) -> None:
        if self.since is None:
            return
        lasted, self.since = now - self.since, None
        self._before += lasted
        self._job_ends_at = now + REMEMBERED
        self._processes.release(self.pid)
        text = f"{self._name} goes on after {duration(lasted)}: {reason}"
        report(Message.WORKER_RELEASED, text, seconds=round(lasted, 3), **self._fields)
