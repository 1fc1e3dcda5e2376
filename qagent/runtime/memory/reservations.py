"""The running workers: what each uses, and what it is still expected to take."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

from qagent.config.model import Config, LaneSpec
from qagent.core.carried import Carried
from qagent.core.lane_type import CONSUMER, SCHEDULE
from qagent.core.memory import expectation
from qagent.core.memory.footprint import GROWTH, STEP, Size
from qagent.core.memory.forecast import Histories, History
from qagent.core.scheduling.model import Need
from qagent.runtime.memory import learning
from qagent.runtime.memory.worker_memory import Order, WorkerMemory
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import size

NEAR_LIMIT = 0.9
# After each such period a worker's reservation follows what it has used.
CONSUMER_PERIOD = 10.0
TASK_PERIOD = 60.0
LONGEST_PERIOD = 3  # times the usual, for a worker that keeps growing


class Reservations:
    oom_kills: Carried[Counter[str]]
    _failed_at_size: Carried[dict[str, int]]

    def __init__(
        self, config: Config, histories: Histories, run_size: Callable[[str], int]
    ) -> None:
        """`run_size` is what a schedule's coming run has taken before, or 0."""
        self._run_size = run_size
        self.workers: dict[int, WorkerMemory] = {}
        self.histories = histories
        self.orders: list[Order] = []
        self.oom_kills = Counter()
        self._failed_at_size = {}
        self._pool_memory = math.inf
        self._guesses: dict[str, int] = {}  # by section, from its unmeasured workers
        self.configure(config)

    def configure(self, config: Config) -> None:
        self.config = config
        self._standing = sum(spec.least for spec in config.lanes.values())

    def limit(self, spec: LaneSpec) -> int | None:
        if spec.settings.memory_limit:
            return spec.settings.memory_limit
        budget = None if spec.type is SCHEDULE else self.config.memory.pool_budget
        return budget // self.config.agent.pool_size if budget else None

    def max_hold(self, worker: WorkerMemory) -> float:
        own = self.config.lanes.get(worker.spec.name, worker.spec).settings.max_hold
        return self.config.memory.max_hold if own is None else own

    def guessed(self, spec: LaneSpec) -> bool:
        return self._history(spec) is None and spec.settings.memory is None

    def need(self, spec: LaneSpec, failing: bool = False) -> Need:
        if history := self._history(spec):
            expected, least = history.forecast, history.median
        elif spec.settings.memory is not None:
            expected = least = 0
        elif failing and spec.name in self._failed_at_size:
            # Or each retry of a command that never works would empty part of the pool.
            expected = least = self._failed_at_size[spec.name]
        else:
            guess = expectation.guess(
                self._pool_memory, self._standing if spec.type is CONSUMER else 0
            )
            expected = least = self._guesses.get(spec.section, guess)
        if spec.type is SCHEDULE:  # there is one run at a time, so an average is of no use
            expected = max(expected, before := self._run_size(spec.name))
            least = before if self.guessed(spec) else expected
        limit = self.limit(spec)
        return Need(_within(expected, spec, limit), _within(least, spec, limit))

    def reserved(self) -> int:
        return sum(worker.reserved for worker in self.workers.values())

    def imminent(self, now: float) -> int:
        """The part of that which workers are taking now, as they boot or grow."""
        return sum(
            worker.reserved
            for worker in self.workers.values()
            if now - worker.footprint.grew_at < expectation.GUESS_LASTS and not worker.hold.held
        )

    def measuring(self, now: float) -> bool:
        """Whether the first workers of a section are still growing to a size that nobody knows."""
        guessed = [each for each in self.workers.values() if each.guessed]
        settled = {
            each.spec.section
            for each in guessed
            if now - each.footprint.grew_at >= expectation.SETTLED_AFTER
        }
        return any(each.spec.section not in settled for each in guessed)

    def add(self, worker: WorkerMemory, room: float, now: float) -> None:
        worker.expected = worker.reservation = self.need(worker.spec).expected
        worker.guessed = self.guessed(worker.spec)
        worker.granted = int(min(worker.expected, max(room, 0)))
        worker.period_began = worker.footprint.grew_at = now
        self.workers[worker.worker_id] = worker

    def observe(self, sizes: Mapping[int, Size], free: float, wanted: bool, now: float) -> None:
        workers = self.workers.values()
        for worker_id, measured in sizes.items():
            if worker := self.workers.get(worker_id):
                worker.footprint.observe(measured, now)
                worker.hold.observe(measured.used, now)
                if worker.limit:
                    self._enforce(worker, worker.limit)
        self._pool_memory = free + sum(worker.footprint.size for worker in workers)
        holding = any(worker.hold.held for worker in workers)
        self._guesses = {}
        for worker in workers:
            if not holding and _period_is_over(worker, now):
                self._end_period(worker, wanted, now)
            self._follow_the_lane(worker, now)
        self._expect_more(now)

    def ended(self, worker: WorkerMemory, peak: int, clean: bool, now: float) -> None:
        """A worker that failed might have gone further, so it can only raise the forecast."""
        spec = worker.spec
        if clean or peak > worker.expected:
            learning.from_end(self.histories, worker, peak, now)
        if not clean:
            self._failed_at_size[spec.name] = max(self._failed_at_size.get(spec.name, 0), peak)

    def ran_out(self, worker: WorkerMemory) -> None:
        """A runaway teaches nothing."""
        self.oom_kills[worker.spec.name] += 1
        learning.take_back(self.histories, worker)

    def replace(self, worker: WorkerMemory, reason: str) -> None:
        worker.order = Order(worker.worker_id, False, reason)
        self.orders.append(worker.order)
        lane, worker_id = worker.spec.name, worker.worker_id
        text = f"{lane} worker {worker_id} {reason}, and is replaced"
        report(Message.WORKER_STOPPED, text, lane=lane, worker_id=worker_id)

    def kill(self, worker: WorkerMemory, reason: str) -> None:
        """It is reported as the worker's failure."""
        worker.order = Order(worker.worker_id, True, reason)
        self.orders.append(worker.order)

    def _history(self, spec: LaneSpec) -> History | None:
        return self.histories.of(spec.name, spec.section)

    def _end_period(self, worker: WorkerMemory, wanted: bool, now: float) -> None:
        spec, footprint = worker.spec, worker.footprint
        lowest, highest = footprint.end_period()
        learning.from_period(self.histories, worker, highest, wanted, now)
        worker.period_began, worker.guessed = now, worker.guessed and not self._history(spec)
        if now - footprint.grew_at >= CONSUMER_PERIOD:
            worker.hold.reset_count()
        if worker.settled_size is None:
            worker.settled_size = footprint.size
        elif lowest * GROWTH < worker.lowest:
            worker.rises = 0
        elif worker.lowest and lowest >= worker.lowest + STEP and spec.type is CONSUMER:
            worker.rises += 1
        worker.lowest = lowest
        # Its own use counts, and not what its siblings have done since it started.
        usual = min(
            self.need(spec).expected, highest if spec.type is CONSUMER else worker.reservation
        )
        if spec.type is SCHEDULE:  # its lane's need is that of the next run by now
            usual = worker.reservation
        worker.reservation = _within(max(usual, footprint.size), spec, worker.limit)

    def _follow_the_lane(self, worker: WorkerMemory, now: float) -> None:
        spec, footprint = worker.spec, worker.footprint
        if not worker.guessed:
            return
        if not self.guessed(spec):
            worker.guessed = False
            worker.expected = worker.reservation = self.need(spec).expected
            return
        if not (worker.hold.held or worker.outgrown):
            steady_for = now - footprint.grew_at
            left = expectation.faded(
                worker.expected, footprint.peak, steady_for, spec.type is CONSUMER
            )
            worker.reservation = min(worker.reservation, left)
        self._guesses[spec.section] = max(
            self._guesses.get(spec.section, worker.reservation), footprint.peak
        )

    def _expect_more(self, now: float) -> None:
        """Workers that outgrow their reservations will probably stop where their siblings have."""
        growing: list[WorkerMemory] = []
        ends: defaultdict[str, list[int]] = defaultdict(list)  # by lane; not yet in its history
        for worker in self.workers.values():
            worker.surprise, worker.end_known = 0, not worker.guessed
            if worker.hold.held or worker.footprint.growing(now):
                growing.append(worker)
            elif worker.outgrown:
                ends[worker.spec.name].append(worker.footprint.size)
            if worker.footprint.fell_from:
                ends[worker.spec.name].append(worker.footprint.fell_from)
        for worker in growing:
            if rest := self._beyond_reservation(worker, ends[worker.spec.name]):
                room = worker.limit - worker.footprint.size if worker.limit else rest
                worker.surprise = max(min(rest, room), STEP)

    def _beyond_reservation(self, worker: WorkerMemory, ends: list[int]) -> int:
        """What a growing worker will take yet, if that ends above its reservation."""
        used, history = worker.footprint.size, self._history(worker.spec)
        past = history.sizes if history else ()
        if worker.outgrown:
            known = [*ends, *past]
            worker.end_known = bool(expectation.known_end(used, known))
            return expectation.still_to_take(used, worker.reservation, known)
        # A lane of small and large jobs has a reservation in between, which a large one will pass.
        end = expectation.headed_for(used, past)
        return end - used if expectation.outgrown(end, worker.reservation) else 0

    def _enforce(self, worker: WorkerMemory, limit: int) -> None:
        used = worker.footprint.size
        if used > limit and not worker.accounted:
            if not worker.condemned:
                self.kill(worker, f"uses {size(used)}, over its {size(limit)} limit")
        elif worker.spec.type is CONSUMER and used >= NEAR_LIMIT * limit and worker.order is None:
            self.replace(worker, f"uses {size(used)}, near its {size(limit)} limit")


def _period_is_over(worker: WorkerMemory, now: float) -> bool:
    """A size in the middle of its growth would be taken for the size at which jobs stop."""
    period = CONSUMER_PERIOD if worker.spec.type is CONSUMER else TASK_PERIOD
    if worker.footprint.growing(now):
        period *= LONGEST_PERIOD
    return now - worker.period_began >= period


def _within(expected: int, spec: LaneSpec, limit: int | None) -> int:
    expected = max(expected, spec.settings.memory or 0)
    return min(expected, limit) if limit else expected
