"""Telling systemd how the agent is. Outside systemd every method does nothing."""

import atexit
import os
import signal
import socket
from collections.abc import Mapping
from contextlib import suppress

from qagent.core.times import LONG_AGO, NEVER

EXTENSION = 30.0
MAX_STATUS = 400
HANG_LIMIT = 90.0
EXIT_PATIENCE = 2.0  # with a socket that is full, for each message


class Notifier:
    """All services share systemd's socket, which is full whenever systemd falls behind.

    What it does not take is kept, and sent with the next message or `ping`, or at the exit.
    """

    def __init__(self, environ: Mapping[str, str]) -> None:
        self._notifier = None
        self._status = ""
        self._unsent: dict[str, str] = {}  # the latest value of each variable, oldest first
        self._pinged = LONG_AGO
        # Seconds between pings. systemd asks for half its timeout; a third allows for a late one.
        self.interval = NEVER
        if "NOTIFY_SOCKET" not in environ:
            return
        import sdnotify

        self._notifier = sdnotify.SystemdNotifier()
        if self._notifier.socket:
            self._notifier.debug = True  # or it would hide that a message was not sent
            self._notifier.socket.setblocking(False)
            atexit.register(self._flush_at_exit, self._notifier.socket)
        usec = environ.get("WATCHDOG_USEC", "")
        if usec.isdecimal() and environ.get("WATCHDOG_PID") in (None, str(os.getpid())):
            self.interval = int(usec) / 3e6 or self.interval
        self._put_off_alarm()

    @property
    def listening(self) -> bool:
        return self._notifier is not None

    def ready(self) -> None:
        self._send("READY", "1")

    def stopping(self) -> None:
        self._send("STOPPING", "1")
        self.extend_timeout()

    def extend_timeout(self) -> None:
        """Keep systemd from ending a start or a stop that is still under way."""
        self._send("EXTEND_TIMEOUT_USEC", str(int(EXTENSION * 1e6)))
        self._put_off_alarm()

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            # sdnotify encodes as latin-1, and systemd wants UTF-8.
            line = text.encode("ascii", "backslashreplace").decode().replace("\n", " ")
            self._send("STATUS", line[:MAX_STATUS])

    def ping(self, now: float, *, early: bool = False) -> float:
        """Feed the watchdog if it is due, and return when it next is."""
        self._flush()
        if self.interval != NEVER and (early or now - self._pinged >= self.interval):
            self._pinged = now
            self._send("WATCHDOG", "1")
            self._put_off_alarm()
        return max(self._pinged, 0) + self.interval

    def _put_off_alarm(self) -> None:
        """SIGALRM ends an agent that hangs where systemd's watchdog does not look.

        That is before it is ready, and once a stop has begun. The unit has no timeout for either.
        """
        if self.interval != NEVER:
            signal.setitimer(signal.ITIMER_REAL, max(HANG_LIMIT, 6 * self.interval))

    def _send(self, variable: str, value: str) -> None:
        self._unsent[variable] = value
        self._flush()

    def _flush(self) -> None:
        if not self._notifier:
            return
        with suppress(OSError):
            for variable, value in list(self._unsent.items()):
                self._notifier.notify(f"{variable}={value}")
                del self._unsent[variable]

    def _flush_at_exit(self, connection: socket.socket) -> None:
        """The last status says why the agent could not start."""
        connection.settimeout(EXIT_PATIENCE)
        self._flush()
