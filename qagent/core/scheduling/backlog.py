"""How much of a queue is really waiting.

A depth still counts the messages that starting workers are about to take, and those that finished
workers took after it was read. So each worker holds a claim on one batch. A fall in depth settles
claims, oldest first; what is neither claimed nor taken is waiting.
"""

from dataclasses import dataclass

from qagent.core.times import LONG_AGO, NEVER

# New messages can hide a fall, so claims lapse. They last twice as long as workers have been seen
# to need for taking their batch, within these bounds.
FIRST_PATIENCE = 5.0
LEAST_PATIENCE = 1.0
MOST_PATIENCE = 60.0


@dataclass(slots=True)
class _Claim:
    started: float
    left: int
    seen_taking: bool = False
    ended: float = 0.0


class Backlog:
    def __init__(self, batch_size: int) -> None:
        self.batch_size = batch_size
        self.depth: int | None = None
        self.fell_at = LONG_AGO
        self._last_known: int | None = None
        self._live: dict[int, _Claim] = {}
        self._spent: list[_Claim] = []
        self._pickup: float | None = None
        self._zeros = 0
        self._ended_at = LONG_AGO

    @property
    def empty(self) -> bool:
        """Two zeros since the last exit. A quorum queue without a leader also answers one."""
        return self._zeros >= 2

    @property
    def patience(self) -> float:
        """How long a worker may need to take its batch."""
        if self._pickup is None:
            return FIRST_PATIENCE
        return min(max(2 * self._pickup, LEAST_PATIENCE), MOST_PATIENCE)

    def waiting(self, now: float) -> int:
        if not self.depth:
            return 0
        return max(self.depth - sum([claim.left for claim in self._spent + self._standing(now)]), 0)

    def next_lapse(self, now: float) -> float:
        """When `waiting` next changes by itself."""
        if not (standing := self._standing(now)):
            return NEVER
        return max(standing[0].started, self.fell_at) + self.patience

    def started(self, worker: int, now: float) -> None:
        self._live[worker] = _Claim(now, self.batch_size)

    def ended(self, worker: int, now: float, *, clean: bool) -> None:
        self._zeros, self._ended_at = 0, now
        claim = self._live.pop(worker, None)
        if claim and clean and self.depth is not None:  # a failed worker's messages go back
            claim.ended = now
            self._spent.append(claim)

    def observe(self, depth: int | None, asked: float, now: float) -> None:
        self.depth = depth
        self._zeros = self._zeros + 1 if depth == 0 and asked >= self._ended_at else 0
        before = self._last_known
        if depth is not None:
            self._last_known = depth
        fall = 0 if before is None or depth is None else before - depth
        if fall > 0:
            self._settle(fall, now)
            self.fell_at = now
        elif not self._spent and not self._live:
            return
        self._spent = [claim for claim in self._spent if claim.ended > asked]
        if depth == 0:  # whoever was seen taking a part-filled batch has all of it
            self._live = {w: claim for w, claim in self._live.items() if not claim.seen_taking}

    def _settle(self, fall: int, now: float) -> None:
        standing = self._standing(now)
        lapsed = list(self._live.values())[: len(self._live) - len(standing)]
        for claim in self._spent + standing + lapsed:
            if not fall:
                break
            taken = min(claim.left, fall)
            claim.left -= taken
            fall -= taken
            if not claim.seen_taking:
                claim.seen_taking = True
                pickup = (claim.ended or now) - claim.started
                self._pickup = max(pickup, 0.8 * (self._pickup or 0) + 0.2 * pickup)
        self._live = {worker: claim for worker, claim in self._live.items() if claim.left}

    def _standing(self, now: float) -> list[_Claim]:
        """Running workers' claims that have not lapsed. The oldest is first, and lapses first."""
        patience = self.patience
        if self.fell_at + patience > now:
            return list(self._live.values())
        return [claim for claim in self._live.values() if claim.started + patience > now]
