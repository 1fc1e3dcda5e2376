"""Which growing workers are held still, so that the others can finish."""

from collections.abc import Sequence
from typing import NamedTuple

from qagent.core.carried import Carried
from qagent.core.memory.expectation import outgrown
from qagent.core.memory.headroom import LEAST_KILL_LEVEL, SLACK, Budget

MARGIN = 16 << 20  # above the kill level, for what a worker takes between two samples
# Only trying shows whether the host can bear a worker. This is how long a guess may hold one.
PATIENCE = 2.0
STRICT_PATIENCE = 10.0  # without progress, before growth may use all of a buffer given as a size
LEADER_SHARE = 0.6  # of the pool's memory, which the leader can reach while others are trying


class WorkerView(NamedTuple):
    id: int
    size: int
    to_take: int  # what it is expected to take soon; 0 if it neither grows nor is held
    max_hold: float  # 0 if it is never held
    outgrown: bool = False  # its reservation, or is headed there
    guessed: bool = False  # no size that its lane has shown says where it will stop
    returns: int = 0  # what it will give back if it is left to run
    steady_for: float = 0.0  # since it last grew
    held: bool = False
    held_for: float = 0.0  # in this spell of growth

    @property
    def overdue(self) -> bool:
        return self.held_for >= self.max_hold


class StallClock:
    """Held workers wait for the large ones to give memory back. Small jobs that end are no help."""

    _awaited: Carried[dict[int, int]]
    _at: Carried[float]

    def __init__(self) -> None:
        self._awaited = {}  # the largest size of each, by id
        self._at = 0.0

    def stalled_for(self, workers: Sequence[WorkerView], now: float) -> float:
        """Call it with each sample while memory is tight."""
        sizes, before = {each.id: each.size for each in workers}, self._awaited
        returned = any(outgrown(most, 2 * sizes.get(key, 0)) for key, most in before.items())
        if returned or not any(each.held_for for each in workers):
            self._at, before = now, {}
        large = max(sizes.values(), default=0) / 2
        self._awaited = {
            each.id: max(each.size, before.get(each.id, 0))
            for each in workers
            if each.size >= large or each.id in before
        }
        return now - self._at


def to_hold(workers: Sequence[WorkerView], budget: Budget, stalled_for: float) -> set[int]:
    """The ids of the workers that should be held now.

    Workers that stay within their reservations come first. Next is the leader: the largest of the
    others, which has most to give back. It runs until memory reaches the floor. The rest run, by
    size, if they are expected to fit beside those.

    The floor is just above the kill level. A buffer given as a size is spared while that leads
    somewhere: the floor is then in its middle, and only the first two kinds may go into it.
    """
    strict, half = budget.strict and stalled_for < STRICT_PATIENCE, budget.cushion / 2
    # A cgroup's kill level can be too near its limit to stop a fast worker in time.
    floor = max(MARGIN, half if strict else min(half, LEAST_KILL_LEVEL - budget.kill_level))
    left = budget.bearable - floor
    spared = max(left - budget.free, 0) if strict else 0
    leader = _leader(workers, half, strict)
    pool, ahead = budget.bearable + sum(each.size for each in workers), leader.size if leader else 0
    for_leader = max(LEADER_SHARE * pool - ahead, ahead / 2)

    def turn(worker: WorkerView) -> tuple[bool, bool, bool, int]:
        return bool(worker.max_hold), _large(worker, half), worker is not leader, -worker.size

    held: list[WorkerView] = []
    growing = sorted((each for each in workers if each.to_take), key=turn)
    sure = left  # less only what is known to be coming
    for worker in growing:
        slack = 0 if worker.held else SLACK  # so that it is not held and released by turns
        if worker is leader:
            fits = (budget.bearable - floor if strict else sure) + slack >= SLACK
        elif not _large(worker, half):
            fits = worker.to_take <= left + slack
        else:
            jumps_the_line = worker.held and bool(held)
            fits = worker.to_take <= left - spared + slack and not jumps_the_line
            if not strict and worker.guessed and worker.held_for >= PATIENCE:
                fits = fits or sure + slack >= for_leader
        if fits or not worker.max_hold or (worker.overdue and worker.to_take <= left + floor):
            left -= worker.to_take
            sure -= 0 if worker.guessed else worker.to_take
        else:
            held.append(worker)
    if held and len(held) == len(growing):
        return {each.id for each in held} - _pointless(workers, held, leader, half, stalled_for)
    return {each.id for each in held}


def _large(worker: WorkerView, half: float) -> bool:
    return worker.outgrown or worker.to_take > half


def _leader(workers: Sequence[WorkerView], half: float, strict: bool) -> WorkerView | None:
    """One that has stopped growing passes the lead on, unless the buffer is being spared."""
    large = [each for each in workers if _large(each, half)]
    if not strict:
        large = [each for each in large if each.to_take or each.steady_for < PATIENCE]
        large = large or [each for each in workers if each.to_take]
    return max(large, key=_size, default=None)


def _pointless(
    workers: Sequence[WorkerView],
    held: Sequence[WorkerView],
    leader: WorkerView | None,
    half: float,
    stalled_for: float,
) -> set[int]:
    """Nothing grows. One goes on, even towards a kill, if its wait can lead nowhere."""
    first, ids = max(held, key=_size), {each.id for each in held}
    coming = sum(each.returns for each in workers if each.id not in ids)
    if coming <= (half if first is leader else 0):
        return {first.id}
    # Those it waits for may be waiting for it, on a lock for example.
    expired = [each for each in held if each.overdue and stalled_for >= each.max_hold]
    return {max(expired, key=_size).id} if expired else set()


def _size(worker: WorkerView) -> int:
    return worker.size
