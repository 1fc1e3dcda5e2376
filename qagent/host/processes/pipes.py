"""Reading children's pipes on the loop."""

import asyncio
import os
import select
from collections.abc import Callable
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


class PipeWatch:
    """One reader on the loop for all pipes.

    A worker has three, and the loop's bookkeeping for each would delay every exit and start.
    """

    def __init__(self) -> None:
        self._poll = select.epoll()
        self._handlers: dict[int, Callable[[int], None]] = {}
        asyncio.get_running_loop().add_reader(self._poll.fileno(), self._dispatch)

    def add(self, fd: int, on_ready: Callable[[int], None]) -> None:
        self._poll.register(fd, select.EPOLLIN)
        self._handlers[fd] = on_ready

    def discard(self, fd: int) -> None:
        if self._handlers.pop(fd, None):
            self._poll.unregister(fd)

    def _dispatch(self) -> None:
        # Bound first: a handler may close another pipe, and a new one may get its descriptor.
        ready = [(self._handlers[fd], events) for fd, events in self._poll.poll(0)]
        for on_ready, events in ready:
            on_ready(events)


class Pipe:
    """Give `inlet` to the child, then call `close_inlet`. Raises OSError if descriptors run out."""

    def __init__(self, watch: PipeWatch, inherited: int | None = None) -> None:
        self.outlet, self.inlet = os.pipe() if inherited is None else (inherited, -1)
        if inherited is None:
            os.set_blocking(self.outlet, False)
        self._receiver: Receiver | None = None
        self._watch = watch

    def listen(self, receiver: Receiver) -> None:
        self._receiver = receiver
        if self.outlet >= 0:
            self._watch.add(self.outlet, self._ready)

    def close(self) -> None:
        """Take what has been written, without waiting for whoever still holds the other end."""
        self.close_inlet()
        for _ in range(MOST_AT_CLOSE // CHUNK):
            if self.outlet < 0 or self._receiver is None or not self._read(self._receiver):
                break
        self._release()

    def _ready(self, events: int) -> None:
        if (
            self.outlet < 0 or self._receiver is None or events == select.EPOLLHUP
        ):  # nothing is left
            self._release()
        elif self._receiver.busy():
            self._watch.discard(self.outlet)
            asyncio.get_running_loop().call_later(REST, self.listen, self._receiver)
        else:
            self._read(self._receiver)

    def _read(self, receiver: Receiver) -> bool:
        try:
            data = os.read(self.outlet, CHUNK)
        except BlockingIOError:
            return False
        if data:
            receiver.take(data)
        else:
            self._release()
        return bool(data)

    def _release(self) -> None:
        if self.outlet >= 0:
            self._watch.discard(self.outlet)
            os.close(self.outlet)
            self.outlet = -1

    def close_inlet(self) -> None:
        if self.inlet >= 0:
            os.close(self.inlet)
            self.inlet = -1
