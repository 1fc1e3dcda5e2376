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
    """Give `inlet` to the child, then call `close_inlet`. Raises OSError if descriptors run out."""

    def __init__(self) -> None:
        self._fd, self.inlet = os.pipe()
        os.set_blocking(self._fd, False)
        self._receiver: Receiver | None = None
        self._loop = asyncio.get_running_loop()
        self._listening = False

    def listen(self, receiver: Receiver) -> None:
        self._receiver = receiver
        if self._fd >= 0:
            self._listening = True
            self._loop.add_reader(self._fd, self._readable, receiver)

    def close(self) -> None:
        """Take what has been written, without waiting for whoever still holds the other end."""
        self.close_inlet()
        for _ in range(MOST_AT_CLOSE // CHUNK):
            if self._fd < 0 or self._receiver is None or not self._read(self._receiver):
                break
        self._release()

    def _readable(self, receiver: Receiver) -> None:
        if receiver.busy():
            self._ignore()
            self._loop.call_later(REST, self.listen, receiver)
        else:
            self._read(receiver)

    def _read(self, receiver: Receiver) -> bool:
        try:
            data = os.read(self._fd, CHUNK)
        except BlockingIOError:
            return False
        if data:
            receiver.take(data)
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

    def close_inlet(self) -> None:
        if self.inlet >= 0:
            os.close(self.inlet)
            self.inlet = -1
