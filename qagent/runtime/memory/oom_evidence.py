"""Evidence of an OOM kill for a worker that has no cgroup of its own."""

from collections import deque

RECENT = 3.0


class OomEvidence:
    """Matches SIGKILLs with rises in the kernel's count of OOM kills, one for one."""

    def __init__(self) -> None:
        self._count: int | None = None
        self._unclaimed: deque[float] = deque(maxlen=1000)

    def observe(self, count: int | None, now: float) -> None:
        if count is None:
            return
        if self._count is not None:
            self._unclaimed.extend([now] * (count - self._count))
        self._count = max(count, self._count or 0)  # a sample may be older than a direct read

    def claim(self, count: int | None, now: float) -> bool:
        self.observe(count, now)
        while self._unclaimed:
            if now - self._unclaimed.popleft() <= RECENT:
                return True
        return False
