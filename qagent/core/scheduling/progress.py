"""Whether a lane's workers take anything, as far as its depth shows.

A message that arrives between two readings hides one that was taken. So the lack of a fall proves
something only while most readings show no arrival either, and a doubtful lane is read often enough
for that. Where messages come faster than it can be read, nothing is concluded.
"""

import math
from enum import Enum, auto

from qagent.core.times import LONG_AGO

QUIET = 0.7  # the part of recent readings that must show no change
QUIET_WEIGHT = 0.05
ARRIVALS_PER_READING = 0.1  # what reading closely aims at
CLOSEST = 0.005  # seconds between two readings
RATE_TIME = 2.0
GAP_WEIGHT = 0.1


class Verdict(Enum):
    """What a reading says about the workers that have ended since the one before."""

    PROGRESS = auto()  # the queue shrank
    FUTILE = auto()  # they took nothing
    UNCLEAR = auto()  # the queue grows too steadily to tell


class Progress:
    def __init__(self) -> None:
        self.taken_at = LONG_AGO
        self.usual_gap = 0.0  # between two takings while work waits; long ones are remembered
        self.doubts = 0  # readings after an exit that showed nothing taken
        self._depth: int | None = None
        self._work_since = self._silent_since = LONG_AGO
        self._unjudged: float | None = None  # when a worker ended that was not seen to take any
        self._quiet = QUIET
        self._changes, self._changed_at = 0.0, LONG_AGO  # arrivals and exits, fading

    @property
    def conclusive(self) -> bool:
        """Whether a taking would show."""
        return self._quiet >= QUIET

    @property
    def futile(self) -> bool:
        """Whether the last workers to end seem to have taken nothing."""
        return self.conclusive and bool(self.doubts)

    def silence(self, now: float) -> float:
        """For how long work has waited with nothing taken."""
        return now - self._silent_since if self._depth else 0.0

    def reading_interval(self, now: float) -> float:
        """How far apart readings must be for a taking to show."""
        rate = self._faded(now) / RATE_TIME
        return max(ARRIVALS_PER_READING / rate, CLOSEST) if rate else math.inf

    def observe(self, depth: int | None, asked: float, now: float) -> Verdict | None:
        before = self._depth
        fell = before is not None and depth is not None and depth < before
        if fell:
            self.taken(now)
        self._depth = depth
        if fell:
            return Verdict.PROGRESS
        if not (depth and before):
            self._work_since = self._silent_since = now
            self._unjudged = None
            return None
        self._quiet += QUIET_WEIGHT * ((depth == before) - self._quiet)
        self._change(depth - before, now)
        if self._unjudged is None or asked < self._unjudged or (self.conclusive and depth > before):
            return None
        self._unjudged = None
        self.doubts += 1
        return Verdict.FUTILE if self.conclusive else Verdict.UNCLEAR

    def taken(self, now: float) -> None:
        self.begin_anew(now, learn=True)
        self.taken_at, self.doubts, self._unjudged = now, 0, None

    def begin_anew(self, now: float, *, learn: bool = False) -> None:
        """The silence until now is over, or was not the workers' doing."""
        if learn and (gap := self.silence(now)):
            self.usual_gap = max(gap, self.usual_gap + GAP_WEIGHT * (gap - self.usual_gap))
        self._silent_since = now

    def ended(self, started: float, now: float) -> None:
        """A worker has exited of its own accord. A later reading gives the verdict."""
        if self._depth and max(self.taken_at, self._work_since) <= started:
            self._change(1, now)
            if self._unjudged is None:
                self._unjudged = now

    def _change(self, number: int, now: float) -> None:
        self._changes, self._changed_at = self._faded(now) + number, now

    def _faded(self, now: float) -> float:
        return self._changes * math.exp((self._changed_at - now) / RATE_TIME)
