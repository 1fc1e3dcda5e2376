"""How fast a lane works, and when its queue will be empty."""

import math

MEMORY = 15.0  # seconds after which a sample has about a third of its weight
LEAST_RATE = 0.001
LONGEST_FORECAST = 30 * 86_400.0


class Throughput:
    def __init__(self, depth: int | None, now: float) -> None:
        self.depth = depth
        self._at = now
        # Sums in which old samples fade.
        self._time = self._done = self._fall = 0.0

    def observe(self, depth: int | None, done: int, now: float) -> None:
        """`done` messages are known to be finished since the last call; the depth may show more."""
        span, fade = now - self._at, math.exp((self._at - now) / MEMORY)
        fall = self.depth - depth if self.depth and depth is not None else 0
        self._time = self._time * fade + span
        self._done = self._done * fade + done
        self._fall = self._fall * fade + fall
        self.depth, self._at = depth, now

    @property
    def rate(self) -> float | None:
        """Messages a second."""
        rate = max(self._done, self._fall) / self._time if self._time else 0.0
        return rate if rate >= LEAST_RATE else None

    def time_to_drain(self, depth: int | None) -> float | None:
        """None unless the queue is shrinking, arrivals included."""
        if not depth or self._fall <= 0 or not self._time:
            return None
        seconds = depth * self._time / self._fall
        return seconds if seconds <= LONGEST_FORECAST else None
