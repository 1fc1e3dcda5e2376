"""A rate limit that allows bursts."""

from qagent.core.times import LONG_AGO


class RateLimit:
    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second = per_second
        self._burst = self._left = burst
        self._at = LONG_AGO

    def left(self, now: float) -> float:
        return min(self._left + (now - self._at) * self._per_second, self._burst)

    def take(self, wanted: int, now: float) -> int:
        """How much of `wanted` is allowed now."""
        self._left, self._at = self.left(now), now
        allowed = min(wanted, int(self._left))
        self._left -= allowed
        return allowed
