"""The size that a lane keeps because it needed it a short while ago."""

import math
from collections import deque

HOLD = 60.0
FADE = 40.0


class RecentNeed:
    """A need counts in full for `HOLD`, and then less and less.

    Workers that send no events show no need while they keep up. Letting a few go first finds the
    size at which messages begin to wait, where letting all go would stop the work.
    """

    def __init__(self) -> None:
        self._needs: deque[tuple[float, int]] = deque()  # the oldest is the greatest

    def note(self, workers: int, now: float) -> None:
        needs = self._needs
        while needs and needs[-1][1] <= workers:
            needs.pop()
        needs.append((now, workers))
        while needs[0][0] <= now - HOLD - FADE:
            needs.popleft()

    def greatest(self, now: float) -> int:
        return max((math.ceil(size * _weight(now - at)) for at, size in self._needs), default=0)


def _weight(age: float) -> float:
    return 1 - min(max(age - HOLD, 0) / FADE, 1) ** 2
