"""Keeps the share of a core that counting costs the database."""

SHARE = 1 / 30
SAVED = 0.1  # seconds of the database's time that may be spent at once


class QueryPace:
    def __init__(self) -> None:
        self.next_at = 0.0
        self._previous = 0.0

    def spend(self, cost: float, now: float) -> None:
        # One slow answer may have been a wait or a stall. Two in a row are work.
        charged, self._previous = min(cost, self._previous), cost
        self.next_at = max(self.next_at, now - SAVED / SHARE) + charged / SHARE
