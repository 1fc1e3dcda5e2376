"""Telling a backlog that needs more workers from a blip that the present ones will clear."""

from typing import NamedTuple

LOOK = 0.9  # the least time between two looks, so that four polls at the default make one
LASTING = 1.8  # two looks
BOOT = 2.9  # for new workers to start, and to show for one look how fast they are
MOMENT = 3.0


class Trend(NamedTuple):
    """Of a backlog that has lasted, and that will not be gone in a moment."""

    depth: int  # the least since the look before
    fall: float  # messages a second
    throughput: float  # 0 without events


class BacklogTrend:
    def __init__(self, now: float) -> None:
        self.lasting: Trend | None = None
        self._booted_at = now + BOOT
        self._since: float | None = None
        self._looked_at = now
        self._depth = self._least = self._finished = 0

    def grew(self, now: float) -> None:
        """What was seen before says nothing of the lane's new size."""
        self._booted_at, self.lasting = now + BOOT, None

    def observe(self, depth: int, finished: int, now: float) -> Trend | None:
        """Take the depth, and the messages finished so far. Returns a trend when it is new."""
        if not depth:
            self._since = self.lasting = None
            return None
        span, self._least = now - self._looked_at, min(self._least, depth)
        if self._since is None:
            self._since = now
        elif span < LOOK:
            return None
        elif now >= max(self._since + LASTING, self._booted_at):
            fall = (self._depth - depth) / span
            trend = Trend(self._least, fall, (finished - self._finished) / span)
            self.lasting = trend if depth > fall * MOMENT else None
        self._looked_at, self._finished = now, finished
        self._depth = self._least = depth
        return self.lasting
