"""What is done about workers that outgrow the memory: holds, replacements, and at last a kill."""

from collections import Counter, defaultdict
from collections.abc import Collection

from qagent.core.carried import Carried
from qagent.core.memory.expectation import NOISE
from qagent.core.memory.footprint import STEP
from qagent.core.memory.headroom import Budget
from qagent.core.memory.holds import StallClock, WorkerView, to_hold
from qagent.runtime.memory.reservations import Reservations
from qagent.runtime.memory.supply import SupplyWatch
from qagent.runtime.memory.worker_memory import WorkerMemory
from qagent.text import duration, size

LEAK = 3  # periods in which a consumer's lowest size has risen, and none in which it fell


class GrowthGuard:
    holds: Carried[Counter[str]]
    _seconds: Carried[dict[str, float]]
    _stall_clock: Carried[StallClock]

    def __init__(self, reservations: Reservations, supply: SupplyWatch) -> None:
        self.held: dict[str, list[WorkerMemory]] = {}  # by lane
        self.holds = Counter()
        self._seconds = defaultdict(float)  # of workers that have ended
        self._ever_held: dict[str, set[WorkerMemory]] = defaultdict(set)
        self._reservations = reservations
        self._supply = supply
        self._stall_clock = StallClock()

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
        max_hold = self._reservations.max_hold
        return [
            lane
            for lane, held in self.held.items()
            if any(each.hold.counted(now) > max_hold(each) for each in held)
        ]

    def check(self, now: float) -> bool:
        """After each sample. Return whether a worker was held or released."""
        workers, budget = self._reservations.workers.values(), self._supply.enforced
        changed = self._apply(self._choose(workers, budget, now), workers, now)
        if budget and budget.free < 0:
            if self._supply.in_buffer:
                self._replace_a_leak(workers)
            if budget.bearable < 0 and not any(each.condemned for each in workers):
                self._kill_a_runaway(workers, budget, now)
        else:
            for worker in workers:
                worker.size_with_room = worker.footprint.size
        return changed

    def adopt(self, worker: WorkerMemory) -> None:
        if worker.hold.times:
            self._ever_held[worker.spec.name].add(worker)
            self._list_held()

    def ended(self, worker: WorkerMemory, now: float) -> None:
        lane = worker.spec.name
        if worker.hold.times:
            self._seconds[lane] += worker.hold.seconds(now)
            self._ever_held[lane].discard(worker)
            self._list_held()

    def _choose(
        self, workers: Collection[WorkerMemory], budget: Budget | None, now: float
    ) -> set[int]:
        reservations = self._reservations
        lately_held = self.held or any(each.hold.counted(now) for each in workers)
        if not budget or not (lately_held or budget.free < reservations.reserved() + NOISE):
            self._stall_clock.stalled_for((), now)
            return set()
        views = [
            _view(each, reservations.max_hold(each), now) for each in workers if not each.condemned
        ]
        return to_hold(views, budget, self._stall_clock.stalled_for(views, now))

    def _apply(self, chosen: set[int], workers: Collection[WorkerMemory], now: float) -> bool:
        changed = [each for each in workers if each.hold.held != (each.worker_id in chosen)]
        for worker in changed:  # before anything else, since they grow meanwhile
            if worker.worker_id in chosen:
                worker.hold.begin(worker.footprint.size, now)
        for worker in sorted(changed, key=lambda each: each.worker_id not in chosen):
            hold, limit = worker.hold, self._reservations.max_hold(worker)
            if worker.worker_id in chosen:
                hold.announce(self._why(worker))
                self.holds[worker.spec.name] += 1
                self._ever_held[worker.spec.name].add(worker)
            elif limit and hold.counted(now) >= limit:
                hold.end(f"max_hold ({duration(limit)}) is over", now)
            else:
                fits = worker.reserved <= max(self._supply.free, self._supply.bearable)
                hold.end("there is room" if fits else "it is its turn", now)
            worker.footprint.rose_at = worker.footprint.grew_at = now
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

    def _replace_a_leak(self, workers: Collection[WorkerMemory]) -> None:
        """Only if that ends the shortage, or its replacement could not start."""
        leaking = [each for each in workers if _leaks(each)]
        if not leaking or any(each.order for each in leaking):
            return
        if sum(each.gained for each in leaking) > -self._supply.free:
            worst = max(leaking, key=lambda each: each.gained)
            reason = f"has grown steadily by {size(worst.gained)} while memory is short"
            self._reservations.replace(worst, reason)

    def _kill_a_runaway(
        self, workers: Collection[WorkerMemory], budget: Budget, now: float
    ) -> None:
        """The kernel may thrash for minutes before it kills anything, and might take the agent."""
        least = budget.binding.kill_level(budget.full_buffer) // 2
        in_lane = Counter(each.spec.name for each in workers)
        suspects = [
            each
            for each in workers
            if each.excess > 0
            # A lane's last worker is not killed for a shortage that it had no part in.
            and (in_lane[each.spec.name] > 1 or each.footprint.size > each.size_with_room + NOISE)
        ]
        if not suspects or sum(each.excess for each in suspects) < least:
            return
        if any(each.hold.since == now for each in suspects):
            return  # the next sample shows whether a new hold was enough
        worst = max(suspects, key=lambda each: (_running_and_growing(each, now), each.excess))
        # One that has stopped growing may be about to finish, so it is spared while the host lasts.
        # A host that thrashes still shows the pages that it keeps reading back as available.
        failing = self._supply.stalling or -budget.bearable >= budget.kill_level / 2
        if not (failing or _running_and_growing(worst, now)):
            return
        reason = (
            f"uses {size(worst.footprint.size)} where {size(worst.granted)} was reserved, and "
            'the host has run out; set "memory" or "memory_limit"'
        )
        self._reservations.kill(worst, reason)


def _leaks(worker: WorkerMemory) -> bool:
    """A long job that took its memory slowly has risen too, but no longer does."""
    return worker.rises >= LEAK and worker.footprint.size >= worker.lowest + STEP


def _running_and_growing(worker: WorkerMemory, now: float) -> bool:
    return worker.footprint.growing(now) and not worker.hold.held


def _view(worker: WorkerMemory, max_hold: float, now: float) -> WorkerView:
    hold, footprint = worker.hold, worker.footprint
    matters = worker.surprise or worker.reserved > NOISE
    return WorkerView(
        id=worker.worker_id,
        size=footprint.size,
        to_take=worker.reserved if matters and (hold.held or footprint.growing(now)) else 0,
        max_hold=max_hold,
        outgrown=worker.outgrown or bool(worker.surprise),
        guessed=not worker.end_known,
        returns=worker.gained,
        steady_for=now - footprint.rose_at,
        held=hold.held,
        held_for=hold.counted(now),
    )
