"""Requests to one origin, a few at a time, so arranged that those that hang hold up no others."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable

from qagent.core.reading import Trouble
from qagent.host import clock
from qagent.sources.fault import DEADLINE, Fault, overdue
from qagent.sources.source import Poll

WIDTH = 4
MOST = 64
STALL = 0.3


class Dispatch:
    """`send` starts a request, and whoever gets the result passes it to `done`.

    `on_stall` is called again and again while any request hangs.
    """

    def __init__(
        self, send: Callable[[Poll], None], on_stall: Callable[[], None] | None = None
    ) -> None:
        self._send = send
        self._on_stall = on_stall
        self._most = 0
        self._urgent: OrderedDict[Poll, None] = OrderedDict()
        self._routine: OrderedDict[Poll, None] = OrderedDict()
        self._urgent_turn = False
        self._flying: dict[Poll, float] = {}  # oldest first
        self._stalled: set[Poll] = set()
        self._timer: asyncio.TimerHandle | None = None

    def start(self, most: int = MOST) -> None:
        self._most = min(most, MOST)
        self._pump()

    def stop(self) -> None:
        """Send no more until `start`, and then repeat what is still unanswered."""
        self._most = 0
        self._routine.update(dict.fromkeys(poll for poll in self._flying if poll.watches))
        self._flying.clear()
        self._stalled.clear()
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def ask(self, poll: Poll, urgent: bool) -> None:
        if poll in self._flying or poll in self._urgent:
            return
        if urgent:
            self._routine.pop(poll, None)
        (self._urgent if urgent else self._routine)[poll] = None
        self._pump()

    def forget(self, poll: Poll) -> None:
        self._urgent.pop(poll, None)
        self._routine.pop(poll, None)

    def done(self, poll: Poll, result: int | Fault, rest: float = 0.0) -> None:
        asked = self._flying.pop(poll, None)
        if asked is not None:
            self._stalled.discard(poll)
            poll.answer(asked, result, rest)
            self._pump()

    def _pump(self) -> None:
        # A stalled request makes room for two, so that a long run of them is soon got past.
        room = min(WIDTH + 2 * len(self._stalled), self._most)
        while len(self._flying) < room and (self._urgent or self._routine):
            self._urgent_turn = not self._urgent_turn
            urgent = self._urgent and (self._urgent_turn or not self._routine)
            poll, _ = (self._urgent if urgent else self._routine).popitem(last=False)
            self._flying[poll] = clock.now()
            self._send(poll)
        if self._flying and not self._timer:
            self._timer = asyncio.get_running_loop().call_later(STALL, self._inspect)

    def _inspect(self) -> None:
        self._timer = None
        now = clock.now()
        self._stalled = {poll for poll, asked in self._flying.items() if now - asked >= STALL}
        if self._stalled and self._on_stall:
            self._on_stall()
        late = [(poll, asked) for poll, asked in self._flying.items() if now - asked >= DEADLINE]
        for poll, asked in late:
            _give_up(poll, asked, overdue())
        if late and len(late) >= self._most:
            jam = Fault(Trouble.SILENT, f"not asked, because {len(late)} other queues hang")
            for poll in [*self._urgent, *self._routine]:
                _give_up(poll, now, jam)
        self._pump()


def _give_up(poll: Poll, asked: float, fault: Fault) -> None:
    """The depth is unknown from now on. The request stands: a second would only hang beside it."""
    if poll.fault != fault:
        poll.publish(asked, fault)
