"""The interface of a source, and the polls that it answers.

A source's module has `opener(capture, rng) -> OpenSource`, and a line in `SOURCES` of
`qagent.config.settings.sources`. Every call is made on the loop, and none may block.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from qagent.config.model import Origin, Queue
from qagent.core.reading import Reading, Trouble
from qagent.core.times import LONG_AGO
from qagent.host import clock
from qagent.sources.fault import DEADLINE, OLDEST_READING, Fault
from qagent.sources.listing import Listing, ListingNeeds, OnListing

Rng = Callable[[], float]  # like random.random
# Gets the fault that keeps a whole origin from being read, at each failed attempt, and then None.
OnState = Callable[[Fault | None], None]
EXPIRY_NOTICE = 5.0  # the seconds that are "soon" for `Source.expiring`


class Figures(NamedTuple):
    """What a source may know of a queue besides its depth. None is unknown."""

    unacked: int | None = None  # messages that consumers hold
    delayed: int | None = None  # messages that are not due yet
    oldest_age: float | None = None  # seconds, of a message that a worker could take

    @staticmethod
    def together(queues: Iterable["Figures"]) -> "Figures":
        """Each figure over the queues for which it is known."""
        known = list(queues)
        unacked = [each.unacked for each in known if each.unacked is not None]
        delayed = [each.delayed for each in known if each.delayed is not None]
        ages = [each.oldest_age for each in known if each.oldest_age is not None]
        return Figures(
            sum(unacked) if unacked else None,
            sum(delayed) if delayed else None,
            max(ages, default=None),
        )


class Source(ABC):
    """Reads the queues of one origin. It is open while any is watched, or their list is wanted."""

    doubts: tuple[str, ...] = ()  # why its latest depths may mislead. Each is logged once.
    # Whether `unacked` is read with the depth, and counts a job for as long as a worker is on it.
    exact_unacked = False

    @abstractmethod
    def ask(self, poll: "Poll", urgent: bool) -> None:
        """Call `poll.answer` later. A request for a poll that already has one adds nothing.

        The polls of one tick are asked for in one turn of the loop, so a source may gather them
        into one request. One that needs a request for each hands them to a `Dispatch`.
        """

    @abstractmethod
    def forget(self, poll: "Poll") -> None:
        """Nobody watches this queue any more."""

    @abstractmethod
    async def close(self) -> None:
        """Every poll has been forgotten."""

    def retry(self) -> None:  # noqa: B027 (a source without a connection has nothing to do)
        """Another origin is back, so this one may be too: cut short the wait to reconnect."""

    def list_queues(self, needs: ListingNeeds, on_listing: OnListing) -> None:
        """From now until `close`, pass on each list of the queues, or why there is none.

        Called once, and only if the origin has a `listed_at`.
        """
        asyncio.get_running_loop().call_soon(on_listing, Listing(frozenset()))

    def figures(self, queue: str) -> Figures:
        """As last read. This makes no request."""
        return Figures()

    def expiring(self, queue: str) -> bool:
        """Whether a job in hand has lasted so long that it counts as ready again, or soon will."""
        return False

    def holders(self, queue: str) -> frozenset[str]:
        """The names of the consumers that hold messages, where only they would get them again."""
        return frozenset()

    async def near_matches(self, configured: Collection[Queue]) -> dict[str, Fault]:
        """For `check`: by name, the queues that were read but seem to be kept somewhere else.

        `configured` are those of every origin, none of which is another's near match.
        """
        return {}


OpenSource = Callable[[Origin, OnState], Source]


class Poll:
    """One queue's readings, and those who watch them."""

    __slots__ = (
        "_hurried",
        "_on_reading",
        "_rested",
        "_wake",
        "active_at",
        "fault",
        "queue",
        "reading",
        "source",
        "unread_since",
        "watches",
        "zeros",
    )

    def __init__(
        self, queue: Queue, source: Source, on_reading: Callable[["Poll"], None], now: float
    ) -> None:
        self.queue = queue
        self.source = source
        self.watches: tuple[Watch, ...] = ()
        self.reading: Reading | None = None
        self.fault: Fault | None = None
        self.unread_since: float | None = now  # "no such queue" counts as read
        self.active_at = LONG_AGO
        self.zeros = 0
        self._on_reading = on_reading
        self._hurried = LONG_AGO
        self._rested = LONG_AGO
        self._wake: asyncio.TimerHandle | None = None

    def ask(self, now: float) -> bool:
        """Return whether it was asked for, which it is not while it rests."""
        if rested := now >= self._rested:
            self.source.ask(self, False)
        return rested

    def hurry(self) -> None:
        self._hurried = clock.now()
        self.zeros = 0
        self._ask_when_rested()

    def answer(self, asked: float, result: int | Fault, rest: float = 0.0) -> None:
        """End a request. A costly source asks for a `rest` before the next one."""
        if rest:  # but the next answer, if it is as slow, must come before this one is too old
            now = clock.now()
            self._rested = min(now + rest, asked + OLDEST_READING - DEADLINE - (now - asked))
        self.publish(asked, result)
        if self._hurried > asked:
            self._ask_when_rested()

    def publish(self, asked: float, result: int | Fault) -> None:
        if not self.watches:
            return
        if isinstance(result, Fault):
            reading = Reading(None, asked, result.trouble, result.cause, result.summary)
            self.fault, self.zeros = result, 0
            if result.trouble is Trouble.MISSING:
                self.unread_since = None
            elif self.unread_since is None:
                self.unread_since = asked
        else:
            unacked, _, age = self.source.figures(self.queue.name)
            exact = unacked is not None and self.source.exact_unacked
            expiring = exact and self.source.expiring(self.queue.name)
            holders = tuple(sorted(self.source.holders(self.queue.name))) if unacked else ()
            reading = Reading(result, asked, None, "", "", unacked, exact, expiring, age, holders)
            self.fault = self.unread_since = None
            if result:
                self.active_at, self.zeros = asked, 0
            elif asked >= self._hurried:
                self.zeros += 1
        self.reading = reading
        for watch in self.watches:
            if watch in self.watches:  # an earlier callback may have closed it
                watch.tell(reading)
        if self.watches:
            self._on_reading(self)

    def close(self) -> None:
        self.watches = ()
        self.source.forget(self)
        if self._wake:
            self._wake.cancel()

    def _ask_when_rested(self) -> None:
        if self._wake or not self.watches:
            return
        wait = self._rested - clock.now()
        if wait > 0:
            self._wake = asyncio.get_running_loop().call_later(wait, self._woken)
        else:
            self.source.ask(self, True)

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

    def was_unread(self, since: float) -> None:
        """Before its first reading: an earlier program could not read it either."""
        if self._poll.unread_since is not None:
            self._poll.unread_since = min(self._poll.unread_since, since)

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
