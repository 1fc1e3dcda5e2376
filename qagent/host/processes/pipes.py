"""Reading a child's pipe on the loop."""

import asyncio
import os
from typing import NamedTuple, Protocol

CHUNK = 1 << 15
REST = 0.02
MOST_AT_CLOSE = 1 << 20  # the largest buffer that a pipe can be given by default


class Receiver(Protocol):
    def take(self, data: bytes) -> None: ...

    def busy(self) -> bool:
        """While it says so, the pipe fills and the child waits."""


class Streams(NamedTuple):
    """Where a child's writing goes. All of it has been taken by the time its exit is reported."""

    stdout: Receiver
    stderr: Receiver
    events: Receiver | None = None


class Pipe:
    """Give `inlet` to the child, then call `listen`. Raises OSError if descriptors run out."""

    def __init__(self, receiver: Receiver) -> None:
        self._fd, self.inlet = os.pipe()
        os.set_blocking(self._fd, False)
        self._receiver = receiver
        self._loop = asyncio.get_running_loop()
        self._listening = False

    def listen(self) -> None:
        self._close_inlet()
        if self._fd >= 0:
            self._listening = True
            self._loop.add_reader(self._fd, self._readable)

    def close(self) -> None:
        """Take what has been written, without waiting for whoever still holds the other end."""
        self._close_inlet()
        for _ in range(MOST_AT_CLOSE // CHUNK):
            if self._fd < 0 or not self._read():
                break
        self._release()

    def _readable(self) -> None:
        if self._receiver.busy():
            self._ignore()
            self._loop.call_later(REST, self.listen)
        else:
            self._read()

    def _read(self) -> bool:
        try:
            data = os.read(self._fd, CHUNK)
        except BlockingIOError:
            return False
        if data:
            self._receiver.take(data)
        else:
            self._release()
        return bool(data)

    def _ignore(self) -> None:
        if self._listening:
            self._listening = False
            self._loop.remove_reader(self._fd)

    def _release(self) -> None:
        self._ignore()
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1

    def _close_inlet(self) -> None:
        if self.inlet >= 0:
            os.close(self.inlet)
            self.inlet = -1
