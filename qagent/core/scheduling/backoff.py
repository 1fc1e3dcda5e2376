"""Slowing a lane whose workers fail, or exit at once with nothing done."""

from collections import deque
from typing import Protocol

from qagent.core.times import LONG_AGO

JITTER = 0.2  # a delay is shortened by up to this part, so that lanes do not retry in step
LEAST_PROOF = 10.0


class FailureRules(Protocol):
    @property
    def failure_limit(self) -> int: ...
    @property
    def failure_window(self) -> float: ...
    @property
    def backoff_base(self) -> float: ...
    @property
    def backoff_max(self) -> float: ...


def doubling(base: float, most: float, attempt: int, chance: float = 0.0) -> float:
    """min(base·2^(attempt-1), most), with jitter from `chance` in [0, 1)."""
    return min(base * 2.0 ** min(attempt - 1, 64), most) * (1 - JITTER * chance)


class Backoff:
    def __init__(self, rules: FailureRules) -> None:
        self.rules = rules
        self.until = LONG_AGO
        self.failed_at = LONG_AGO
        self.failing = False
        self.count = 0
        self._recent: deque[float] | None = None
        self._lifetime = 0.0

    @property
    def proof(self) -> float:
        """How long a retried worker must live to show that the lane works again."""
        return min(max(2 * self._lifetime, LEAST_PROOF), self.rules.failure_window)

    def failed(self, now: float, lifetime: float, chance: float) -> float:
        """Count a failure and return the delay before the next start."""
        if self._recent is None:
            self._recent = deque()
        self._recent.append(now)
        while self._recent[0] < now - self.rules.failure_window:
            self._recent.popleft()
        # Long delays would empty the window, and so shorten the delays of a lane that still fails.
        self.count = self.count + 1 if self.failing else len(self._recent)
        self.failing = self.count > self.rules.failure_limit
        self.failed_at, self._lifetime = now, lifetime
        delay = doubling(self.rules.backoff_base, self.rules.backoff_max, self.count, chance)
        self.until = now + delay
        return delay

    def succeeded(self, started: float) -> None:
        """Only a worker started after the last failure says that the fault is over."""
        if started > self.failed_at:
            self._recent, self.failing, self.count = None, False, 0

    def survived(self) -> None:
        """A retried worker has lived for `proof`. Recent failures still count if it fails."""
        self.failing = False


class Futility:
    """Bounds the rate of clean exits that achieve nothing."""

    TOLERATED = 5
    FIRST_DELAY = 0.1
    MOST_DELAY = 2.0
    MOST_STRIKES = TOLERATED + 6

    def __init__(self) -> None:
        self.until = LONG_AGO
        self._strikes = 0

    @property
    def slowed(self) -> bool:
        return self._strikes > self.TOLERATED

    def strike(self, now: float) -> None:
        self._strikes = min(self._strikes + 1, self.MOST_STRIKES)
        if self.slowed:
            attempt = self._strikes - self.TOLERATED
            self.until = now + doubling(self.FIRST_DELAY, self.MOST_DELAY, attempt)

    def relent(self) -> None:
        self._strikes = max(self._strikes - 1, 0)

    def clear(self) -> None:
        self._strikes, self.until = 0, LONG_AGO
