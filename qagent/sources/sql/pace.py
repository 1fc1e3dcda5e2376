"""Keeps the share of a core that counting costs the database."""

SHARE = 1 / 30
SAVED = 0.1  # seconds of the database's time that cheap counts may spend at once


class QueryPace:
    def __init__(self) -> None:
        self.next_at = 0.0
        self._previous = 0.0

    def spend(self, cost: float, now: float) -> None:
        # One answer that is far slower than the last may have been a wait or a stall.
        charged, self._previous = min(cost, 3 * self._previous), cost
        saved = SAVED if charged < SAVED else 0
        self.next_at = max(self.next_at, now - saved / SHARE) + charged / SHARE
