"""Asking one worker to stop."""

import asyncio
import signal

from qagent.config.model import LaneSpec
from qagent.core.events import Activity
from qagent.runtime.outside import ProcessControl

BOOT_TIME = 10.0
FIRST_REPEAT, LAST_REPEAT = 2.0, 32.0


class StopSignal:
    """Sent as it is made. `spec` is the lane's present one."""

    def __init__(
        self, pid: int, age: float, spec: LaneSpec, activity: Activity, processes: ProcessControl
    ) -> None:
        self.number = spec.settings.stop_signal
        self._pid = pid
        self._spec = spec
        self._activity = activity
        self._processes = processes
        self._timer: asyncio.TimerHandle | None = None
        self._send(FIRST_REPEAT, booting=age < BOOT_TIME)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _send(self, repeat: float, booting: bool) -> None:
        """A worker that is still booting can lose SIGTERM, so it gets more.

        Some take a second one as an order to drop their job. So it never goes to a worker that
        says it is busy, or to a settled one that does not say.
        """
        if repeat == FIRST_REPEAT or not self._activity.busy:
            self._processes.signal(self._pid, self.number)
        again = self._spec.consumer and (booting or self._activity.reporting)
        if again and self.number == signal.SIGTERM and repeat <= LAST_REPEAT:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(repeat, self._send, 2 * repeat, booting)
