"""One queue's readings, and those who watch them."""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import Protocol

from qagent.config.model import Queue
from qagent.core.reading import Reading, Trouble
from qagent.core.times import LONG_AGO
from qagent.sources.fault import Fault


class Reader(Protocol):
    """Reads the queues of one origin."""

    def ask(self, poll: "Poll", urgent: bool) -> None:
        """Call `poll.answer` later. A request for a poll that already has one adds nothing."""

    def forget(self, poll: "Poll") -> None: ...

    async def close(self) -> None: ...


class Poll:
    __slots__ = (
        "_hurried",
        "_on_reading",
        "_rested",
        "_wake",
        "active_at",
        "fault",
        "queue",
        "reader",
        "reading",
        "unread_since",
        "watches",
        "zeros",
    )

    def __init__(self, queue: Queue, reader: Reader, on_reading: Callable[["Poll"], None]) -> None:
        self.queue = queue
        self.reader = reader
        self.watches: tuple[Watch, ...] = ()
        self.reading: Reading | None = None
        self.fault: Fault | None = None
        self.unread_since: float | None = monotonic()  # "no such queue" counts as read
        self.active_at = LONG_AGO
        self.zeros = 0
        self._on_reading = on_reading
        self._hurried = LONG_AGO
        self._rested = LONG_AGO
        self._wake: asyncio.TimerHandle | None = None

    def ask(self, now: float) -> None:
        if now >= self._rested:
            self.reader.ask(self, False)

    def hurry(self) -> None:
        self._hurried = monotonic()
        self.zeros = 0
        self._ask_when_rested()

    def answer(self, asked: float, result: int | Fault, rest: float = 0.0) -> None:
        """End a request. A costly source asks for a `rest` before the next one."""
        if rest:
            self._rested = monotonic() + rest
        self.publish(asked, result)
        if self._hurried > asked:
            self._ask_when_rested()

    def publish(self, asked: float, result: int | Fault) -> None:
        if not self.watches:
            return
        if isinstance(result, Fault):
            reading = Reading(None, asked, result.trouble, result.cause)
            self.fault, self.zeros = result, 0
            if result.trouble is Trouble.MISSING:
                self.unread_since = None
            elif self.unread_since is None:
                self.unread_since = asked
        else:
            reading = Reading(result, asked)
            self.fault = self.unread_since = None
            if result:
                self.active_at, self.zeros = asked, 0
            elif asked >= self._hurried:
                self.zeros += 1
        self.reading = reading
        self._on_reading(self)
        for watch in self.watches:
            if watch in self.watches:  # an earlier callback may have closed it
                watch.tell(reading)

    def close(self) -> None:
        self.watches = ()
        self.reader.forget(self)
        if self._wake:
            self._wake.cancel()

    def _ask_when_rested(self) -> None:
        if self._wake or not self.watches:
            return
        wait = self._rested - monotonic()
        if wait > 0:
            self._wake = asyncio.get_running_loop().call_later(wait, self._woken)
        else:
            self.reader.ask(self, True)

    def _woken(self) -> None:
        self._wake = None
        self._ask_when_rested()


class Watch:
    __slots__ = ("_on_last_close", "_on_reading", "_poll")

    def __init__(
        self,
        poll: Poll,
        on_reading: Callable[[Reading], None],
        on_last_close: Callable[[Poll], None],
    ) -> None:
        self._on_reading = on_reading
        self._poll = poll
        self._on_last_close = on_last_close
        poll.watches += (self,)

    @property
    def reading(self) -> Reading | None:
        return self._poll.reading

    def tell(self, reading: Reading) -> None:
        try:
            self._on_reading(reading)
        except Exception as error:  # one watcher's mistake must not end the others' connection
            context = {"message": "a watcher failed on a reading", "exception": error}
            asyncio.get_running_loop().call_exception_handler(context)

    def hurry(self) -> None:
        """Get, as soon as possible, a reading that was asked for no earlier than now."""
        self._poll.hurry()

    def close(self) -> None:
        poll = self._poll
        if self in poll.watches:
            poll.watches = tuple(watch for watch in poll.watches if watch is not self)
            if not poll.watches:
                self._on_last_close(poll)
