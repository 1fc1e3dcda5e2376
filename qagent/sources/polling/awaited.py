"""Readings that are on their way, and those who wait for them before they hand out slots.

Without this wait, the queue whose reading happened to come first would take the whole pool.
"""

import asyncio
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from qagent.core.times import NEVER
from qagent.host import clock
from qagent.sources.source import Poll

UNKNOWN_BOUND = 1.0  # for a queue whose depth is not known, which may need a connection first
EMPTY_BOUND = 0.1  # for one that was last seen empty


class _Expected(NamedTuple):
    number: int  # waiters that came before it do not wait for it
    until: float


class AwaitedReadings:
    """Each kind has one bound, so its oldest entry is its first to run out, and nothing scans."""

    def __init__(self) -> None:
        self._unknown: OrderedDict[Poll, _Expected] = OrderedDict()
        self._empty: OrderedDict[Poll, _Expected] = OrderedDict()
        self._late: set[Poll] = set()  # not waited for at a tick until they answer in time
        self._waiters: deque[tuple[int, Callable[[], None]]] = deque()
        self._number = 0
        self._timer: asyncio.TimerHandle | None = None

    def expect_unknown(self, polls: Iterable[Poll]) -> None:
        self._expect(self._unknown, polls, UNKNOWN_BOUND)

    def expect_empty(self, polls: Iterable[Poll]) -> None:
        self._expect(self._empty, (poll for poll in polls if poll not in self._late), EMPTY_BOUND)

    def came(self, poll: Poll) -> None:
        if poll in self._late and poll.reading and clock.now() - poll.reading.asked < EMPTY_BOUND:
            self._late.remove(poll)
        self._remove(poll)

    def forget(self, poll: Poll) -> None:
        self._late.discard(poll)
        self._remove(poll)

    def wait(self, callback: Callable[[], None]) -> None:
        self._waiters.append((self._number, callback))
        self._release()

    def close(self) -> None:
        self._waiters.clear()
        if self._timer:
            self._timer.cancel()

    def _expect(
        self, kind: OrderedDict[Poll, _Expected], polls: Iterable[Poll], bound: float
    ) -> None:
        now = clock.now()
        self._oldest(kind, now)  # an entry that has run out must not stand in for a new one
        self._number += 1
        expected = _Expected(self._number, now + bound)
        for poll in polls:
            kind.setdefault(poll, expected)

    def _remove(self, poll: Poll) -> None:
        self._unknown.pop(poll, None)
        self._empty.pop(poll, None)
        if self._waiters:
            self._release()

    def _oldest(self, kind: OrderedDict[Poll, _Expected], now: float) -> _Expected | None:
        """Of those whose bound has not passed."""
        while kind:
            poll, expected = next(iter(kind.items()))
            if expected.until > now:
                return expected
            del kind[poll]
            self._late.add(poll)
        return None

    def _release(self) -> None:
        now = clock.now()
        oldest = [
            each for kind in (self._unknown, self._empty) if (each := self._oldest(kind, now))
        ]
        first = min((each.number for each in oldest), default=NEVER)
        while self._waiters and self._waiters[0][0] < first:
            _call(self._waiters.popleft()[1])
        if self._waiters and oldest:
            self._wake_at(min(each.until for each in oldest))

    def _wake_at(self, when: float) -> None:
        if self._timer:
            if self._timer.when() <= when:
                return
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_at(when, self._woken)

    def _woken(self) -> None:
        self._timer = None
        self._release()


def _call(callback: Callable[[], None]) -> None:
    try:
        callback()
    except Exception as error:  # as with a watcher: it must not end a connection
        context = {"message": "a waiter for current readings failed", "exception": error}
        asyncio.get_running_loop().call_exception_handler(context)
