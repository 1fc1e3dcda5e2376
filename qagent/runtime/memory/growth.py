"""What is done about workers that outgrow the memory: holds, replacements, and at last a kill."""

from collections import Counter, defaultdict
from collections.abc import Collection

from qagent.core.memory.expectation import NOISE
from qagent.core.memory.holds import WorkerView, to_hold
from qagent.core.times import LONG_AGO
from qagent.runtime.memory.reservations import Reservations
from qagent.runtime.memory.supply import SupplyWatch
from qagent.runtime.memory.worker_memory import WorkerMemory
from qagent.text import duration, size

LEAK = 3  # periods in which a consumer's lowest size has risen, and none in which it fell


class GrowthGuard:
    def __init__(self, reservations: Reservations, supply: SupplyWatch) -> None:
        self.held: dict[str, list[WorkerMemory]] = {}  # by lane
        self.holds: Counter[str] = Counter()
        self._seconds: defaultdict[str, float] = defaultdict(float)  # of workers that have ended
        self._ever_held: dict[str, set[WorkerMemory]] = defaultdict(set)
        self._reservations = reservations
        self._supply = supply
        self._returned_at = LONG_AGO
        self._outgrown: set[int] = set()

    def seconds(self, lane: str, now: float) -> float:
        living = sum(each.hold.seconds(now) for each in self._ever_held.get(lane, ()))
        return self._seconds.get(lane, 0) + living

    def explain(self, lane: str, now: float) -> str | None:
        if not (held := self.held.get(lane)):
            return None
        worker = min(held, key=lambda each: each.hold.since or now)
        others = f", with {len(held) - 1} more" if len(held) > 1 else ""
        lasted = duration(now - (worker.hold.since or now))
        return f"worker {worker.worker_id} has been held for {lasted}{others}: {self._why(worker)}"

    def overdue(self, now: float) -> list[str]:
        """The lanes with a worker that even the buffer cannot bear after max_hold."""
        limit = self._supply.settings.max_hold
        return [
            lane
            for lane, held in self.held.items()
            if any(each.hold.counted(now) > limit for each in held)
        ]

    def look(self, now: float) -> bool:
        """After each sample. Return whether a worker was held or released."""
        workers = self._reservations.workers.values()
        outgrown = {each.worker_id for each in workers if each.outgrown}
        if self._outgrown - outgrown:
            self._returned_at = now
        self._outgrown = outgrown
        changed = self._hold(workers, now)
        if self._supply.free < 0:
            self._relieve(workers, now)
        return changed

    def ended(self, worker: WorkerMemory, now: float) -> None:
        lane = worker.spec.name
        if not worker.spec.consumer:
            self._returned_at = now
        if worker.hold.times:
            self._seconds[lane] += worker.hold.seconds(now)
            self._ever_held[lane].discard(worker)
            self._list_held()

    def _hold(self, workers: Collection[WorkerMemory], now: float) -> bool:
        supply, chosen = self._supply, set()
        limit, buffer = supply.settings.max_hold, supply.bearable
        if limit and buffer and (self.held or supply.free < self._reservations.reserved() + NOISE):
            views = [_view(each, limit, now) for each in workers if not each.condemned]
            chosen = to_hold(views, supply.free, buffer, now - self._returned_at >= limit)
        changed = [each for each in workers if each.hold.held != (each.worker_id in chosen)]
        for worker in changed:  # before anything else, since they grow meanwhile
            if worker.worker_id in chosen:
                worker.hold.begin(now)
        for worker in sorted(changed, key=lambda each: each.worker_id not in chosen):
            hold = worker.hold
            if worker.worker_id in chosen:
                hold.announce(self._why(worker))
                self.holds[worker.spec.name] += 1
                self._ever_held[worker.spec.name].add(worker)
            elif limit and hold.counted(now) >= limit:
                hold.end(f"max_hold ({duration(limit)}) is over", now)
            else:
                hold.end("there is room" if worker.reserved <= supply.free else "its turn", now)
            worker.footprint.rose_at = now
        if changed or self.held:
            self._list_held()
        return bool(changed)

    def _list_held(self) -> None:
        self.held = {}
        for worker in self._reservations.workers.values():
            if worker.hold.held:
                self.held.setdefault(worker.spec.name, []).append(worker)

    def _why(self, worker: WorkerMemory) -> str:
        return (
            f"it uses {size(worker.footprint.size)} where {size(worker.reservation)} was expected, "
            f"and may take {size(worker.reserved)} more; {self._supply.describe(0)}"
        )

    def _relieve(self, workers: Collection[WorkerMemory], now: float) -> None:
        if self._supply.relieving:
            self._replace_a_leak(workers)
        buffer = self._supply.bearable
        if buffer and buffer.left < 0 and not any(each.condemned for each in workers):
            self._kill_a_runaway(workers, now)

    def _replace_a_leak(self, workers: Collection[WorkerMemory]) -> None:
        """Only if that ends the shortage, or its replacement could not start."""
        leaking = [each for each in workers if each.rises >= LEAK]
        if not leaking or any(each.order for each in leaking):
            return
        if sum(each.gained for each in leaking) > -self._supply.free:
            worst = max(leaking, key=lambda each: each.gained)
            reason = f"has grown steadily by {size(worst.gained)} while memory is short"
            self._reservations.replace(worst, reason)

    def _kill_a_runaway(self, workers: Collection[WorkerMemory], now: float) -> None:
        """The kernel may thrash for minutes before it kills anything, and might take the agent."""
        least = self._supply.last_reserve // 2
        if not (suspects := [each for each in workers if each.excess >= least]):
            return
        if any(each.hold.since == now for each in suspects):
            return  # the next sample shows whether that was enough
        # One that has stopped growing may be about to finish.
        worst = max(suspects, key=lambda each: (_running_and_growing(each, now), each.excess))
        reason = (
            f"uses {size(worst.footprint.size)} where {size(worst.granted)} was reserved, and "
            'the host has run out; set "memory" or "memory_limit"'
        )
        self._reservations.kill(worst, reason)


def _running_and_growing(worker: WorkerMemory, now: float) -> bool:
    return worker.footprint.growing(now) and not worker.hold.held


def _view(worker: WorkerMemory, max_hold: float, now: float) -> WorkerView:
    hold, footprint = worker.hold, worker.footprint
    matters = worker.surprise or worker.reserved > NOISE
    return WorkerView(
        id=worker.worker_id,
        size=footprint.size,
        rest=worker.reserved if matters and (hold.held or footprint.growing(now)) else 0,
        outgrown=worker.outgrown or bool(worker.surprise),
        returns=worker.gained,
        held=hold.held,
        overdue=hold.counted(now) >= max_hold,
    )
