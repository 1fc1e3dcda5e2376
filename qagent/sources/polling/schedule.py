"""Which queues are read at each tick.

Queues are sorted by how much a fresh depth matters. Each sort takes turns within its own budget, so
the cost of polling has a ceiling, and a thousand idle queues do not slow down the busy ones.
"""

import math
from collections import OrderedDict
from collections.abc import Iterator

from qagent.sources.source import Poll

# Reads a second. A tick shorter than BUDGET_TICK gets as many reads, since the user wants more.
RECENT_RATE = 800
FILLED_RATE = 100
IDLE_RATE = 220
FAULTY_RATE = 20
BUDGET_TICK = 0.25

RECENT_FOR = 60.0
# Each refusal costs a channel and a line in the broker's log.
FAULTY_TICKS = 8
FAULTY_INTERVAL = 2.0

Turns = OrderedDict[Poll, None]


class PollSchedule:
    def __init__(self) -> None:
        self._recent = Turns()
        self._filled = Turns()
        self._idle = Turns()
        self._faulty = Turns()
        self._places: dict[Poll, Turns] = {}
        self._ticks = 0

    def place(self, poll: Poll) -> None:
        """Add a poll, or move it to where its latest reading puts it."""
        turns = self._sort(poll)
        if self._places.get(poll) is not turns:
            self.remove(poll)
            self._places[poll] = turns
            turns[poll] = None

    def remove(self, poll: Poll) -> None:
        if poll in self._places:
            del self._places.pop(poll)[poll]

    def tick(self, interval: float) -> list[Poll]:
        span = max(interval, BUDGET_TICK)
        due = [
            *_take(self._recent, RECENT_RATE * span),
            *_take(self._filled, FILLED_RATE * span),
            *_take(self._idle, IDLE_RATE * span),
        ]
        self._ticks += 1
        if self._ticks >= FAULTY_TICKS or self._ticks * interval >= FAULTY_INTERVAL:
            due += _take(self._faulty, FAULTY_RATE * self._ticks * interval)
            self._ticks = 0
        return due

    def _sort(self, poll: Poll) -> Turns:
        reading = poll.reading
        if reading is None:
            return self._recent
        if reading.depth is None:
            return self._faulty
        if reading.depth:  # whether there is work is no longer the question
            return self._filled
        # One zero proves nothing: a quorum queue without a leader also answers one.
        if poll.zeros < 2 or reading.asked - poll.active_at < RECENT_FOR:
            return self._recent
        return self._idle


def _take(turns: Turns, budget: float) -> Iterator[Poll]:
    for _ in range(min(len(turns), math.ceil(budget))):
        poll = next(iter(turns))
        turns.move_to_end(poll)
        yield poll
