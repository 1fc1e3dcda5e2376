"""Noticing that stopping a worker has cut a job short.

A message in hand is not in the depth, so its worker can look idle. If that worker drops the job
when it is asked to stop, the message comes back, wakes the lane, and would be dropped again for
ever. So each cut doubles the time for which the next try is left alone.
"""

from qagent.core.times import LONG_AGO

READINGS = 2  # of each queue after an exit, within which a dropped message is back
LEAST_HOLD = 2.0
MOST_HOLD = 86_400.0


class CutJobs:
    def __init__(self, queues: int) -> None:
        self.until = LONG_AGO
        self._queues = queues
        self._readings = 0
        self._ended_at = LONG_AGO
        self._had: float | None = None
        self._hold = 0.0

    @property
    def watching(self) -> bool:
        """Whether a message may still be on its way back from a worker that has exited."""
        return self._readings > 0

    def ended(self, now: float, had: float | None = None) -> None:
        """A worker has exited. If it may have been cut short, its job `had` at most this long."""
        self._ended_at, self._readings = now, READINGS * self._queues
        if had is not None:
            self._had = max(had, self._had or 0.0)

    def observe(self, depth: int, asked: float, now: float) -> float | None:
        """Return the hold if `depth` shows a cut."""
        if not self._readings:
            return None
        self._readings = 0 if depth else self._readings - (asked >= self._ended_at)
        if self._readings or self._had is None:
            return None
        had, self._had = self._had, None
        if not depth:
            self._hold = 0.0
            return None
        self._hold = min(max(2 * had, 2 * self._hold, LEAST_HOLD), MOST_HOLD)
        self.until = now + self._hold
        return self._hold
