"""Leaving a small, young backlog to another agent of the fleet.

Agents that see the same message would each start a worker for it, and all but one would find
nothing. So for each lane the agents stand in a line, which each works out alone. The first acts as
if it were the only one. The others act on what has outlasted those ahead of them, or is more than
those could take at once. If one is dead or busy, its messages therefore wait, but are never left.
"""

from collections import deque
from zlib import crc32

from qagent.core.times import NEVER


def place_in_line(lane: str, member: int, size: int) -> int:
    """How many agents are ahead of this one. It differs between lanes, to spread the work."""
    return (crc32(lane.encode(errors="replace")) + member) % size


class MessageAges:
    """Tells the age of messages from a queue's depths: the oldest are taken first."""

    def __init__(self) -> None:
        self._young: deque[tuple[float, int]] = deque()  # when seen, and how many; oldest first
        self._depth = 0

    def observe(self, depth: int | None, now: float, patience: float) -> None:
        if depth is None:
            return
        if depth > self._depth:
            self._young.append((now, depth - self._depth))
        self._depth = depth
        gone = sum(number for _, number in self._young) - depth
        while self._young and (gone > 0 or self._young[0][0] + patience <= now):
            seen, number = self._young.popleft()
            if 0 < gone < number:
                self._young.appendleft((seen, number - gone))
            gone -= number

    def young(self, now: float, patience: float) -> int:
        return sum(number for seen, number in self._young if seen + patience > now)

    def next_ageing(self, now: float, patience: float) -> float:
        times = (seen + patience for seen, _ in self._young)
        return next((at for at in times if at > now), NEVER)
