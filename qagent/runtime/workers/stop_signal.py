"""Asking one worker to stop."""

import asyncio
from collections.abc import Callable

from qagent.config.model import LaneSpec
from qagent.core.carried import Carried
from qagent.core.lanes.workers import WorkerState
from qagent.host import clock
from qagent.runtime.memory.hold import Hold
from qagent.runtime.outside import ProcessControl

REPEAT_INTERVAL = 2.0


class StopSignal:
    """It repeats itself after `send`. `on_leftovers` is that of `ProcessControl.signal`."""

    _jobs_taken: Carried[int]

    def __init__(
        self,
        pid: int,
        spec: LaneSpec,
        worker: WorkerState,
        hold: Hold,
        processes: ProcessControl,
        on_leftovers: Callable[[], None],
    ) -> None:
        self.number = spec.settings.stop_signal
        self._pid = pid
        self._settings = spec.settings
        self._worker = worker
        self._activity = worker.activity
        self._hold = hold
        self._processes = processes
        self._on_leftovers = on_leftovers
        self._jobs_taken = 0
        self._timer = asyncio.get_running_loop().call_later(REPEAT_INTERVAL, self._repeat)

    def cancel(self) -> None:
        self._timer.cancel()

    def send(self) -> None:
        self._jobs_taken = self._taken()
        self._hold.end("it is asked to stop", clock.now())
        self._processes.signal(
            self._pid, self.number, self._on_leftovers, whole_tree=self._settings.stop_group
        )

    def _repeat(self) -> None:
        if self._may_repeat() and not self._hold.held and self._worker.frozen_since is None:
            self.send()
        self._timer = asyncio.get_running_loop().call_later(REPEAT_INTERVAL, self._repeat)

    def _may_repeat(self) -> bool:
        """A booting worker can lose the signal, but some drop their job at a second one."""
        activity = self._activity
        if self._worker.has_heard:
            return False
        if not activity.busy:
            return activity.surely_idle or self._settings.repeat_stop
        # Under a backlog, one that has lost it is never seen idle: it goes on to further jobs.
        return self._settings.repeat_stop and self._taken() > self._jobs_taken

    def _taken(self) -> int:
        return self._activity.finished + sum(self._activity.in_flight.values())
