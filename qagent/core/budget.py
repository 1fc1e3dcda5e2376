"""A rate limit that allows bursts."""


class Budget:
    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second = per_second
        self._burst = self._left = burst
        self._at = float("-inf")

    def take(self, wanted: int, now: float) -> int:
        """How much of `wanted` is allowed now."""
        self._left = min(self._left + (now - self._at) * self._per_second, self._burst)
        self._at = now
        allowed = min(wanted, int(self._left))
        self._left -= allowed
        return allowed
