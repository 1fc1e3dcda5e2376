"""The thread that reads memory, since any read of /proc can hang on a host that is short of it."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from qagent.core.memory.footprint import Size
from qagent.core.memory.headroom import Pressure, Supply
from qagent.host.memory import meminfo, sizes
from qagent.host.memory.cgroups import WorkerGroup
from qagent.host.memory.limits import Limits
from qagent.host.memory.pressure import PressureGauge

LONGEST_REST = 2.0
LEAST_REST = 0.005
FALL = 0.05  # of the available memory: when that much has gone, a sample is due


class SamplingRate(NamedTuple):
    interval: float
    share: float  # of a core, at most


IDLE = SamplingRate(1.0, 0.005)
STEADY = SamplingRate(0.5, 0.01)
CLOSE = SamplingRate(0.05, 0.03)


class MemorySample(NamedTuple):
    sizes: Mapping[int, Size] = {}  # by worker id
    supplies: Sequence[Supply] = ()
    error: str | None = None  # why there are no supplies
    pressure: Pressure | None = None
    own: meminfo.OwnSize | None = None
    oom_kills: int | None = None


class Watched(NamedTuple):
    pid: int
    group: WorkerGroup | None
    forked: bool = False  # it shares compiled code


class Sampler:
    def __init__(self, limits: Limits, sweep: Callable[[], object]) -> None:
        self.reading_since: float | None = None
        self.watched: dict[int, Watched] = {}  # by worker id
        self._limits = limits
        self._sweep = sweep  # of the cgroups of workers that have ended
        self._gauge = PressureGauge(limits.groups)
        self._trees = sizes.Trees()
        self._pace = IDLE
        self._urgent = self._stopped = False
        self._changed = threading.Event()

    def start(self, deliver: Callable[[MemorySample], object]) -> None:
        self.reading_since = time.monotonic()
        threading.Thread(target=self._run, args=[deliver], name="memory", daemon=True).start()

    def stop(self) -> None:
        self._stopped = True
        self._changed.set()

    def pace(self, pace: SamplingRate) -> None:
        faster = pace.interval < self._pace.interval
        self._pace = pace
        if faster:
            self._changed.set()

    def hurry(self) -> None:
        self._urgent = True
        self._changed.set()

    def _run(self, deliver: Callable[[MemorySample], object]) -> None:
        while not self._stopped:
            self._urgent = False
            self.reading_since, cpu = time.monotonic(), time.thread_time()
            try:
                sample = self._sample()
            except Exception as error:  # were this thread to die, the last sample would stand
                sample = MemorySample(error=f"{type(error).__name__}: {error}")
            self.reading_since = None
            try:
                deliver(sample)
            except RuntimeError:  # the loop has closed
                return
            cost = time.thread_time() - cpu
            self._sweep()
            self._rest(cost, sample.supplies)

    def _rest(self, cost: float, supplies: Sequence[Supply]) -> None:
        """If samples cost too much for the interval, the available memory alone is read at it."""
        began = read_at = time.monotonic()
        read_cost = 0.0
        while not self._stopped:
            self._changed.clear()
            rest = max(self._pace.interval, cost / self._pace.share)
            if self._urgent:
                rest = max(LEAST_REST, 4 * cost)
            end = began + min(rest, LONGEST_REST)
            due = end
            if supplies and not self._urgent:
                due = min(end, read_at + max(self._pace.interval, read_cost / self._pace.share))
            if (left := due - time.monotonic()) > 0 and self._changed.wait(left):
                continue
            if due == end:
                return
            self.reading_since, cpu = time.monotonic(), time.thread_time()
            if self._fallen_from(supplies):
                self._urgent = True
            self.reading_since = None
            read_at, read_cost = time.monotonic(), time.thread_time() - cpu

    def _fallen_from(self, supplies: Sequence[Supply]) -> bool:
        before = {each.cgroup: each.available for each in supplies}
        try:
            now, _ = self._supplies()
        except Exception:  # the sample reports it
            return True
        return any(each.available < before.get(each.cgroup, 0) * (1 - FALL) for each in now)

    def _sample(self) -> MemorySample:
        workers = self.watched.copy()
        supplies, error = self._supplies()
        if (measured := self._measure(workers)) and supplies:
            # The lower reading binds, so what a worker takes or frees meanwhile is not given twice.
            again, error = self._supplies()
            supplies = again and supplies + again
        kills = self._limits.oom_kills()
        return MemorySample(
            measured, supplies, error, self._gauge.read(time.monotonic()), meminfo.own_size(), kills
        )

    def _supplies(self) -> tuple[list[Supply], str | None]:
        try:
            return [meminfo.host(), *self._limits.supplies()], None
        except meminfo.Unreadable as error:
            return [], str(error)

    def _measure(self, workers: Mapping[int, Watched]) -> dict[int, Size]:
        loose = {each.pid: worker_id for worker_id, each in workers.items() if not each.group}
        trees = self._trees.members(loose) if loose else {}
        measured = {}
        for worker_id, (pid, group, forked) in workers.items():
            with suppress(OSError):  # it has just ended
                if group and group.accounted:
                    if forked:
                        with suppress(OSError):
                            group.shared_code = max(group.shared_code, sizes.mapped_shared(pid))
                    measured[worker_id] = group.size()
                elif pids := group.pids() if group else trees.get(pid):
                    measured[worker_id] = (sizes.measure_fork if forked else sizes.measure)(pids)
        return measured
