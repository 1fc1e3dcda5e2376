"""Holding one worker still, and letting it go on."""

from collections.abc import Mapping

from qagent.runtime.outside import ProcessControl
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import duration


class Hold:
    def __init__(self, lane: str, worker_id: int, processes: ProcessControl) -> None:
        self.pid = 0
        self.since: float | None = None
        self.times = 0
        self._name = f"{lane} worker {worker_id}"
        self._fields: Mapping[str, object] = {"lane": lane, "worker_id": worker_id}
        self._processes = processes
        self._before = self._excused = 0.0

    @property
    def held(self) -> bool:
        return self.since is not None

    def seconds(self, now: float) -> float:
        """In the worker's whole life."""
        return self._before + (0 if self.since is None else now - self.since)

    def counted(self, now: float) -> float:
        """The seconds that count towards max_hold: a hold that is renewed does not begin anew."""
        return self.seconds(now) - self._excused

    def excuse(self) -> None:
        """The growth for which it was held is over."""
        self._excused = self._before

    def begin(self, now: float) -> None:
        self.since, self.times = now, self.times + 1
        self._processes.hold(self.pid)

    def announce(self, reason: str) -> None:
        report(Message.WORKER_HELD, f"{self._name} is held: {reason}", **self._fields)

    def end(self, reason: str, now: float) -> None:
        if self.since is None:
            return
        lasted, self.since = now - self.since, None
        self._before += lasted
        self._processes.release(self.pid)
        text = f"{self._name} goes on after {duration(lasted)}: {reason}"
        report(Message.WORKER_RELEASED, text, seconds=round(lasted, 3), **self._fields)
