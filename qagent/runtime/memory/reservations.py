"""The running workers: what each holds, what it is still expected to take, and what it teaches."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from qagent.config.model import Config, LaneSpec
from qagent.core.memory.footprint import GROWTH, Size
from qagent.core.memory.peaks import UNMEASURED, Peaks
from qagent.runtime.memory.worker_memory import Order, WorkerMemory
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import size

NEAR_LIMIT = 0.9
GLIMPSE = 0.25  # samples of a shorter life prove little
# A worker that has not grown for this long has shown its size. A task normally shows it by ending.
CONSUMER_SETTLES = 10.0
TASK_SETTLES = 60.0


class Reservations:
    def __init__(self, config: Config, peaks: Peaks) -> None:
        self.config = config
        self.workers: dict[int, WorkerMemory] = {}
        self.peaks = peaks
        self.orders: list[Order] = []
        self.oom_kills: Counter[str] = Counter()
        self._failed_at_size: dict[str, int] = {}

    def limit(self, spec: LaneSpec) -> int | None:
        if spec.settings.memory_limit:
            return spec.settings.memory_limit
        budget = self.config.memory.pool_budget
        return budget // self.config.agent.pool_size if budget else None

    def known(self, spec: LaneSpec) -> int | None:
        return self.peaks.expected(spec.name, spec.section, spec.settings.memory)

    def need(self, spec: LaneSpec, failing: bool = False) -> int:
        # Or each retry of a command that never works would empty the pool to make room for 1G.
        if failing and self.known(spec) is None and spec.name in self._failed_at_size:
            return self._failed_at_size[spec.name]
        return self._expected(spec, self.limit(spec))

    def reserved(self) -> int:
        return sum(
            max(self._expected(worker.spec, worker.limit) - worker.footprint.size, 0)
            for worker in self.workers.values()
        )

    def _expected(self, spec: LaneSpec, limit: int | None) -> int:
        known = self.known(spec)
        expected = UNMEASURED if known is None else known
        return min(expected, limit) if limit else expected

    def observe(self, sizes: Mapping[int, Size], now: float) -> None:
        for worker_id, measured in sizes.items():
            if not (worker := self.workers.get(worker_id)):
                continue
            spec, footprint = worker.spec, worker.footprint
            footprint.observe(measured, now)
            settled = now - footprint.grew_at >= (
                CONSUMER_SETTLES if spec.consumer else TASK_SETTLES
            )
            if settled and spec.name not in self.peaks.lanes:
                self.peaks.measured(spec.name, spec.section, footprint.peak)
            else:
                self._reached(spec, footprint.peak)
            if worker.limit:
                self._enforce(worker, worker.limit)

    def _reached(self, spec: LaneSpec, peak: int) -> None:
        self.peaks.reached(spec.name, spec.section, peak, spec.settings.memory)

    def _enforce(self, worker: WorkerMemory, limit: int) -> None:
        used = worker.footprint.size
        kill = used > limit and not worker.accounted
        if not kill and not (worker.spec.consumer and used >= NEAR_LIMIT * limit):
            return
        if worker.order is None or (kill and not worker.condemned):
            reason = f"uses {size(used)}, {'over' if kill else 'near'} its {size(limit)} limit"
            worker.order = Order(worker.worker_id, kill, reason)
            self.orders.append(worker.order)
            if not kill:  # a kill is reported as the worker's failure
                lane, worker_id = worker.spec.name, worker.worker_id
                text = f"{lane} worker {worker_id} {reason}, and is replaced"
                report(Message.WORKER_STOPPED, text, lane=lane, worker_id=worker_id)

    def stop_a_runaway(self, least: int) -> None:
        """The host is exhausted. The kernel may thrash for minutes before it kills anything."""
        workers = self.workers.values()
        worst = max(workers, key=lambda worker: worker.excess, default=None)
        if worst and worst.excess >= least and not any(worker.condemned for worker in workers):
            reason = (
                f"uses {size(worst.footprint.size)} where {size(worst.granted)} was reserved, and "
                'the host has run out; set "memory" or "memory_limit"'
            )
            worst.order = Order(worst.worker_id, True, reason)
            self.orders.append(worst.order)

    def failed(self, spec: LaneSpec, peak: int) -> None:
        self._reached(spec, peak)
        self._failed_at_size[spec.name] = max(self._failed_at_size.get(spec.name, 0), peak)

    def learn(
        self, worker: WorkerMemory, run_time: float, clean: bool, max_rss: int, own: int
    ) -> int | None:
        """The peak of a worker that has ended.

        `max_rss` is the kernel's mark for its largest process. It starts at the size of the agent,
        `own`, so one that is no higher than that is only an upper bound.
        """
        spec, footprint = worker.spec, worker.footprint
        mark = max_rss if max_rss > own * GROWTH else 0
        if worker.group and worker.accounted:
            with suppress(OSError):
                footprint.observe(worker.group.size(), 0)
            mark = worker.group.high_water() or mark
        peak = footprint.final(mark)
        if worker.limit:
            peak = min(peak, worker.limit)
        if not clean:
            self.failed(spec, peak)
        elif spec.name in self.peaks.lanes or mark or (peak and run_time >= GLIMPSE):
            self.peaks.measured(spec.name, spec.section, peak, run_time)
        else:
            self.peaks.measured(spec.name, spec.section, max(peak, max_rss or own), run_time)
        return peak or None
