"""Telling a queue that is empty from a quorum queue whose leader did not answer.

RabbitMQ waits 250 ms for the leader, and then reports 0 messages as if it had counted them. So a
zero is suspect if it took about that much longer than a request that involves no queue.
"""

from collections import deque

from qagent.core.reading import Trouble
from qagent.sources.fault import Fault

SLOW = 0.23  # the broker's wait, less the grain of the kernel's clock
EXCESS = 0.15  # over a plain round trip; the rest of the wait allows for jitter
ROUND_TRIPS = 6

SLOW_ZERO = Fault(
    Trouble.SILENT, "the broker is slow to answer 0, as for a quorum queue whose leader is away"
)


class RoundTrips:
    """The latest times of requests that involve no queue. The least is the network's share."""

    def __init__(self) -> None:
        self._seconds: deque[float] = deque(maxlen=ROUND_TRIPS)
        self.note = self._seconds.append

    def explain(self, took: float) -> bool:
        return took - min(self._seconds) < EXCESS
